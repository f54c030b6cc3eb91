"""Each step of the plain version gives the numbers of the same step in the package."""

from dataclasses import replace

import numpy as np
import pytest
from cases import S, clear, enumerated, every_field, normal, under, unfitted
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.special import expit

from sparse_tls_focus._core.dictionary import Dense
from sparse_tls_focus._recover import check, doubt, plain
from sparse_tls_focus._recover.evidence import FEATURE_PENALTY
from sparse_tls_focus._recover.filters import burg
from sparse_tls_focus._recover.jackknife import amplitude_scatter
from sparse_tls_focus._recover.modes import Modes
from sparse_tls_focus._recover.noise import refit_noise, refit_rows
from sparse_tls_focus._recover.regression import Posterior, whole_regression
from sparse_tls_focus._recover.starts import relevance
from sparse_tls_focus.experiments._wrong_library import lines

M = 96
ROWS = np.arange(M)
SLOPE = np.column_stack([np.ones(M), ROWS / M])
FEATURES = ["correlated", "counts", "robust", "background"]


def noisy(feature, is_complex, size=1.0):
    """Three of 16 columns, in noise that has this feature. `size` says how clearly."""
    A, x, e = clear(2, m=M, n=16, is_complex=is_complex)
    y = A @ x
    if feature == "smooth columns":  # so that the bound on the filter acts
        A = lfilter([1], [1, -0.8], A, axis=0)
        return A, A @ x + lfilter([0.1], [1, -0.9], e)
    extra = {
        "white": 0 * e,
        "correlated": lfilter([0.1], [1, -0.9j if is_complex else -0.9], e),
        "counts": 0.1 * e * abs(y),
        "robust": 3 * (ROWS % 40 == 7),
        "background": A @ (0.1 * e[:16]),
    }[feature]
    return A, y + size * extra + 0.03 * e[::-1]


def both(A, y, support=S, B=None, nonneg=False):
    """The plain fit and the package's fit of one support, under white noise."""
    support = np.array(support, np.intp)
    data = plain.prepare(A, y, np.zeros((len(y), 0)) if B is None else B, nonneg)
    return plain.Fit(data, {}, support), unfitted(A, y[:, None], B=B, nonneg=nonneg).on(support)


def refitted(slow, fast, names=None):
    return plain.refit_noise(slow, names), refit_noise(fast, names)


def assert_same(slow, fast):
    (band,) = fast.bands
    lengths = slow.lengths[slow.S]
    penalties = {name: feature.penalty for name, feature in slow.noise.items()}
    assert penalties == pytest.approx(band.white.noise.penalties, rel=1e-3)
    assert_allclose(slow.score, fast.score, atol=0.02)
    assert_allclose(slow.x / lengths, band.X[:, 0], 1e-4)
    assert_allclose(slow.v, band.v, 1e-3)
    assert_allclose(slow.variance / lengths**2, band.variance, 0.03)  # g comes from two grids
    assert_allclose(slow.residual, band.residual[:, 0], atol=1e-4)


@every_field
@pytest.mark.parametrize("shape", [(10, 14), (30, 6)])
def test_the_modes(shape, is_complex):
    A = normal(np.random.default_rng(0), shape, is_complex) * np.arange(1, shape[1] + 1)
    U, values = plain.modes(A)
    modes = Modes.of(Dense(A))
    assert_allclose(values, modes.values)
    assert_allclose(abs(U.conj().T @ modes.vectors), np.eye(min(shape)), atol=1e-8)


@every_field
@pytest.mark.parametrize("B", [None, SLOPE], ids=["no baseline", "baseline"])
@pytest.mark.parametrize("feature", ["white", *FEATURES, "smooth columns"])
def test_the_noise_and_the_score(feature, B, is_complex):
    slow, fast = both(*noisy(feature, is_complex), B=B)
    assert_same(slow, fast)
    name = "correlated" if feature == "smooth columns" else feature
    slow, fast = refitted(slow, fast, [name] if name == "background" else None)
    assert_same(slow, fast)
    assert name in slow.noise or (name == "white" and not slow.noise)


