"""Estimates and error bars of lists of models, against SciPy's nonlinear least squares."""

import numpy as np
import pytest
from cases import every_field, may_misfit, normal
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import least_squares
from scipy.signal import lfilter

from sparse_tls_focus import MisfitWarning, recover
from sparse_tls_focus.mismatch import (
    Broadening,
    Mismatch,
    OffGrid,
    Prior,
    SensorGain,
    Shift,
    Stretch,
)

ROWS, S = np.arange(160.0)[:, None, None], np.array([2, 5])
CENTRES, GRID = np.random.default_rng(0).uniform(20, 140, (3, 8)), np.arange(-60.0, 61, 2)


def spectra(index=slice(None), shift=0, stretch=0, blur=0):
    """Blurred, then shifted, then stretched."""
    where, width = ROWS * (1 - stretch / 159) - shift - CENTRES[:, index], np.hypot(2, blur)
    return (np.exp(-0.5 * (where / width) ** 2) * 2 / width).sum(axis=1)


def line(degrees, sensors=16):
    return np.exp(1j * np.pi * np.outer(np.arange(sensors), np.sin(np.radians(degrees))))


def curve_fit(misfit, start):
    """The estimate and its standard deviations, for a misfit in units of the noise."""

    def parts(p):
        r = misfit(p).ravel()
        return 2**0.5 * np.append(r.real, r.imag) if np.iscomplexobj(r) else r

    found = least_squares(parts, start)
    return found.x, np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal())


@every_field
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_three_models_with_weights_and_a_baseline(form, is_complex):
    rng, unit = np.random.default_rng(0), np.exp(0.7j) if is_complex else 1
    w = rng.uniform(0.5, 2, 160) * (np.arange(160) % 50 > 0)

    def model(p):
        x = p[4:7] + 1j * p[7:] if is_complex else p[4:]
        return unit * spectra(S, p[1], p[2:4], p[0]) @ x[:2] + x[2]

    truth = [1.5, 1.2, -2, 1, 1, 2, 3] + [-1, 0.5, 1] * is_complex
    y = model(np.array(truth)) + 0.01 * normal(rng, (160,), is_complex) / np.sqrt(w + 1e-9)
    models, options = [Broadening(3), Shift(3), Stretch(3, shared=False)], {"baseline": "constant"}
    result = recover(
        form(unit * spectra()), y, mismatch=models, weights=w, noise="white", **options
    )
    fit, std = curve_fit(lambda p: (y - model(p)) * w**0.5 / result.noise_std, truth)
    assert_array_equal(result.support, S)
    assert [len(part) for part in result.parameters] == [1, 1, 2]
    assert np.all(abs(np.concatenate(result.parameters) - fit[:4]) < 0.2 * std[:4])
    assert_allclose(np.concatenate(result.parameters_std), std[:4], 0.04)
    assert_allclose(result.x_std[S], np.hypot(std[4:6], std[7:9] if is_complex else 0), 0.04)
    assert_allclose(result.x_mean[S].real, fit[4:6], atol=1e-3)


@pytest.mark.parametrize("L", [1, 3])
def test_directions_and_gains_in_either_order(L):
    rng = np.random.default_rng(0)

    def model(p):
        error, X = p[2:18] + 1j * p[18:34], (p[34::2] + 1j * p[35::2]).reshape(2, L)
        return (1 + error - error.mean())[:, None] * line(p[:2]) @ X

    truth = np.r_[-21.3, 14.6, rng.normal(0, 0.02, 32), rng.uniform(1, 2, 4 * L)]
    y = model(truth) + 0.1 * normal(rng, (16, L), True)
    fit, std = curve_fit(
        lambda p: np.append((y - model(p)) / 0.1, (p[2:18] + 1j * p[18:34]) / 0.03), truth
    )
    models, known = [OffGrid(line, GRID), SensorGain(0.03)], {"sigma_y": 0.1, "sigma_A": 0}
    for order in 1, -1:
        result = recover(line(GRID), y, mismatch=models[::order], sparsity=2, **known)
        (angles, gains), (angles_std, _) = (
            result.parameters[::order],
            result.parameters_std[::order],
        )
        assert np.all(abs(angles - fit[:2]) < 0.2 * std[:2])
        assert_allclose(angles_std, std[:2], 0.05)
        assert_allclose(gains, 1 + fit[2:18] + 1j * fit[18:34], atol=0.005)
        x_std = np.hypot(std[34::2], std[35::2]).reshape(2, L)
        assert_allclose(result.x_std[result.support], x_std, 0.1)


def test_bands_share_their_directions():
    def atoms(values):
        return [line(values), line(values, 24)]

    rng, angles = np.random.default_rng(0), np.array([-21.3, 14.6])
    ys = [C @ [1, 1j] + 0.05 * normal(rng, C.shape[:1], True) for C in atoms(angles)]

    def misfit(p):
        x = (p[2:6] + 1j * p[6:]).reshape(2, 2)
        return np.concatenate([ys[b] - C @ x[b] for b, C in enumerate(atoms(p[:2]))]) / 0.05

    fit, std = curve_fit(misfit, np.r_[angles, 1, 0, 1, 0, 0, 1, 0, 1])
    result = recover(atoms(GRID), ys, mismatch=OffGrid(atoms, GRID), sigma_y=0.05, sigma_A=0)
    assert np.all(abs(result.parameters - fit[:2]) < 0.2 * std[:2])
    assert_allclose(result.parameters_std, std[:2], 0.05)
    assert_allclose(result.x[result.support].T.ravel(), fit[2:6] + 1j * fit[6:], atol=0.005)


