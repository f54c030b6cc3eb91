"""What the peers' own chapters cannot check quickly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from sparse_tls_focus import simulate
from sparse_tls_focus.experiments._array_peers import line, nomp, root_music
from sparse_tls_focus.experiments._peers import fairly, mcp_cv
from sparse_tls_focus.experiments._spectral_peer import nnls_with_shifts, nonnegative, splines


def test_mcp_does_not_shrink_large_amplitudes():
    q = simulate(40, 30, 3, snr_db=40, amplitudes="sign", seed=0)
    lengths = np.geomspace(0.01, 100, 30)
    assert_allclose(fairly(mcp_cv, q.A * lengths, q.y).x_mean * lengths, q.x, atol=0.01)


def test_nnls_that_runs_out_of_iterations_is_finished(monkeypatch):
    q = simulate(30, 10, seed=0)
    expected = optimize.nnls(q.A, q.y)[0]

    def give_up(*arguments, **options):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr(optimize, "nnls", give_up)
    assert_allclose(nonnegative(q.A, q.y), expected, atol=1e-9)


def test_a_single_precision_library_may_hold_a_pattern_twice():
    A = np.exp(-0.5 * ((np.arange(300)[:, None] - [60, 150, 150, 200]) / 3) ** 2).astype("f4")
    x, shift = nnls_with_shifts(A, 2 * np.roll(A[:, 1], -5) + 1, splines(300))
    assert shift == -5
    assert_allclose([x[0], x[1] + x[2], x[3]], [0, 2, 0], atol=1e-5)


@pytest.mark.parametrize("method", [root_music, nomp])
@pytest.mark.parametrize("seed", range(5))
def test_directions_are_exact_without_noise(method, seed):
    rng = np.random.default_rng(seed)
    truth = rng.uniform(-60, -20) + rng.uniform(12, 30, 3).cumsum()
    Y = line(truth) @ np.exp(2j * np.pi * rng.random((3, 20)))
    assert_allclose(method(Y, 3), truth, atol=1e-3)
