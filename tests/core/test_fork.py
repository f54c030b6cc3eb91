"""A child can use the package, whatever the other threads of its parent were doing at the fork.

Each case runs in a new process. One thread pauses at a chosen place inside the package, the main
thread forks, and the child then passes through the same place.
"""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")

PRELUDE = """
import faulthandler, os, sys, threading, traceback
import numpy as np
import sparse_tls_focus

PARENT = os.getpid()
paused, forking, forked = threading.Event(), threading.Event(), threading.Event()
os.register_at_fork(before=forking.set)

def pause():
    '''Stay here until the fork is over, or until it is plainly waiting for this thread.'''
    if os.getpid() == PARENT and threading.current_thread().name == "other":
        if not paused.is_set():
            paused.set()
            forking.wait()
            forked.wait(0.3)

def fork_during(work, in_child=None):
    other = threading.Thread(target=work, name="other")
    other.start()
    assert paused.wait(120), "the other thread never reached the place"
    child = os.fork()
    if child == 0:
        faulthandler.dump_traceback_later(PATIENCE, exit=True)
        try:
            (in_child or work)()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    forked.set()
    other.join()
    assert os.waitpid(child, 0)[1] == 0
    work()
"""

CACHED_PROPERTY = """
from sparse_tls_focus._core.dictionary import Operator

def forward(X):
    pause()
    return 2j * X

def work():
    assert Operator((3, 3), True, forward, forward).norms.tolist() == [2, 2, 2]

fork_during(work)
"""

IMPORT = """
class Finder:
    def find_spec(self, name, path, target=None):
        if name == MODULE:
            from importlib.machinery import PathFinder
            spec = PathFinder.find_spec(name, path)
            run = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (pause(), run(module))
            return spec

sys.meta_path.insert(0, Finder())
"""

THREAD_LIMIT = """
from sparse_tls_focus._core.threads import ONE_THREAD
MODULE = "threadpoolctl"

def work():
    with ONE_THREAD:
        pass

fork_during(work)
"""

LOOP = """
from sparse_tls_focus._core.compiled import compiled

@compiled
def double(x):
    return 2 * x

def work():
    assert double(3) == 6 and double(3j) == 6j
"""

NUMBA_IMPORT = """
MODULE = "numba"
fork_during(work)
"""

COMPILER = """
from numba.core import event

class Pause(event.Listener):
    def on_start(self, started): pause()
    def on_end(self, ended): pass

event.register("numba:compile", Pause())
fork_during(work)
"""

RESTORED = """
from threadpoolctl import threadpool_info, threadpool_limits
from sparse_tls_focus._core.threads import ONE_THREAD

def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

def work():
    with ONE_THREAD:
        pause()

def expect(threads):
    assert blas_threads() == threads

# threadpoolctl lets only one living thread set the limit, so a thread that then ends sets it here.
setter = threading.Thread(target=threadpool_limits, args=[2])
setter.start()
setter.join()
chosen = blas_threads()
fork_during(work, lambda: expect(chosen))

for step in (paused, forking, forked):
    step.clear()
with ONE_THREAD:  # the thread that forks is itself inside, so its child is too
    fork_during(work, lambda: expect({1} if chosen else set()))
expect(chosen)

for step in (paused, forking, forked):
    step.clear()
other = threading.Thread(target=work, name="other")
with ONE_THREAD:  # this thread sets the limit, and the other one has to lift it
    other.start()
    paused.wait()
forking.set()
other.join()
expect(chosen)
"""

CASES = {
    "computing a cached property": CACHED_PROPERTY,
    "setting the thread limit": IMPORT + THREAD_LIMIT,
    "importing Numba": IMPORT + LOOP + NUMBA_IMPORT,
    "compiling": LOOP + COMPILER,
    "solving on one BLAS thread": RESTORED,
}
PATIENCE = 60  # seconds after which a child counts as hung


@pytest.mark.parametrize("case", CASES)
def test_a_child_works_although_another_thread_was(case):
    command = [sys.executable, "-c", f"PATIENCE = {PATIENCE}" + PRELUDE + CASES[case]]
    done = subprocess.run(command, capture_output=True, text=True, timeout=5 * PATIENCE)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
