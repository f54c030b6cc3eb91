"""The scores that choose among supports and noise models, against dense Gaussian densities."""

import numpy as np
import pytest
from cases import S, clear, every_field, normal
from numpy.testing import assert_allclose
from scipy.linalg import null_space, solve_discrete_lyapunov, toeplitz
from scipy.signal import lfilter
from scipy.special import comb, logsumexp
from scipy.stats import invgamma, truncnorm

from sparse_tls_focus._core.dictionary import Dense
from sparse_tls_focus._recover.evidence import GROWTH, RATE, SHAPE, Level
from sparse_tls_focus._recover.fitting import Fit
from sparse_tls_focus._recover.problem import Known, Problem, Whitened
from sparse_tls_focus._recover.space import Groups
from sparse_tls_focus._recover.whitening import TOLL, Whitening, across, correlated, counts, robust
from sparse_tls_focus.mismatch import Mismatch, Prior
from sparse_tls_focus.mismatch._family import Family


def density(R, covariance, half, best_level=False):
    """ln p of independent columns R, less the multiple of ln pi."""
    Q, L = np.vdot(R, np.linalg.solve(covariance, R)).real, R.shape[1]
    v = Q / R.size if best_level else 1
    return -half * (Q / v + L * np.linalg.slogdet(v * covariance)[1])


def marginal(C, Y, v, half, n):
    """ln p(Y, S) in white noise, by quadrature over the variance of the amplitudes."""
    g, C, k = np.geomspace(0.1, 1e9, 120), C / np.linalg.norm(C, axis=0), C.shape[1]
    prior = invgamma.logpdf(g, SHAPE, scale=RATE / np.sqrt(2 * half * Y.shape[1]))
    given = [density(Y, v * (np.eye(len(Y)) + each * C @ C.conj().T), half) for each in g]
    return logsumexp(given + prior, b=g * np.log(g[1] / g[0])) + np.log(GROWTH**k / comb(n, k))


@every_field
@pytest.mark.parametrize("L", [1, 3])
@pytest.mark.parametrize("size", [0.4, 30])
def test_the_score_is_the_marginal_likelihood(size, L, is_complex):
    (A, x, e), half = clear(m=20, L=L, is_complex=is_complex), 0.5 + is_complex / 2
    B, before = normal(np.random.default_rng(1), (20, 2), is_complex), np.linspace(0.5, 1, 20)
    Y = size * A @ x + 0.7 * e + B @ np.ones((2, L))
    problem = Problem(Dense(A), Y, Groups.of(np.arange(12)), Known(0.7, 0), B=B)
    scores = []
    for noise in Whitening(20), Whitening(20, after=before):
        W = np.diag(np.ones(20) if noise.after is None else before)
        N = null_space(B.conj().T).conj().T  # what the baseline leaves, and its whitening
        root = np.linalg.inv(np.linalg.cholesky(N @ np.linalg.inv(W @ W) @ N.conj().T))
        volume = half * L * (2 * np.linalg.slogdet(root)[1] - np.linalg.slogdet(B.conj().T @ B)[1])
        for support in S, S[:2]:
            exact = marginal(root @ N @ A[:, support], root @ N @ Y, 0.49, half, 12) + volume
            scores.append([Fit(Whitened(problem, noise), support).score, exact])
    assert_allclose(*np.transpose(scores), atol=0.12)


class Lean(Mismatch):
    def prior(self, A):
        return Prior([0.3], -0.1, 0.45)

    def columns(self, A, index, theta):
        return A[:, index] * (1 + theta * np.linspace(-1, 1, len(A))[:, None])


@every_field
@pytest.mark.parametrize("lean", [0.2, 0.44])
def test_a_parameter_is_integrated_out(lean, is_complex):
    (A, x, e), model = clear(m=30, L=1, is_complex=is_complex), Lean()
    Y, half = model.columns(A, S, lean) @ x[S] + 0.3 * e, 0.5 + is_complex / 2
    family, theta = Family([model], [A], 1, False), np.linspace(-0.1, 0.45, 61)
    problem = Problem(Dense(A), Y, Groups.of(np.arange(12)), Known(0.3, 0), family=family)
    theta = (theta[1:] + theta[:-1]) / 2
    given = [marginal(model.columns(A, S, t), Y, 0.09, half, 12) for t in theta]
    prior = truncnorm.pdf(theta, -1 / 3, 1.5, scale=0.3) * (theta[1] - theta[0])
    assert_allclose(
        Fit(Whitened(problem), S, np.zeros(1)).score, logsumexp(given, b=prior), atol=0.4
    )


