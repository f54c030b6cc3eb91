"""`total` and `shares`, against constrained least squares and against simulation."""

import numpy as np
import pytest
from cases import S, clear, every_form, may_misfit, normal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from sparse_tls_focus import recover
from sparse_tls_focus.experiments._wrong_library import lines
from sparse_tls_focus.mismatch import Shift

pytestmark = may_misfit


def constrained(C, y, weights, total, count):
    """Weighted least squares, in which the first `count` amplitudes have this sum."""
    ones = (np.arange(C.shape[1]) < count)[None] * 1.0
    system = np.block([[C.T * weights @ C, ones.T], [ones, 0]])
    inverse = np.linalg.inv(system)
    return (inverse @ np.append(C.T * weights @ y, total))[:count], inverse[:count, :count]


@every_form
@pytest.mark.parametrize("nonneg", [False, True])
@pytest.mark.parametrize("L", [None, 3])
def test_a_total_with_weights_and_a_baseline(L, nonneg, form):
    (A, x, e), w = clear(1, L=L), np.linspace(0.5, 2, 60)
    x = 2.5 * abs(x) / abs(x).sum(axis=0)
    y = A @ x + 4 + 0.02 * (e.T / w**0.5).T
    result = recover(form(A), y, total=2.5, nonneg=nonneg, weights=w, baseline="constant")
    C = np.column_stack([A[:, S], np.ones(60)])
    fit, covariance = constrained(C, y.reshape(60, -1)[:, 0], w, 2.5, 3)
    assert_array_equal(result.support, S)
    assert_allclose(result.x[S].reshape(3, -1)[:, 0], fit, 1e-6)
    assert_allclose([result.x.sum(axis=0), result.x_mean.sum(axis=0)], 2.5, 1e-12)
    expected = result.noise_std * covariance.diagonal() ** 0.5
    assert_allclose(result.x_std[S].reshape(3, -1)[:, 0], expected, 0.15)


def test_a_total_that_the_data_contradict_is_no_outlier():
    A, x, e = clear(1)
    result = recover(A, 0.89 * A @ abs(x) / abs(x).sum() + 1e-3 * e, total=1, nonneg=True)
    assert_allclose(result.x.sum(), 1, 1e-12)


def test_a_dark_column_takes_what_the_others_leave_of_the_total():
    A, _, e = clear(1)
    A[:, 0] *= 1e-4
    result = recover(A, A[:, S] @ [0.3, 0.2, 0.1] + 0.02 * e, total=1, nonneg=True)
    assert_allclose(result.x[[0, *S]], [0.4, 0.3, 0.2, 0.1], atol=0.02)


def test_a_total_with_an_amount_at_zero_is_fully_constrained_least_squares():
    A, _, e = clear(1, n=9)
    y = A[:, :3] @ [0.7, 0.4, -0.1] + 0.01 * e
    result = recover(
        A, y, total=1, nonneg=True, groups=np.arange(9) // 3, sparsity=1, noise="white"
    )
    rule = {"type": "eq", "fun": lambda x: x.sum() - 1}
    best = minimize(
        lambda x: np.sum((A[:, :3] @ x - y) ** 2),
        [1, 0, 0],
        bounds=[(0, 1)] * 3,
        constraints=rule,
        tol=1e-12,
    )
    assert result.x[2] == 0
    assert_allclose(result.x[:3], best.x, atol=1e-5)


@pytest.mark.parametrize("phase", [1, 1j])
def test_a_total_with_a_mismatch_model(phase):
    rng = np.random.default_rng(0)
    centres = rng.uniform(10, 190, (4, 60))
    A, moved = (phase * lines(200, centres + shift, 2.0, 1.0) for shift in (0, 1.7))
    y = moved[:, S] @ [0.5, 0.3, 0.2] + 0.003 * normal(rng, (200,), phase != 1)
    result = recover(A, y, total=1, nonneg=True, mismatch=Shift(3))
    assert_allclose(result.x[S], [0.5, 0.3, 0.2], atol=0.01)
    assert_allclose([result.x.sum(), *result.parameters], [1, 1.7], atol=0.03)


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 6), st.booleans(), st.booleans())
def test_any_small_problem_meets_its_total(seed, m, n, nonneg, blank):
    rng = np.random.default_rng(seed)
    y, total = rng.normal(size=(m, 2)) * (not blank), rng.uniform(0.1, 9)
    result = recover(rng.normal(size=(m, n)), y, total=total, nonneg=nonneg, joint=seed % 2 == 0)
    assert_allclose(result.x.sum(axis=0), total, 1e-9)
    assert np.isfinite(result.shares()).all() and (result.x.min() >= 0 or not nonneg)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"total": np.nan}, "total must be one finite real number"),
        ({"total": 1j}, "total must be one finite real number"),
        ({"total": True}, "total must be one finite real number"),
        ({"total": 0, "nonneg": True}, "total must be positive"),
        ({"total": 1, "sparsity": 0}, "cannot sum to total=1"),
        ({"total": 1, "y": 1j * np.ones(4)}, "needs a real x.*nonneg=True"),
        ({"total": 1, "A": np.zeros((4, 4))}, "every column of A is zero"),
    ],
)
def test_a_bad_total_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        recover(**{"A": np.eye(4), "y": np.ones(4)} | options)


def test_shares_use_the_covariance():
    A, x, e = clear(1)
    A[:, 4] = A[:, 1] + 0.2 * A[:, 4]
    result = recover(A, A @ abs(x) + 0.05 * e, sigma_y=0.05, sigma_A=0, sparsity=3)
    covariance = 0.05**2 * np.linalg.inv(A[:, S].T @ A[:, S])
    draws = np.random.default_rng(0).multivariate_normal(result.x[S], covariance, 20000)
    shares, std = result.shares()
    assert_allclose(shares, result.x / result.x.sum())
    assert_allclose(std[S], (draws / draws.sum(axis=1, keepdims=True)).std(axis=0), 0.04)


def test_two_deviations_of_the_shares_cover_the_truth():
    inside = []
    for A, x, e in (clear(seed, m=40) for seed in range(60)):
        shares, std = recover(A, A @ abs(x) + 0.3 * e, nonneg=True).shares()
        inside += list((abs(shares - abs(x) / abs(x).sum()) < 2 * std)[S])
    assert 0.9 <= np.mean(inside) <= 0.99


def test_each_vector_and_band_has_its_own_shares():
    A, x, e = clear(1, L=2)
    Y = A @ abs(x) + 0.05 * e
    alone = np.stack([recover(A, y).shares() for y in Y.T], axis=-1)
    for result in recover(A, Y), recover(A, Y, joint=False), recover([A, A], list(Y.T)):
        assert_allclose(np.array(result.shares())[:, S], alone[:, S], 0.2)


@pytest.mark.parametrize(
    ("y", "message"), [(np.zeros(4), "sums to zero"), (1j * np.eye(4)[0], "real x")]
)
def test_an_x_without_shares_says_why(y, message):
    with pytest.raises(ValueError, match=message):
        recover(np.eye(4), y).shares()
