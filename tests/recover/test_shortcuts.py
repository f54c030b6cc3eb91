"""What makes `recover` fast must not change its answer."""

import numpy as np
import pytest
from cases import every_field, normal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import comb

from sparse_tls_focus import recover
from sparse_tls_focus._recover import arguments
from sparse_tls_focus._recover.search import bounded
from sparse_tls_focus._recover.whitening import best_split, burg_step

seeded = settings(max_examples=40, deadline=None, derandomize=True)
TRUE = [5, 90, 300]


def weak(m, is_complex, seed=0, n=400):
    rng = np.random.default_rng(seed)
    A = normal(rng, (m, n), is_complex)
    return A, A[:, TRUE] @ [1, -1.5, 2] + 0.5 * normal(rng, (m,), is_complex), rng


@every_field
@pytest.mark.parametrize("rank", [50, 140])
def test_the_residual_betrays_dependent_rows_of_a_large_dictionary(rank, is_complex):
    A, y, rng = weak(rank, is_complex)
    mix = np.linalg.qr(normal(rng, (200, rank), is_complex))[0]
    plain, mixed = recover(A, y, noise="white"), recover(mix @ A, mix @ y, noise="white")
    assert_array_equal(mixed.support, TRUE)
    assert_allclose(mixed.x_std[TRUE], plain.x_std[TRUE], 0.1)


@every_field
def test_a_large_dictionary_is_not_factorised_without_cause(is_complex, monkeypatch):
    monkeypatch.setattr(arguments, "RowSpace", None)
    assert_array_equal(recover(*weak(200, is_complex)[:2]).support, TRUE)


@every_field
def test_twins_that_were_never_drawn_share_the_amplitude(is_complex):
    A, y, _ = weak(300, is_complex, n=1000)
    twins = np.r_[TRUE[2], 500:599]
    A[:, twins] = A[:, [TRUE[2]]]
    result = recover(A, y)
    assert result.n_iter < len(twins)
    assert_allclose(result.inclusion[twins], 0.01, atol=0.006)
    assert_allclose(result.x_mean[twins].sum(), 2, 0.1)
    assert_allclose(result.x_std[twins], 2 * (0.01 * 0.99) ** 0.5, 0.3)


@seeded
@given(st.integers(0, 10**6), st.integers(2, 30))
def test_bounding_keeps_the_sum_and_leaves_doubt_where_a_draw_lacked_the_column(seed, n):
    rng = np.random.default_rng(seed)
    share = np.append(0.9, rng.uniform(0.3, 0.7, n))
    p = np.append(1.02, share[1:] + rng.uniform(-0.1, 0.1, n))
    held = bounded(p, share)
    assert np.isclose(held.sum(), p.sum()) and held[0] < 0.97 and np.all(held[1:] >= p[1:])


@seeded
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_a_burg_step_minimises_the_weighted_errors_of_both_directions(seed, L, is_complex):
    rng = np.random.default_rng(seed)
    R, weights = normal(rng, (L, 12), is_complex).cumsum(axis=1), rng.random(12)
    forward, backward, w = R.copy(), R.copy(), weights.copy()
    for order in 1, 2, 3:
        root = np.array([weights[t : t + order + 1].min() for t in range(12 - order)]) ** 0.5
        f, b = forward[:, order:].copy(), backward[:, :-order].copy()
        X, z = (np.append(root * u, root * v.conj()) for u, v in ((b, f), (f, b)))
        k = np.linalg.lstsq(X[:, None], z, rcond=None)[0][0]
        assert_allclose(burg_step(forward, backward, w, order, 1.0), k)
        assert_allclose([forward[:, order:], backward[:, :-order]], [f - k * b, b - k.conj() * f])


@seeded
@given(st.integers(0, 10**6), st.integers(4, 40))
def test_the_split_into_outliers_is_the_best_of_all(seed, m):
    e = np.sort(np.random.default_rng(seed).standard_cauchy(m) ** 2)

    def net_gain(j):
        variances = np.repeat([e[:-j].mean(), e[-j:].mean()], [m - j, j])
        return np.log(e.mean() / variances).sum() / 2 - np.log(comb(m, j))

    j, ratio, gain, charge = best_split(e, 0.5, 0.0, np.inf)
    assert j == max(range(1, m // 4 + 1), key=net_gain)
    assert_allclose([gain - charge, ratio], [net_gain(j), e[-j:].mean() / e[:-j].mean()])