class Slope(Mismatch):
    """A user's model, with a parameter for each column and no derivative."""

    shared, along = False, np.linspace(-1, 1, 160)[:, None]

    def prior(self, A):
        return Prior(std=0.5)

    def columns(self, A, index, theta):
        return A[:, index] * (1 + self.along * theta)


class SlopeWithDerivative(Slope):
    def jacobian(self, A, index, theta, X):
        return (self.along * A[:, index]).T[:, :, None] * X[:, None]


@pytest.mark.parametrize("kind", [Slope, SlopeWithDerivative])
@pytest.mark.parametrize("order", [1, -1])
def test_a_users_model_joins_a_list(kind, order):
    def model(p):
        along = Slope.along - (order == 1) * p[2] * 2 / 159  # a later shift moves the slope too
        return spectra(S, p[2]) * (1 + along * p[:2]) @ p[3:]

    truth = np.array([0.4, -0.3, 1.7, 1, 2])
    y = model(truth) + 0.01 * np.random.default_rng(0).normal(size=160)
    result = recover(spectra(), y, mismatch=[kind(), Shift(3)][::order], sigma_y=0.01, sigma_A=0)
    fit, std = curve_fit(lambda p: (y - model(p)) / 0.01, truth)
    assert np.all(abs(np.concatenate(result.parameters[::order]) - fit[:3]) < 0.2 * std[:3])
    assert_allclose(np.concatenate(result.parameters_std[::order]), std[:3], 0.02)
    assert_allclose(result.x_std[S], std[3:], 0.03)


def test_groups_have_a_parameter_for_each_column():
    y = spectra([4, 5], np.array([1.5, -2])) @ [1, 2] + 0.01 * np.random.default_rng(0).normal(
        size=160
    )
    result = recover(spectra(), y, mismatch=Shift(3, shared=False), groups=np.arange(8) // 2)
    assert result.support.tolist() == [4, 5]
    assert_allclose(result.parameters, [1.5, -2], atol=0.04)


@may_misfit
def test_error_bars_allow_for_correlated_noise():
    z = []
    for rng in map(np.random.default_rng, range(15)):
        y = spectra(S, 1.3) @ [1, 2] + lfilter([0.02], [1, -0.8], rng.normal(size=160))
        r = recover(spectra(), y, mismatch=Shift(3))
        z.append(np.append((r.x[S] - [1, 2]) / r.x_std[S], (r.parameters - 1.3) / r.parameters_std))
    assert 0.65 < np.sqrt(np.mean(np.square(z))) < 1.45


@may_misfit
def test_free_parameters_buy_no_column_its_way_in():
    models, found = [Shift(4, shared=False), Broadening(3, shared=False)], []
    for rng in map(np.random.default_rng, range(8)):
        y = spectra([5], 2.2)[:, 0] + 0.05 * rng.normal(size=160)
        found.append(recover(spectra(), y, mismatch=models).support.tolist())
    assert found.count([5]) >= 7


def test_with_no_column_the_parameters_keep_their_prior():
    result = recover(spectra(), np.zeros(160), mismatch=[Shift(3), Stretch(2, shared=False)])
    assert [part.tolist() for part in result.parameters] == [[0], []]
    assert [part.tolist() for part in result.parameters_std] == [[3], []]


def test_a_huge_baseline_does_not_hide_the_peaks():
    y = spectra(S, 1.3) @ [1, 2] + 0.01 * np.random.default_rng(0).normal(size=160)
    low, high = (
        recover(spectra(), y + c, baseline="constant", mismatch=Shift(3)) for c in (1, 1e6)
    )
    assert_allclose(high.x, low.x, atol=1e-4)
    assert_allclose(high.x_std[S], low.x_std[S], 0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_that_holds_a_parameter_back_is_named(sign):
    y = spectra(S, 1.2 * sign) @ [1, 2] + 0.01 * np.random.default_rng(0).normal(size=160)
    with pytest.warns(MisfitWarning, match="past its bound: give the mismatch model a wider"):
        assert recover(spectra(), y, mismatch=Shift(1), noise="white").parameters == sign
    assert_allclose(recover(spectra(), y, mismatch=Shift(1.25)).parameters, 1.2 * sign, 0.02)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_exact_data_in_any_units_give_one_column_for_each_peak(unit):
    result = recover(spectra(), unit * spectra(S, 1.3) @ [1, 2], mismatch=Shift(3))
    assert_array_equal(result.support, S)
    assert_allclose(result.x[S] / unit, [1, 2], 1e-5)
    assert_allclose(result.parameters, 1.3, 1e-5)


def test_a_zero_column_in_a_chosen_group_keeps_its_zero():
    A, e = spectra() * (np.arange(8) != 4), np.random.default_rng(0).normal(size=160)
    result = recover(
        A, spectra([5], 1.5)[:, 0] + 0.3 * e, mismatch=Shift(3), groups=np.arange(8) // 2
    )
    assert result.support.tolist() == [4, 5] and result.x[4] == 0