@every_field
@pytest.mark.parametrize("feature", [*FEATURES, "smooth columns"])
def test_a_feature_is_kept_exactly_when_its_net_gain_suffices(feature, is_complex):
    slow, fast = both(*noisy(feature, is_complex, 0.5))
    name = "correlated" if feature == "smooth columns" else feature
    level = replace(slow.level, m=M)
    gain = plain.FEATURES[name](slow, {}, slow.completed(), level)[1]
    for margin in -0.01, 0.01:
        assert (name in refit_rows(fast.bands[0], [name], gain + margin).penalties) == (margin < 0)
        assert (name in plain.with_features(slow, [name], gain + margin).noise) == (margin < 0)


def test_a_bounded_filter_is_judged_by_the_gain_of_the_free_one():
    slow, _ = both(*noisy("smooth columns", False))
    R = slow.completed()
    level = replace(slow.level, m=M)
    feature, gain = plain.correlated(slow, {}, R, level)
    gains = burg(R, np.ones(M), level)[1]
    assert feature.added > 0 and gain == pytest.approx(gains.max() - FEATURE_PENALTY)


def test_the_score_of_weak_nonnegative_amplitudes():
    A, x, e = clear(m=M, n=16)
    assert_same(*both(A, A @ abs(x) + 4 * e, [1, 2, 4, 7, 9], nonneg=True))


@every_field
@pytest.mark.parametrize("names", [[], ["robust"]])
def test_the_score_of_dependent_rows(names, is_complex):
    A, x, e = clear(m=24, n=40, is_complex=is_complex)
    mix = np.linalg.qr(normal(np.random.default_rng(0), (48, 24), is_complex))[0]
    slow, fast = both(mix @ A, mix @ (A @ x + 0.05 * e))
    if names:  # the same weights in both, whatever they gain
        variances = np.linspace(1, 9, 48)
        slow = plain.Fit(slow.data, {"robust": plain.Feature(np.diag(variances**-0.5), 0.0)}, S)
        fast = under(fast, robust=variances)
    assert slow.level.m == 24
    assert_same(slow, fast)


def test_rows_that_say_nothing_are_left_out():
    A = np.array([[1.0, 2], [0, 0], [1, 2], [3, 1], [0, 0], [2, 5]])
    none = np.zeros((6, 0))
    assert_array_equal(plain.prepare(A, np.array([4.0, 0, 4, 1, 0, 2]), none, False).y, [4, 1, 2])
    fresh = np.array([4.0, 0, 5, 1, 7, 2])
    assert_array_equal(plain.prepare(A, fresh, none, False).y, [4, 5, 1, 7, 2])
    assert len(plain.prepare(A, fresh, np.ones((6, 1)), False).y) == 6


@every_field
def test_the_ranking_of_the_crowded_start(is_complex):
    A, x, e = clear(m=14, n=30, is_complex=is_complex)
    slow, fast = both(A, A @ x + 0.5 * e, [])
    tau = relevance(whole_regression(fast.problem, fast.whites))
    assert_array_equal(plain.crowded_start(slow), np.argsort(-tau)[:7])


@pytest.mark.parametrize(("is_complex", "nonneg"), [(False, False), (True, False), (False, True)])
def test_the_plain_sampler_draws_from_the_sum_over_all_supports(is_complex, nonneg):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(normal(rng, (12, 12), is_complex))[0]
    A = Q[:, :3] * [1, 2, 1.5] + (0 if nonneg else 0.5 * Q[:, [3]])
    y = Q @ np.r_[6, 2.2, -2.4, 0, (-1) ** np.arange(8)]
    exact = enumerated(A, y[:, None], np.arange(3), np.geomspace(0.1, 40, 40), nonneg)[0]
    chain = plain.sweeps(both(A, y, [], nonneg=nonneg)[0], np.array([0]), 2.0, rng)
    inclusion = plain.averaged([next(chain) for _ in range(700)], 3)[1]
    assert np.sum(abs(exact - 0.5) < 0.4) >= 1
    assert_allclose(inclusion, exact, atol=0.06)


