"""The paper's experiments and the benchmarks, with a few trials each."""

from pathlib import Path

import numpy as np
import pytest
from cases import may_misfit

from sparse_tls_focus import sd_focuss, simulate
from sparse_tls_focus._cli.commands import main
from sparse_tls_focus.experiments import _measured, _speed
from sparse_tls_focus.experiments._records import read_rows, select, value

RESULTS = Path(__file__).parents[2] / "nbs/4_experiments/results"
SOLVER = "SD-FOCUSS"
pytestmark = may_misfit


def success(x, q):
    return set(np.argsort(-abs(x))[: len(q.support)]) == set(q.support)


def relative_mse(x, q):
    return np.sum((x - q.x) ** 2) / np.sum(q.x**2)


LARGE = {"m": 128, "n": 512, "amplitudes": np.array([1, -1, 1]) / 3**0.5}
BY_HAND = {  # the metric, the row, the rest of the paper's setting, and the score of one trial
    "weak": ("success", {}, {"amplitudes": [0.4139, -0.9186, -1.4819]}, success),
    "snr": ("success", {"snr_db": 20}, {}, success),
    "sparsity": ("success", {"s": 5, "amplitudes": "ones"}, {}, success),
    "large": ("rmse", {"snr_db": 14}, LARGE, relative_mse),
    "timing": ("seconds", {"snr_db": 14}, LARGE, None),
    "mmv": ("relative_mse", {"snr_db": 15, "n_vectors": 5}, {"s": 7}, relative_mse),
}


def by_hand(setting, score, trials):
    """A mean score of SD-FOCUSS, without the runner or the protocol."""
    problems = [simulate(**setting, seed=s) for s in np.random.SeedSequence(0).spawn(trials)]
    return np.mean([score(sd_focuss(q.A, q.y, sigma_y=q.sigma_y, tol=0.01).x, q) for q in problems])


def layout(path, *keys):
    return {tuple(row.get(key) for key in keys) for row in read_rows(path)}


