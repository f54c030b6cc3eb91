"""The parts of the search, each against the linear algebra that it stands for."""

from dataclasses import replace

import numpy as np
import pytest
from cases import S, clear, every_field, normal
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import brentq
from sparse_tls_focus._recover.large import Stage, compete

from sparse_tls_focus._core.dictionary import Dense, Sparse
from sparse_tls_focus._recover.evidence import SHAPE, Level
from sparse_tls_focus._recover.fitting import Fit
from sparse_tls_focus._recover.inference import climb, directions
from sparse_tls_focus._recover.parameters import noise_variance
from sparse_tls_focus._recover.problem import Known, Problem, Whitened
from sparse_tls_focus._recover.search import Chain, first_scales
from sparse_tls_focus._recover.space import Groups
from sparse_tls_focus._recover.starts import crowded_start, learning_step


def white(A, Y, *known):
    return Whitened(Problem(Dense(A), Y, Groups.of(np.arange(A.shape[1])), Known(*known)))


@every_field
@pytest.mark.parametrize("m", [8, 30])
def test_a_learning_step_is_a_gaussian_posterior(m, is_complex):
    (A, x, e), tau = clear(m=m, L=2, is_complex=is_complex), np.geomspace(0.1, 9, 12)
    Y, C = A @ x + e, A / np.linalg.norm(A, axis=0)
    covariance = np.linalg.inv(C.conj().T @ C / 0.3 + np.diag(1 / tau))
    X, determined = learning_step(white(A, Y).space(), tau, 0.3, None)
    assert_allclose(X, covariance @ C.conj().T @ Y / 0.3)
    assert_allclose(determined, 1 - covariance.diagonal().real / tau)


def test_a_chain_starts_at_the_scales_of_least_squares_and_records_every_sweep():
    A, x, e = clear(L=3, is_complex=True)
    space, C = white(A, A @ x + 0.1 * e).space(), A[:, S] / np.linalg.norm(A[:, S], axis=0)
    X, rss = np.linalg.lstsq(C, space.Y, None)[:2]
    assert_allclose(first_scales(space, S), [rss.mean() / 57, np.mean(abs(X) ** 2)])
    chain = Chain(space, S)
    chain.state.scores[:] = np.nan
    chain.sweep(5)
    assert np.isfinite(chain.state.scores[:6]).tolist() == [True] * 5 + [False]


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_chain_keeps_the_noise_above_its_floor(unit):
    A, x, e = clear(L=1)
    chain = Chain(white(A, unit * (A @ x + 0.01 * e), 0.1 * unit).space(), S)
    chain.sweep(5)
    assert_allclose(chain.state.scale[0] * chain.norm**2, (0.1 * unit) ** 2)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_overlapping_columns_compete_in_any_units(unit):
    A = np.exp(-0.5 * ((np.arange(200.0)[:, None] - np.arange(0, 200, 2)) / 2) ** 2)
    Y = unit * (A[:, [[20], [60]]].sum(axis=1) + 0.01 * normal(np.random.default_rng(0), (200, 1)))
    space = white(A, Y).space()
    wide = Stage(space, np.r_[17:24, 57:64])
    assert_array_equal(compete(space, wide, space.A.correlate(Y)).chosen, [20, 60])


@every_field
@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize(("second", "rank"), [(0, 1), (4, None), (100, 2)])
def test_the_signal_is_reduced_to_its_directions_unless_a_faint_one_is_left(
    second, rank, unit, is_complex
):
    A, _, e = clear(m=40, L=4, is_complex=is_complex)
    U, support = np.linalg.qr(A[:, :8])[0], np.arange(8)
    e -= U @ U.conj().T @ e
    T = np.eye(8, 4) * [200, second, 0, 0] + np.eye(8, 4, -4) * [0, second, second, second] * (
        rank is None
    )
    V = directions(Fit(white(A, unit * (U @ T + e)), support))
    assert (None if V is None else V.shape[1]) == rank
    assert V is None or np.allclose(abs(V), np.eye(4, rank))


@every_field
def test_the_completed_residual_has_the_noise_that_the_fit_absorbed(is_complex):
    A, x, e = clear(m=20, L=2, is_complex=is_complex)
    fit = Fit(white(A, A @ x + e), S)
    R, hat = fit.completed[0], A[:, S] @ np.linalg.pinv(A[:, S])
    assert_allclose(R @ R.conj().T, fit.R @ fit.R.conj().T + 2 * fit.v * hat, atol=1e-9)


@pytest.mark.parametrize("half", [0.5, 1])
def test_parameters_take_from_the_noise_the_freedom_that_they_use(half):
    information = np.geomspace(0.1, 10, 12)

    def unexplained(v):
        used = np.trace(
            np.linalg.solve(np.diag(information + v / (2 * half)), np.diag(information))
        )
        return v * (2 * half * (10 - 3) * 2 - used - 2 * SHAPE) - 2 * half * 9

    found = noise_variance(9, 3, information, Level(10, 2, half))
    assert_allclose(found, brentq(unexplained, 1e-3, 100), 0.005)


def test_counts_keep_the_prior_of_the_amplitudes_in_the_callers_units():
    A, x, e = clear(L=1)
    plain = white(A, A @ x + e)
    noise = replace(plain.noise, before=np.geomspace(1e-3, 1, 60), charges={"counts": 1.0})
    ratio = Fit(Whitened(plain.problem, noise), S).units / np.linalg.norm(A[:, S], axis=0)
    assert_allclose(ratio, ratio[0])


def test_a_climb_ends_at_the_level_that_sigma_a_implies():
    A, x, e = clear(L=1)
    fit, _ = climb(white(A, A @ x + 0.01 * e, None, 0.02))
    assert_allclose(fit.white.level.low, 0.02**2 * np.sum(x**2), 0.01)


@pytest.mark.parametrize("L", [2, 20])
def test_copies_of_a_vector_count_once_however_faint_the_signal(L):
    A, _, e = clear(m=20, L=1, is_complex=True)
    assert_allclose(abs(directions(Fit(white(A, e * np.ones(L)), S))), np.full((L, 1), L**-0.5))


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize(("cycles", "drifts"), [(0.4, False), (0.5, True)])
def test_a_drift_is_allowed_unless_a_column_is_half_a_constant(cycles, drifts, unit):
    A = unit * np.exp(2j * np.pi * np.outer(np.arange(64) / 64, [cycles, 9]))  # sinc^2: .57, .41
    assert white(A, A[:, :1]).problem.may_drift == drifts


def test_the_second_start_does_not_form_hundreds_of_an_operators_columns(monkeypatch):
    A = sparse.random(3000, 3000, 0.002, "csc", random_state=0) + sparse.eye(3000)
    x = np.zeros((3000, 1))
    x[::15] = 1
    problem = Problem(Sparse(sparse.csc_array(A)), A @ x, Groups.of(np.arange(3000)))
    space = Whitened(replace(problem, sparsity=200)).space()
    monkeypatch.setattr(Sparse, "columns", None)
    assert np.isin(crowded_start(space), np.flatnonzero(x)).sum() >= 195
