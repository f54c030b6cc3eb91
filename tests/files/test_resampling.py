"""Resampling keeps areas, interpolates where it must, and invents nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from sparse_tls_focus._files.resampling import resample

quick = settings(derandomize=True, deadline=None, max_examples=50, database=None)
EVEN = np.arange(10.0, 31)


@quick
@given(st.floats(14, 26), st.floats(0.02, 1), st.sampled_from([1, -1]), st.sampled_from([1, -1]))
def test_a_line_keeps_its_area_in_each_cell(centre, width, direction, target_direction):
    fine = np.geomspace(9, 31, 20_000)[::direction]
    target = EVEN[::target_direction]
    line = norm(centre, width)
    expected = line.cdf(target + 0.5) - line.cdf(target - 0.5)
    assert_allclose(resample(fine, line.pdf(fine), target), expected, atol=1e-3)


def test_whole_bins_are_their_means():
    values = np.random.default_rng(0).normal(size=60) * (1 + 2j)
    result = resample(np.arange(60.0), values, np.arange(1.0, 60, 3))
    assert_allclose(result, values.reshape(20, 3).mean(axis=1))


@quick
@given(st.floats(1, 4), st.floats(0, 1))
def test_a_coarser_standard_is_interpolated(step, offset):
    axis = np.arange(5 + offset, 40, step)
    assert_allclose(resample(axis, np.cos(axis), EVEN), np.interp(EVEN, axis, np.cos(axis)))


@quick
@given(st.lists(st.floats(0.01, 10), min_size=2, max_size=30))
def test_a_spectrum_on_its_own_axis_is_unchanged(steps):
    axis = np.cumsum(steps)
    assert_array_equal(resample(axis, np.cos(axis), axis), np.cos(axis))


def test_a_stretch_that_the_sample_skips_is_not_averaged_in():
    fine = np.arange(0, 100, 0.1)
    target = np.array([10.0, 11, 12, 80, 81, 82])
    assert_allclose(resample(fine, 1.0 * (abs(fine - 45) < 30), target), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("axis", "missing"),
    [
        (np.arange(12, 28.1, 0.25), [10, 11, 29, 30]),
        (EVEN + 1e-4, []),
        (np.r_[5:18:0.5, 21:35:0.5], [18, 19, 20]),
        (np.r_[0:20:5.0, 20:35:0.25], []),
    ],
    ids=["ends", "rounding", "hole", "change of step"],
)
def test_nothing_is_invented(axis, missing):
    assert EVEN[np.isnan(resample(axis, np.ones(len(axis)), EVEN))].tolist() == missing


def test_a_missing_value_spoils_only_the_rows_that_draw_on_it():
    axis = np.arange(5, 35, 0.25)
    result = resample(axis, np.where(axis == 17.25, np.nan, 2.0), EVEN)
    assert_allclose(result, np.where(EVEN == 17, np.nan, 2))


def test_repeated_points():
    result = resample(np.array([0.0, 1, 1, 2]), np.array([0, 1, 3, 4]), np.array([1.0, 1, 1.5]))
    assert result.tolist() == [2, 2, 3]
