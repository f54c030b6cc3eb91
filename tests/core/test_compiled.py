"""Machine code is kept from one process to the next, and a cache that fails costs only time."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs HOME and a file size limit")

# A module of one loop, under a name that makes it count as the package's own.
MODULE = """
from sparse_tls_focus._core.compiled import compiled
__name__ = "sparse_tls_focus.loop"

@compiled
def scale(x):
    return {factor} * x
"""
RUN = """
import resource, sys
import loop
sys.modules[loop.__name__] = loop
if {limit}:  # a write beyond this size fails with OSError, as it does on a full disk
    resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
print(loop.scale(3j))
"""
COMPILING = "compiling its inner loops, once"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "loop.py").write_text(MODULE.format(factor=2))
    return tmp_path


def notice(folder, expected=6j, limit=0):
    """What a new process writes to standard error while it gets the right answer."""
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"HOME": str(folder / "home"), "XDG_CACHE_HOME": str(folder / "home")}
    command = [sys.executable, "-B", "-c", RUN.format(limit=limit)]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert complex(done.stdout) == expected
    return done.stderr


def test_a_read_only_install_compiles_once_and_says_so(folder):
    (folder / "__pycache__").touch()  # a file in the place of the folder stops any user
    assert COMPILING in notice(folder)
    assert notice(folder) == ""


def test_with_no_folder_to_write_to_the_notice_names_the_cure(folder):
    (folder / "__pycache__").touch()
    (folder / "home").touch()
    assert "NUMBA_CACHE_DIR" in notice(folder)


@pytest.mark.parametrize("pattern, share_left", [("*.nbi", 0), ("*.nbc", 0.5)])
def test_a_damaged_file_is_compiled_again_and_replaced(folder, pattern, share_left):
    notice(folder)
    (damaged,) = folder.rglob(pattern)
    os.truncate(damaged, int(share_left * damaged.stat().st_size))
    assert COMPILING in notice(folder)
    assert notice(folder) == ""


def test_a_full_disk_neither_stops_a_run_nor_revives_old_code(folder):
    notice(folder)
    (index,), (code,) = folder.rglob("*.nbi"), folder.rglob("*.nbc")
    room_for_the_index_only = (index.stat().st_size + code.stat().st_size) // 2
    (folder / "loop.py").write_text(MODULE.format(factor=50))
    assert "could not save" in notice(folder, expected=150j, limit=room_for_the_index_only)
    assert COMPILING in notice(folder, expected=150j)