def wrong_lines(phase, seed=0, wrong=0.25, nonneg=False):
    """Lines of the wrong heights. Columns 8 and 9 resemble 1 and 4, and 6 is false."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(5, 195, (6, 8))[:, [*range(8), 1, 4]]
    areas = rng.lognormal(0, 0.5, (6, 8))[:, [*range(8), 1, 4]] * rng.lognormal(0, 0.1, (6, 10))
    y = lines(200, centres, 2.0, areas * rng.lognormal(0, wrong, (6, 10)))[:, [1, 4]] @ [1, 2]
    turn = phase ** np.arange(200)
    A = turn[:, None] * lines(200, centres, 2.0, areas)
    return both(A, turn * (y + 0.002 * rng.normal(size=200)), [1, 4, 6], nonneg=nonneg)


every_phase = pytest.mark.parametrize("phase", [1.0, 1j], ids=["real", "complex"])


@every_phase
def test_the_scatter_and_the_doubt(phase):
    slow, fast = wrong_lines(phase, nonneg=phase == 1)
    (band,) = fast.bands
    lengths = slow.lengths[slow.S]
    observed, expected, freedom = plain.scatter(slow)
    scatter = amplitude_scatter(band)
    assert_allclose(observed / lengths**2, scatter.observed.diagonal().real, 0.01)
    assert_allclose(expected / lengths**2, scatter.expected.sum(axis=0), 0.01)
    assert_allclose(freedom, scatter.freedom, 0.01)
    inflation = plain.own_variance(slow) / slow.variance
    assert_allclose(inflation, doubt.inflation(band), 0.01)
    for factor in 1, 30, 1000:
        odds = doubt.presence(fast, [factor * inflation])
        assert_allclose(plain.presence(slow, factor * inflation * slow.variance), expit(odds), 0.15)


@every_phase
@pytest.mark.parametrize("refuted", [False, True])
def test_the_variance_from_a_missing_column(refuted, phase):
    slow, fast = wrong_lines(phase)
    (band,) = fast.bands
    share = 1.0 if refuted else doubt.column_like_share(band, fast.S)
    inflation = doubt.missing_column_inflation(band, fast.S, share)
    assert inflation.max() > 2
    assert_allclose(plain.missing_variance(slow, refuted) / slow.variance, inflation, 0.01)


def checked_by_both(slow, fast):
    """The support, the inclusions and the variances that each version's check gives."""
    n = slow.A.shape[1]
    inclusion = np.where(np.isin(np.arange(n), slow.S), 0.9, 0.01)
    (band,) = fast.bands
    variances = [band.variance[:, None]]
    posterior = Posterior(fast.S, inclusion.copy(), fast.S, [band.X], variances, None, np.zeros(1))
    return plain.check(slow, inclusion, True), check.check(fast, posterior)


def assert_same_answer(answer, checked):
    support = checked.fit.S
    p = checked.posterior.inclusion
    x = checked.fit.bands[0].X[:, 0]
    assert_array_equal(np.flatnonzero(answer.x_std), support)
    assert sorted(answer.noise) == sorted(checked.fit.whites[0].noise.penalties)
    assert_allclose(answer.inclusion, p, atol=0.015)
    assert_allclose(answer.x[support], x, 1e-3)
    variance = p[support] * (checked.variances[0] + (1 - p[support]) * abs(x) ** 2)
    assert_allclose(answer.x_std[support] ** 2, variance, 0.05)


@every_phase
@pytest.mark.parametrize("names", [[], None], ids=["white", "fitted noise"])
@pytest.mark.parametrize(("seed", "wrong"), [(0, 0.25), (1, 0.05), (2, 0.5)])
def test_the_check_of_a_wrong_library(seed, wrong, names, phase):
    pair = wrong_lines(phase, seed, wrong)
    assert_same_answer(*checked_by_both(*(pair if names == [] else refitted(*pair))))


@every_field
@pytest.mark.parametrize("feature", ["white", "correlated", "counts", "robust"])
def test_the_check_of_a_right_library(feature, is_complex):
    assert_same_answer(*checked_by_both(*refitted(*both(*noisy(feature, is_complex)))))


@every_phase
def test_after_the_check_a_rival_has_the_amplitude_that_it_would_get_in_a_members_place(phase):
    slow, fast = wrong_lines(phase)
    checked = checked_by_both(slow, fast)[1]
    A, y, support = slow.data.A, slow.data.y, checked.fit.S
    means = dict(zip(checked.posterior.listed, checked.posterior.mean[0][:, 0], strict=True))
    for member, rival in (1, 8), (4, 9):
        C = A[:, np.where(support == member, rival, support)]
        assert_allclose(means[rival], np.linalg.lstsq(C, y, None)[0][support == member])


@pytest.mark.parametrize(("size", "exact"), [(1e-13, True), (1e-10, False)])
def test_a_residual_is_exact_below_the_resolution_of_y(size, exact):
    A, x, e = clear()
    slow, fast = both(A, A @ x + size * np.linalg.norm(A @ x) * e)
    assert plain.is_exact(slow) == fast.bands[0].is_exact == exact