@every_field
def test_the_filter_whitens_a_stationary_autoregression(is_complex):
    reflection = (0.7 * np.exp(0.5j), -0.4j) if is_complex else (0.7, -0.4)
    before, after = np.linspace(1, 2, 9), np.linspace(3, 1, 9)
    noise = Whitening(9, before, reflection, after)
    companion = np.array([-noise.predictor[1:], [1, 0]])
    state = solve_discrete_lyapunov(companion, np.diag([1.0, 0]))
    covariance = toeplitz([(np.linalg.matrix_power(companion, k) @ state)[0, 0] for k in range(9)])
    W = noise.rows(np.eye(9)) / before
    assert_allclose(W @ covariance @ W.conj().T, np.diag(after**2), atol=1e-12)
    assert_allclose(companion[0, 1], reflection[1])


@every_field
@pytest.mark.parametrize("feature", ["correlated", "robust", "counts", "across"])
def test_a_feature_enters_when_its_likelihood_pays_the_charge_and_the_toll(feature, is_complex):
    rng, half, F = np.random.default_rng(0), 0.5 + is_complex / 2, np.linspace([1, 0], [1, 9], 200)
    e, X = normal(rng, (200, 2), is_complex), normal(rng, (1, 2), is_complex)
    white, level = Whitening(200), Level(200, 2, half)
    R, enter, parameters = {
        "correlated": (lfilter([1], [1, -0.9, 0.5], e, 0), correlated, 4 * half),
        "robust": (e * np.where(np.arange(200) % 70, 1, 30)[:, None], robust, 1),
        "counts": (e * F.sum(axis=1)[:, None] ** 0.5, lambda n, R, *a: counts(n, R, F, *a), 2),
        "across": (
            e + 3 * normal(rng, (200, 1), is_complex) @ X,
            lambda n, R, *a: across(n, R, X, *a, None),
            1,
        ),
    }[feature]
    noise = enter(white, R, level, TOLL)
    W, V = noise.rows(np.eye(200)), noise.vectors(np.eye(2))
    gain = density(W @ R @ V, np.eye(200), half, True) - density(R, np.eye(200), half, True)
    gain += 2 * half * (2 * np.linalg.slogdet(W)[1] + 200 * np.linalg.slogdet(V)[1])
    charge = parameters * np.log(2 * half * R.size) / 2 + (feature == "robust") * np.log(
        comb(200, 3)
    )
    assert_allclose(noise.charges[feature], charge + TOLL)
    slack = 0.03 * gain if feature == "correlated" else 0.01  # Burg's recursion is not exact
    assert enter(white, R, level, gain - charge - slack).charges.keys() == {feature}
    assert not enter(white, R, level, gain - charge + slack).charges
    assert noise.without(feature).matrix is None and noise.without(feature).across is None


@every_field
def test_the_score_allows_for_the_error_of_the_dictionary_across_vectors(is_complex):
    (A, x, e), half = clear(m=12, L=2, is_complex=is_complex), 0.5 + is_complex / 2
    A, E = A / np.linalg.norm(A, axis=0), normal(np.random.default_rng(1), A.shape, is_complex)
    Y = 0.01 * ((A + 0.02 * E) @ x * 100 + e)
    problem = Problem(Dense(A), Y, Groups.of(np.arange(12)), Known(0.01, 0.02))
    noise = across(Whitening(12), Y, x, problem.level, TOLL, 2.0)
    g, gram = np.geomspace(1, 1e9, 80), np.kron(A[:, S] @ A[:, S].conj().T, np.eye(2))
    rows = np.kron(np.eye(12), np.eye(2) + 4 * x.T @ x.conj())
    given = [density(Y.reshape(-1, 1), 0.01**2 * (rows + each * gram), half) for each in g]
    prior = invgamma.logpdf(g, SHAPE, scale=RATE / np.sqrt(4 * half))
    exact = logsumexp(given + prior, b=g * np.log(g[1] / g[0])) + np.log(GROWTH**3 / comb(12, 3))
    assert_allclose(Fit(Whitened(problem, noise), S).score + TOLL, exact, atol=0.3)


def test_the_filter_stops_at_order_24():
    e = np.diff(normal(np.random.default_rng(0), (20001, 1)), axis=0)  # no finite order undoes this
    assert len(correlated(Whitening(20000), e, Level(20000, 1, 0.5), TOLL).reflection) == 24


@every_field
def test_the_gain_of_a_first_order_filter_is_exact(is_complex):
    R = lfilter([1], [1, -0.97], normal(np.random.default_rng(0), (100, 1), is_complex), 0)
    white, level = Whitening(100), Level(100, 1, half := 0.5 + is_complex / 2)
    (k,) = correlated(white, R, level, TOLL).reflection
    gain = density(R, toeplitz(k ** np.arange(100)), half, True) - density(
        R, np.eye(100), half, True
    )
    toll = gain - half * np.log(200 * half)
    assert correlated(white, R, level, toll - 0.01).charges
    assert not correlated(white, R, level, toll + 0.01).charges
