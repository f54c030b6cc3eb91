"""`recover`: its options and its uncertainties, on the paper's kind of problem."""

import dataclasses
import pickle

import numpy as np
import pytest
from cases import error, may_misfit
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

from sparse_tls_focus import recover, simulate


def test_result_is_frozen_repeatable_and_unshrunk():
    q = simulate(seed=0)
    result = recover(q.A, q.y)
    assert_allclose(q.A[:, result.support].T @ result.residual, 0, atol=1e-10)
    assert_array_equal(pickle.loads(pickle.dumps(result)).x_mean, recover(q.A, q.y).x_mean)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.x = None


@may_misfit
def test_uncertainties_match_the_errors():
    draws = [simulate(seed=i) for i in range(100, 220)]
    results = [recover(q.A, q.y) for q in draws]
    claimed = np.concatenate([r.inclusion for r in results])
    true = np.concatenate([q.x != 0 for q in draws])
    for chosen in (claimed < 0.1, (claimed >= 0.1) & (claimed < 0.9), claimed >= 0.9):
        assert abs(claimed[chosen].mean() - true[chosen].mean()) < 0.1
    squared = sum(np.sum((r.x_mean - q.x) ** 2) for r, q in zip(results, draws, strict=True))
    assert 0.6 < squared / sum(np.sum(r.x_std**2) for r in results) < 1.6
    assert squared < sum(np.sum((r.x - q.x) ** 2) for r, q in zip(results, draws, strict=True))
    assert_allclose(np.mean([r.noise_std for r in results]), 2**0.5 * draws[0].sigma_y, rtol=0.1)


@pytest.mark.parametrize(
    ("L", "is_complex"), [(None, False), (None, True), (4, True), (500, False)]
)
def test_error_bars_of_a_clear_problem_are_those_of_least_squares(L, is_complex):
    q = simulate(
        200,
        50,
        3,
        sigma_A=0,
        amplitudes="sign" if L else [3, -1, 0.5],
        n_vectors=L,
        complex_valued=is_complex,
        seed=0,
    )
    result, C = recover(q.A, q.y), q.A[:, q.support]
    expected = q.sigma_y * np.sqrt(np.linalg.inv(C.conj().T @ C).diagonal().real)
    assert_allclose(result.x_std[q.support].reshape(3, -1).mean(axis=1), expected, rtol=0.15)
    assert error(result.x_mean, q.x) < 0.05


@may_misfit
@pytest.mark.parametrize("sparsity", [0, 1, 3, 7, 20])
def test_sparsity_is_obeyed(sparsity):
    q = simulate(seed=0)
    result = recover(q.A, q.y, sparsity=sparsity)
    assert len(result.support) == sparsity
    assert_allclose(result.inclusion.sum(), sparsity, atol=0.01)


def test_sigmas_are_used():
    q = simulate(snr_db=30, amplitudes="sign", seed=0)
    assert not recover(q.A, q.y, sigma_y=5).x.any()
    known = recover(q.A, q.y, sigma_y=q.sigma_y, sigma_A=q.sigma_A)
    assert_array_equal(known.support, q.support)
    assert_allclose(known.noise_std, q.sigma_y * np.sqrt(1 + known.x @ known.x))
    expected = np.outer(known.residual, known.x) / (1 + known.x @ known.x)
    assert_allclose(known.perturbation.toarray(), expected, atol=1e-12)
    assert recover(q.A, q.y, sigma_A=0.08).noise_std >= 0.07


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize(("L", "is_complex"), [(None, False), (None, True), (3, False), (40, True)])
@may_misfit
def test_nonneg(L, is_complex, wrap):
    q = simulate(snr_db=25, amplitudes="ones", n_vectors=L, complex_valued=is_complex, seed=0)
    result = recover(wrap(q.A), q.y, nonneg=True)
    assert result.x.dtype == float and result.x_mean.min() >= 0 and error(result.x, q.x) < 0.1
    assert recover(wrap(q.A), -q.y, nonneg=True).x.min() >= 0


def test_a_dense_nonnegative_signal_matches_nnls():
    rng = np.random.default_rng(0)
    A = rng.random((200, 6))
    y = A @ rng.uniform(0.5, 1.5, 6) + 0.05 * rng.normal(size=200)
    assert_allclose(recover(A, y, nonneg=True).x, nnls(A, y)[0])


@may_misfit
def test_measured_dictionary_loses_its_shrinkage():
    gains = []
    for seed in range(20):
        q = simulate(400, 30, 5, sigma_y=0.5, sigma_A=0.5, dictionary="measured", seed=seed)
        plain, fixed = recover(q.A, q.y), recover(q.A, q.y, sigma_A=0.5, dictionary="measured")
        gains.append([plain.x @ q.x, fixed.x @ q.x, fixed.x_mean @ q.x])
    assert_allclose(np.mean(gains, axis=0), [0.8, 1, 1], atol=0.04)


@may_misfit
def test_many_vectors_use_the_row_covariance():
    """E X swamps the weak row, except in the directions that the strong rows leave free."""
    hits = 0
    for seed in range(10):
        X = np.random.default_rng(seed).normal(size=(3, 12)) * [[10], [10], [0.2]]
        q = simulate(30, 60, 3, sigma_y=0.02, sigma_A=0.1, n_vectors=12, amplitudes=X, seed=seed)
        hits += np.array_equal(recover(q.A, q.y).support, q.support)
    assert hits >= 9


def test_a_smooth_residual_does_not_fill_the_support():
    rng = np.random.default_rng(0)
    A = gaussian_filter1d(rng.normal(size=(800, 100)), 4, axis=0)
    y = A[:, [5, 50]] @ [1, 0.7] + 0.2 * gaussian_filter1d(rng.normal(size=800), 4)
    assert recover(A, y).support.tolist() == [5, 50]


def test_separate_vectors_for_any_number_of_workers():
    A, rng = simulate(seed=0).A, np.random.default_rng(0)
    X = np.eye(30)[:, :7] * rng.uniform(1, 2, 7)
    Y = A @ X + 0.02 * rng.normal(size=(20, 7))
    Y[:, 6] = 0
    one, two = (recover(A, Y, joint=False, n_jobs=n) for n in (1, 2))
    for name in ("x", "x_mean", "x_std", "inclusion", "noise_std", "residual"):
        assert_array_equal(getattr(one, name), getattr(two, name))
        assert_array_equal(getattr(one, name)[..., 2], getattr(recover(A, Y[:, 2]), name))
    assert error(one.x[:, :6], X[:, :6]) < 0.02 and not one.x[:, 6].any()


@may_misfit
def test_a_minor_component_is_not_lost_to_the_errors_of_a_major_one():
    """Peak heights are 30% off, so a decoy that shares tall peaks explains more than the minor."""
    hits = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        lines = gaussian_filter1d(
            np.eye(1000)[:, rng.choice(np.arange(10, 990, 12), 80, False)], 2, axis=0
        )
        heights = rng.exponential(size=(80, 60)) * (rng.random((80, 60)) < 0.1)
        y = lines @ (heights[:, 0] * rng.lognormal(0, 0.3, 80) + 0.08 * heights[:, 1])
        result = recover(lines @ heights, y + 2e-4 * rng.normal(size=1000), nonneg=True, sparsity=2)
        hits += result.support.tolist() == [0, 1]
    assert hits >= 7