@pytest.mark.parametrize("name", ["weak", "snr", "sparsity", "large", "timing", "mmv"])
def test_each_experiment_writes_what_the_site_reads(name, tmp_path):
    assert main(["reproduce", name, "--trials", "2", "--out", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {f"{name}.csv", f"{name}.png"}
    keys = ("solver", "snr_db", "s", "amplitudes", "n_vectors")
    assert layout(tmp_path / f"{name}.csv", *keys) == layout(RESULTS / f"{name}.csv", *keys)
    assert max(row["trials"] for row in read_rows(RESULTS / f"{name}.csv")) == 1000
    metric, only, setting, score = BY_HAND[name]
    written = value(read_rows(tmp_path / f"{name}.csv"), solver=SOLVER, metric=metric, **only)
    if name == "timing":
        assert 0 < written < 60
    else:
        assert written ** (2 if metric == "rmse" else 1) == pytest.approx(
            by_hand(setting | only, score, 2), rel=1e-3
        )


@pytest.mark.parametrize("name", ["weak", "snr", "sparsity", "mmv"])
def test_the_site_shows_what_the_code_gives(name):
    metric, only, setting, score = BY_HAND[name]
    shown = value(read_rows(RESULTS / f"{name}.csv"), solver=SOLVER, metric=metric, **only)
    assert shown == pytest.approx(by_hand(setting | only, score, 1000), abs=2e-3)


def benchmark(name, folder, *options):
    assert main(["benchmark", name, *options, "--out", str(folder)]) == 0
    return read_rows(folder / f"{name}.csv")


def test_accuracy_benchmark(tmp_path):
    rows = benchmark("accuracy", tmp_path, "--trials", "1")
    assert layout(tmp_path / "accuracy.csv", "case") == layout(RESULTS / "accuracy.csv", "case")
    seed = np.random.SeedSequence(0).spawn(1)[0]
    q = simulate(128, 512, 3, snr_db=10, amplitudes="sign", seed=seed)
    error = np.linalg.norm(np.linalg.lstsq(q.A[:, q.support], q.y, rcond=None)[0] - q.x[q.support])
    easy = select(rows, case="128x512, s=3, 10 dB, ±1", metric="rmse")
    for solver in ("true support", "abess", "SuSiE"):
        assert value(easy, solver=solver) == pytest.approx(error, rel=1e-3)
    assert value(easy, solver="recover") < 1.5 * error
    assert value(rows, case="white noise", solver="recover", metric="exact support") == 1
    assert value(rows, case="humped baseline", solver="SuSiE", metric="silently wrong") == 1
    assert value(rows, case="dipoles", solver="group SBL") == 1


@pytest.fixture
def data(tmp_path):
    """Made-up data sets in the layout of the measured ones: two lines, moved by three rows."""
    rng, axis = np.random.default_rng(0), np.arange(300.0)[:, None]
    A, moved = (np.exp(-0.5 * ((axis - np.arange(30, 280, 20) - d) / 2) ** 2) for d in (0, 3))
    truth, scale = np.eye(13)[:, [2, 8]] @ [[0.3], [0.7]], np.arange(1.0, 14)
    noise, background = 0.01 * rng.normal(size=(300, 1)), 1 + axis / 300
    scan, mixture = moved @ (scale[:, None] * truth), A @ truth + noise
    mics, azimuth = rng.uniform(-0.1, 0.1, (24, 3)), np.arange(0.0, 360, 2)
    towards = [np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0 * azimuth]
    steering = np.exp(2j * np.pi * 2000 / 343 * (mics - mics.mean(axis=0)) @ towards)[None]
    sets = {
        "xrd_dara": {"A": A, "Y": scan + noise, "Y_fast": scan - noise, "truth": truth}
        | {"Y_raw": scan + noise + background, "Y_fast_raw": scan - noise + background}
        | {"col_scale": scale},
        "raman_amino": {"A": A, "Y": mixture, "truth": truth}
        | {"A_raw": A, "Y_raw": mixture + background},
        "doa_pyramic": {"A": steering, "Y": steering, "valid": azimuth[None] == 40, "mic_xyz": mics}
        | {"azimuth_deg": azimuth, "colatitude_deg": [90], "sound_speed": 343, "freq_hz": 2000},
    }
    for name, arrays in sets.items():
        (tmp_path / name).mkdir()
        np.savez(tmp_path / name / "data.npz", **arrays)
    return tmp_path


def test_measured_benchmark_on_made_up_data(data):
    rows = benchmark("measured", data, "--trials", "1", "--data", str(data))
    keys = ("case", "solver", "metric")
    assert layout(data / "measured.csv", *keys) == layout(RESULTS / "measured.csv", *keys)
    assert value(rows, case="XRD, 8 minute scans", solver="recover, Shift", metric="F1") == 1
    for solver in ("recover, three models", "NNLS, over 5%", "NNLS, count given"):
        raw = select(rows, case="raw XRD, 8 minute scans", solver=solver)
        assert [value(raw, metric=metric) for metric in ("found", "false", "F1")] == [2, 0, 1]
        assert value(raw, metric="weight error") < 0.5
    assert value(rows, case="raw Raman", solver="recover") < 2
    for solver in ("recover, OffGrid", "SBL"):
        assert value(rows, case="three independent sources", solver=solver) == 1
    calibrated = select(rows, case="directions, 0%, 6° to 10°", metric="RMSE in degrees")
    assert all(0.002 < row["value"] < 0.1 for row in calibrated)


def test_a_data_folder_may_lack_the_raw_arrays(data):
    for name in ("xrd_dara", "raman_amino"):
        with np.load(data / name / "data.npz") as file:
            kept = {key: file[key] for key in ("A", "Y", "Y_fast", "truth") if key in file}
        np.savez(data / name / "data.npz", **kept)
    cases = _measured._measured_cases(data, 1, 0)
    assert not [case for case in cases if case.startswith("raw")]
    assert cases["XRD, 8 minute scans"][0]()["recover, Shift", "found"] == 2


def test_speed_benchmark(data):
    rows = _speed.run(0, quick=True, data=data)
    shown = read_rows(RESULTS / "speed.csv")
    assert {row["solver"] for row in rows} == {row["solver"] for row in shown}
    assert all(row["value"] < 0.7 for row in select(rows, metric="relative error"))
    assert [row["value"] for row in select(rows, case="raw XRD", metric="found")] == [2, 2]
    printed = select(rows, case="20x30", metric="RMSE")
    ours = value(printed, solver="sd_focuss")
    assert ours == pytest.approx(value(printed, solver="Algorithm 2 as printed"), rel=0.01)
