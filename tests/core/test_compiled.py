"""Machine code is kept from one process to the next, wherever the package is installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sparse_tls_focus

SMALL_LOOP = """
import numpy as np
from sparse_tls_focus._recover.whitening import best_split
print(best_split(np.array([1.0] * 19 + [900]), 0.5, 0.0, np.inf)[0])
"""


@pytest.fixture
def read_only(tmp_path):
    """A copy of the package with a file where its cache would go, which stops any user."""
    copy = tmp_path / "sparse_tls_focus"
    shutil.copytree(
        Path(sparse_tls_focus.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    (copy / "_recover" / "__pycache__").touch()
    return tmp_path


def notice(folder, home):
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"PYTHONPATH": str(folder), "HOME": str(home), "XDG_CACHE_HOME": str(home)}
    command = [sys.executable, "-c", SMALL_LOOP]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "1"
    return done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache does not follow HOME")
def test_a_read_only_install_compiles_once_and_says_so(read_only):
    assert "compiling its inner loops, once" in notice(read_only, read_only / "home")
    assert notice(read_only, read_only / "home") == ""


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache does not follow HOME")
def test_with_no_folder_to_write_to_the_notice_names_the_cure(read_only):
    (read_only / "home").touch()
    assert "NUMBA_CACHE_DIR" in notice(read_only, read_only / "home")
