"""Output is complete or absent, costs no other file, and reads back with other libraries."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from sparse_tls_focus import Perturbation, Recovery
from sparse_tls_focus._files.writing import (
    as_text,
    atomic_path,
    check_writable,
    result_fields,
    to_json,
    write_result,
)

LABELS = ("=1+1", 'café, "fine"', "007")
EXACT = ("x", "x_0", "x_1", "x_real", "x_imag")  # parsed by Python, to the last bit
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recovery(x, **changes):
    x = np.asarray(x)
    support = np.flatnonzero(x.reshape(3, -1).any(axis=1))
    E = Perturbation(np.zeros((2, 0)), np.zeros((3, 0)))
    common = x, support, True, "Done.", 2, np.array([2.0, 1.0]), x[:2], E
    return replace(Recovery(*common, x / 2, np.full(3, 0.5), abs(x), 0.1, labels=LABELS), **changes)


def write(path, text, **options):
    with atomic_path(path, **options) as draft:
        assert draft.suffix == Path(path).suffix
        draft.write_text(text)


def test_only_force_replaces():
    write("a.txt", "old")
    with pytest.raises(FileExistsError, match="--force"):
        write("a.txt", "new")
    assert Path("a.txt").read_text() == "old"
    write("a.txt", "new", force=True)
    assert (Path("a.txt").read_text(), os.listdir()) == ("new", ["a.txt"])


def test_a_failure_leaves_nothing():
    with pytest.raises(KeyboardInterrupt), atomic_path("a.txt") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert os.listdir() == []


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(hard_links, monkeypatch):
    def refuse(*_):
        raise PermissionError

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(FileExistsError, match="--force"), atomic_path("a.txt"):
        Path("a.txt").write_text("theirs")
    write("b.txt", "ours")
    assert [path.read_text() for path in sorted(Path().iterdir())] == ["theirs", "ours"]


@posix
def test_permissions_and_links():
    Path("plain").touch()
    write("a.txt", "old")
    assert os.stat("a.txt").st_mode == os.stat("plain").st_mode
    os.chmod("a.txt", 0o600)
    os.symlink("a.txt", "soft.txt")
    write("soft.txt", "new", force=True)
    assert (Path("a.txt").read_text(), os.stat("a.txt").st_mode & 0o777) == ("new", 0o600)
    os.link("a.txt", "hard.txt")
    for alias in "a.txt", "soft.txt", "hard.txt":
        with pytest.raises(ValueError, match="input file"):
            check_writable(alias, force=True, inputs=["a.txt"])


def test_unusable_destinations():
    with pytest.raises(IsADirectoryError):
        check_writable(".", force=True)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        check_writable("absent/a.csv")


@pytest.mark.parametrize(
    "x", [[0, 1 / 3, 0], [0, 1j / 3, 2], [[0, 0], [1, 0.1], [0, 0]], [0.0] * 3]
)
def test_every_format_reads_back(x):
    result = recovery(x)
    fields = result_fields(result, "recover")
    for path in "x.NPZ", "x.mat", "x.csv":
        write_result(path, fields)
    with np.load("x.NPZ", allow_pickle=False) as stored:
        npz = dict(stored)
    mat, text = scipy.io.loadmat("x.mat", simplify_cells=True), json.loads(to_json(fields))
    if np.iscomplexobj(x):
        text["x"] = np.array(text["x"]["real"]) + 1j * np.array(text["x"]["imag"])
    for saved in npz, mat, text:
        assert (saved["format_version"], saved["method"]) == (1, "recover")
        assert np.array_equal(saved["x"], x)
        assert np.ravel(saved["support"]).tolist() == result.support.tolist()
        assert tuple(saved["labels"]) == LABELS
    assert np.ravel(mat["support_one_based"]).tolist() == [k + 1 for k in result.support]

    frame = pd.read_csv("x.csv", converters=dict.fromkeys(EXACT, float))
    assert list(frame["label"]) == ["'=1+1", 'café, "fine"', "'007"]
    assert list(frame["index"][frame["in_support"] == 1]) == list(result.support)
    if np.iscomplexobj(x):
        assert np.array_equal(frame["x_real"] + 1j * frame["x_imag"], x)
    else:
        assert np.array_equal(frame[["x_0", "x_1"] if np.ndim(x) == 2 else "x"], x)


def test_the_layout_of_version_1():
    fields = result_fields(recovery([0, 1.5, 0], parameters=(np.ones(1), np.ones(2))), "recover")
    assert " ".join(fields) == (
        "format_version method support x converged message n_iter objective residual labels "
        "support_labels x_mean x_std inclusion noise_std parameters_0 parameters_1 "
        "shares shares_std"
    )
    write_result("x.csv", fields)
    assert list(pd.read_csv("x.csv")) == [
        *("label", "index", "in_support", "x", "x_mean", "x_std", "inclusion"),
        *("shares", "shares_std"),
    ]


def test_json_is_strict():
    result = recovery([0, 1, 0], objective=np.array([np.inf, np.nan, 1]), noise_std=np.nan)
    saved = json.loads(to_json(result_fields(result, "recover")), parse_constant=pytest.fail)
    assert (saved["objective"], saved["noise_std"]) == ([None, None, 1], None)


@pytest.mark.parametrize(
    "label", ["=A1", "+1", "-x", "@x", "\t=1", " =1", "1-2", "007", "1E5", "SEPT2", "Mar-1", "true"]
)
def test_a_label_that_a_spreadsheet_would_convert_is_marked(label):
    assert as_text(label) == "'" + label


@settings(derandomize=True, deadline=None, database=None)
@given(st.text(st.characters(max_codepoint=0x2FF), min_size=1))
def test_marking_a_label_can_be_undone(label):
    marked = as_text(label)
    assert marked.removeprefix("'") == label
    assert marked[0] == "'" or marked[0].isalpha()
