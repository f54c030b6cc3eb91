"""What holds for every mix of the options, and the errors for values that make no sense."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import FORMS, S, clear, every_field, may_misfit, normal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sparse_tls_focus import recover
from sparse_tls_focus.mismatch import Broadening, SensorGain, Shift, Stretch

MODELS = [Shift(0.5), Stretch(0.5, shared=False), Broadening(0.5), SensorGain(0.05)]


@st.composite
def mixes(draw, sizes):
    """A problem of one or two bands, options that are true of it, and its support."""
    rng, (m, n) = np.random.default_rng(draw(st.integers(0, 10**6))), draw(sizes)
    is_complex, nonneg, weighted, grouped, banded = (rng.random() < 0.35 for _ in range(5))
    L, form = rng.choice([None, 1, 3]), rng.choice(list(FORMS))
    groups = rng.permutation(n) // 2 if grouped else np.arange(n)
    support, As, ys = np.flatnonzero(groups == groups[-1]), [], []
    options = {"nonneg": nonneg, "groups": groups, "sparsity": rng.choice([None, None, 1])}
    options["noise"] = rng.choice(["auto", "auto", "white", "correlated", "robust", "counts"])
    options["baseline"] = rng.choice([None, "constant", "smooth"][: 1 + 2 * (m > 5)])
    if form != "operator" and rng.random() < 0.3:
        options["mismatch"] = [MODELS[i] for i in rng.permutation(4)[:2]]
    w = rng.uniform(0.5, 2, m) * (np.arange(m) != 1) if weighted else np.ones(m)
    for _ in range(1 + banded):
        A, x, e = clear(rng, m, n, L, is_complex, support)
        A[:, np.setdiff1d(range(n), support)[:1]] = 0
        noise = rng.choice([0.01, 0.02]) * (e.T * np.where(w > 0, w, np.nan) ** -0.5).T
        ys.append(A @ (abs(x) if nonneg else x) + noise + 3 * bool(options["baseline"]))
        As.append(FORMS[form](A))
    options["weights"] = [w, w] if banded else w
    return (As, ys, options, support) if banded else (As[0], ys[0], options, support)


def stacked(M):
    return np.concatenate(M) if isinstance(M, list | tuple) else M


@may_misfit
@settings(max_examples=60)
@given(mixes(st.just((40, 10))))
def test_any_mix_of_options_finds_a_clear_support(mix):
    A, y, options, support = mix
    result = recover(A, y, **options)
    assert_array_equal(result.support, support)
    assert result.inclusion[support].min() > 0.99 and result.converged
    assert np.nanmax(abs(stacked(result.residual))) < 0.15
    assert np.all(abs(result.x_mean - result.x) <= 3 * result.x_std + 1e-3)
    assert 0 < result.x_std[support].min() <= result.x_std[support].max() < 0.1


@may_misfit
@settings(max_examples=80)
@given(mixes(st.tuples(st.sampled_from([1, 2, 3, 6, 9]), st.integers(1, 7))))
def test_any_tiny_problem_gives_a_whole_result(mix):
    A, y, options, _ = mix
    result = pickle.loads(pickle.dumps(recover(A, y, **options)))
    for name in ("x", "x_mean", "x_std", "noise_std", "residual", "baseline", "objective"):
        assert np.isfinite(stacked(getattr(result, name))).all()
    assert result.x.shape == result.x_mean.shape == result.x_std.shape
    assert stacked(result.residual).shape == stacked(result.baseline).shape == stacked(y).shape
    assert 0 <= result.inclusion.min() <= result.inclusion.max() <= 1
    assert not np.delete(result.x, result.support, axis=0).any()
    assert all(np.all(result.inclusion[s] > 0) for s in result.credible_sets())
    assert "noise: " in repr(result) and "<table>" in result._repr_html_()
    assert_array_equal(recover(A, y, **options).x_mean, result.x_mean)


@may_misfit
@given(mixes(st.just((40, 10))), st.integers(-40, 40), st.integers(-40, 40))
def test_the_answer_follows_the_units_of_a_and_y(mix, a, b):
    (A, y, options, _), a, b = mix, 4.0**a, 4.0**b
    scaled = ([a * M for M in A], [b * v for v in y]) if isinstance(A, list) else (a * A, b * y)
    plain, result = recover(A, y, **options), recover(*scaled, **options)
    assert_allclose(result.x * a / b, plain.x, atol=1e-3)
    assert_allclose(result.x_std[plain.support] * a / b, plain.x_std[plain.support], 0.2)
    assert_allclose(result.noise_std / b, plain.noise_std, 0.01)


@every_field
def test_the_units_of_single_columns_do_not_matter(is_complex):
    (A, x, e), units = clear(L=2, is_complex=is_complex), np.geomspace(1e-6, 1e6, 12)
    plain, result = (recover(M, A @ x + e, sigma_A=0) for M in (A, A * units))
    assert_allclose(result.x * units[:, None], plain.x, 1e-8)
    assert_allclose(result.inclusion, plain.inclusion, atol=0.02)


@every_field
@pytest.mark.parametrize("options", [{}, {"baseline": "smooth"}, {"sigma_y": 0, "sigma_A": 0}])
def test_exact_data_give_the_exact_answer(options, is_complex):
    A, x, _ = clear(m=30, n=60, is_complex=is_complex)
    result = recover(A, A @ x, **options)
    assert_allclose(result.x, x, atol=1e-12)
    assert result.x_std.max() < 1e-4 and result.noise_std < 1e-12


def test_real_data_with_one_phase_are_solved_as_real():
    (A, x, e), phase = clear(), np.exp(2j)
    plain = recover(A, A @ x + 2 + 0.1 * e, baseline="constant")
    result = recover(A, phase * (A @ x + 2 + 0.1 * e), baseline="constant")
    for name in ("x", "residual", "baseline"):
        assert_allclose(getattr(result, name), phase * getattr(plain, name), atol=1e-9)
    assert_allclose(result.x_mean, phase * plain.x_mean, atol=0.01)
    assert_allclose((result.x_mean / phase).imag, 0, atol=1e-12)


def test_the_plot_shows_the_data_the_parts_the_residual_and_x():
    A, x, e = clear()
    y = A @ x + 5 + 0.01 * e
    result = recover(A, y, baseline="constant")
    top, middle, bottom = result.plot().figure.axes
    lines = {line.get_label(): line.get_ydata() for line in top.lines}
    assert_allclose([lines["y"], lines["fit"]], [y, y - result.residual])
    assert_allclose(lines["baseline"], 5, atol=0.01)
    for j, area in zip(S, top.collections, strict=True):
        assert_allclose(area.get_paths()[0].vertices[:, 1].max(), 5 + max(A[:, j] * x[j]), 0.01)
    assert_allclose(middle.lines[-1].get_ydata(), result.residual)
    assert_allclose(bottom.containers[0][0].get_ydata().astype(float), result.x[S])
    plt.close("all")


def test_bands_and_separate_vectors_can_be_plotted():
    (A, x, e), (C, z, f) = clear(L=2, is_complex=True), clear(1, 40, L=2, is_complex=True)
    ys = [A @ x + 0.01 * e, C @ z + 0.01 * f]
    for result, y in (recover([A, C], ys), np.vstack(ys)), (recover(A, ys[0], joint=False), ys[0]):
        drawn = result.plot().figure.axes[0].lines[0].get_ydata()
        assert_allclose(drawn, np.linalg.norm(y, axis=1))
    plt.close("all")


A, ONES = normal(np.random.default_rng(0), (8, 4)), np.ones(8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "pink"}, "noise must be one of .*'robust'"),
        ({"weights": -ONES}, "weights must be non-negative"),
        ({"weights": 0 * ONES}, "weights must not be all zero"),
        ({"weights": ONES[1:]}, r"weights must have shape \(8,\)"),
        ({"weights": np.nan * ONES}, "weights must be finite"),
        ({"baseline": "linear"}, "baseline must be one of 'constant', 'smooth'"),
        ({"baseline": ONES[1:]}, "8 rows but baseline has 7"),
        ({"baseline": np.eye(8)}, "baseline has 8 columns, which fit all 8 rows"),
        ({"baseline": "smooth", "weights": np.arange(8) % 2}, "fit all 4 rows"),
        ({"baseline": np.eye(8)[:, :6], "sparsity": 3}, "sparsity .* from 0 to 2"),
        ({"baseline": True}, "baseline must be one of"),
        ({"sigma_y": 1e200}, "sigma_y must be"),
        ({"groups": [[0, 1], [2], [3], [4]]}, "one label for each column"),
        ({"groups": [0, 1]}, "groups must have 4 entries"),
        ({"groups": [0, 1, None, 1]}, "no missing value"),
        ({"groups": [0, 1, np.nan, 1]}, "no missing value"),
        ({"groups": np.ones((4, 2))}, "one label for each column"),
        ({"groups": [0, 0, 1, 1], "sparsity": 3}, "sparsity .* from 0 to 2"),
        ({"mismatch": Shift}, "must be a Mismatch"),
        ({"mismatch": [Shift(1), None]}, "must be a Mismatch"),
        ({"dictionary": "measured"}, "needs sigma_A"),
        ({"dictionary": "measured", "sigma_A": 4}, "exceeds the entries"),
        ({"A": [A, A]}, "y must be a list of 2"),
        ({"A": [A, A], "y": [ONES] * 3}, "y must be a list of 2"),
        ({"A": [A, A], "y": [ONES]}, "y must be a list of 2"),
        ({"A": [A, A], "y": [ONES, ONES], "weights": ONES}, "weights must be a list of 2"),
        ({"A": [A, A], "y": [ONES, ONES], "baseline": A}, "baseline must be a list of 2"),
        ({"A": [A, A], "y": [ONES, ONES[1:]]}, "band 1: A has 8 rows but y has 7"),
        ({"A": [A, A[:, 1:]], "y": [ONES, ONES]}, "same number of columns"),
        ({"A": [A, A], "y": [ONES, A]}, "same number of vectors"),
        ({"A": [A, A], "y": [A, A], "joint": False}, "bands share one support"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        recover(**{"A": A, "y": ONES} | options)


@pytest.mark.parametrize("level", [0, 95, np.nan])
def test_a_level_is_a_probability(level):
    with pytest.raises(ValueError, match="level must be"):
        recover(A, A[:, 0]).credible_sets(level)


def test_nested_lists_are_rows_or_bands():
    rows, y = A.tolist(), A[:, 2].tolist()
    assert_allclose(recover(rows, y).x, [0, 0, 1, 0])
    assert_allclose(recover([rows], [y]).x, [[0], [0], [1], [0]])


@may_misfit
@every_field
def test_fewer_free_rows_than_vectors_are_not_reduced_for_ever(is_complex):
    rng = np.random.default_rng(0)
    A = normal(rng, (4, 2), is_complex) @ normal(rng, (2, 6), is_complex)
    Y = A[:, :2] @ [[1, 0], [0, 2]]
    result = recover(A, Y, baseline="constant", sparsity=2, sigma_y=1e-6, sigma_A=0)
    assert_allclose(A @ result.x + result.baseline, Y, atol=1e-6)


@may_misfit
@every_field
def test_repeated_rows_stay_if_the_baseline_needs_them(is_complex):
    A = np.array([[1], [1], [1], [2], [2], [2], [2], [-1]]) * (1j if is_complex else 1)
    result = recover(A, 3 * A[:, 0], baseline="smooth", sparsity=1)
    assert_allclose(result.x, [3])
