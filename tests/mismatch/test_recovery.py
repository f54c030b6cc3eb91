"""The mismatch models, on data made without them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

from sparse_tls_focus import recover
from sparse_tls_focus.mismatch import (
    Broadening,
    Mismatch,
    OffGrid,
    Prior,
    SensorGain,
    Shift,
    Stretch,
)

CENTRES = np.random.default_rng(0).uniform(20, 180, (4, 25))
GRID, S = np.arange(-60.0, 61, 2), np.array([3, 11, 20])
variants = pytest.mark.parametrize(
    ("L", "is_complex", "nonneg"),
    [(L, c, nonneg) for L in (None, 3) for c in (False, True) for nonneg in (False, True)],
)


def spectra(shift=0.0):
    return np.exp(-0.5 * ((np.arange(200.0)[:, None, None] - CENTRES - shift) / 1.5) ** 2).sum(
        axis=1
    )


def line(degrees):
    return np.exp(1j * np.pi * np.outer(np.arange(16), np.sin(np.radians(degrees))))


def observe(C, L, is_complex, nonneg, noise=0.01):
    rng, tail = np.random.default_rng(1), (L,) if L else ()
    x = rng.uniform(0.5, 1.5, (C.shape[1], *tail))
    if not nonneg:
        x = x * (np.exp(6j * rng.random(x.shape)) if is_complex else rng.choice([-1, 1], x.shape))
    e = rng.normal(size=(2, len(C), *tail))
    return C @ x + noise * (e[0] + 1j * e[1] if is_complex else e[0]), x


@variants
@pytest.mark.parametrize("shifts", [[5.4], [-4.3, 0.6, 5.2]])
def test_shifts_wider_than_a_peak(shifts, L, is_complex, nonneg):
    every, phase = np.zeros(25), np.exp(1j * np.arange(25)) if is_complex else 1
    every[S] = shifts
    y, x = observe((spectra(every) * phase)[:, S], L, is_complex, nonneg)
    A = spectra() * phase
    result = recover(A, y, nonneg=nonneg, mismatch=Shift(7, shared=len(shifts) == 1))
    assert_array_equal(result.support, S)
    assert_allclose(result.parameters, shifts, atol=0.03)
    assert_allclose(result.x[S], x, atol=0.02)
    assert_allclose(result.x_mean[S], x, atol=0.03)
    assert_allclose(result.residual, y - (A + result.perturbation.toarray()) @ result.x, atol=1e-10)
    assert_allclose(result.noise_std, 0.01 * (1 + is_complex) ** 0.5, rtol=0.2)


@variants
def test_off_grid(L, is_complex, nonneg):
    atoms = (
        line
        if is_complex
        else lambda v: np.exp(-0.5 * ((np.arange(-70, 70)[:, None] - v) / 3) ** 2)
    )
    y, x = observe(atoms(np.array([-21.0, 14.6])), L, is_complex, nonneg)
    result = recover(atoms(GRID), y, nonneg=nonneg, mismatch=OffGrid(atoms, GRID))
    assert_allclose(result.parameters, [-21, 14.6], atol=0.1)
    assert_allclose(result.x[result.support], x, atol=0.05)


@pytest.mark.parametrize("noise", [0, 1e-4, 0.1])
@pytest.mark.parametrize("angle", [10.0, 10.5, 10.99, 11.0, 11.02, 60.7])
def test_one_source_is_one_column(angle, noise):
    y, _ = observe(line([angle]), 5, True, False, noise)
    result = recover(line(GRID), y, mismatch=OffGrid(line, GRID))
    assert_allclose(result.parameters, [angle], atol=3 * noise + 1e-4)


def test_an_uneven_shuffled_grid():
    grid = np.random.default_rng(0).permutation(np.degrees(np.arcsin(np.linspace(-0.9, 0.9, 50))))
    y, _ = observe(line([-33.3, 51.0]), 4, True, False)
    result = recover(line(grid), y, sparsity=2, mismatch=OffGrid(line, grid))
    assert_allclose(np.sort(result.parameters), [-33.3, 51], atol=0.1)
    assert abs(result.parameters - grid[result.support]).max() < 2


@variants
def test_sensor_gains(L, is_complex, nonneg):
    rng = np.random.default_rng(2)
    draw = rng.normal(size=(2, 50, 41))
    draw = (draw[0] + 1j * draw[1]) / 2**0.5 if is_complex else draw[0]
    A, gains = draw[:, 1:], 1 + 0.2 * (draw[:, 0] - draw[:, 0].mean())
    y, x = observe(gains[:, None] * A[:, S], L, is_complex, nonneg)
    result = recover(A, y, nonneg=nonneg, mismatch=SensorGain(0.2))
    assert_array_equal(result.support, S)
    assert np.iscomplexobj(result.parameters) == is_complex
    assert_allclose(result.parameters.mean(), 1)
    assert np.linalg.norm(result.parameters - gains) < 0.5 * np.linalg.norm(gains - 1)
    assert (abs(result.x[S] - x) < 4 * result.x_std[S]).all() and result.x_std[S].max() < 0.1


class Tilt(Mismatch):
    def prior(self, A):
        return Prior(std=[0.5, 0.5])

    def columns(self, A, index, theta):
        t = np.linspace(-1, 1, len(A))[:, None]
        return A[:, index] * np.exp(theta[0] * t + theta[1] * t**2)


def test_a_model_of_the_users_own():
    t = np.linspace(-1, 1, 200)[:, None]
    y, _ = observe(spectra()[:, S] * np.exp(0.6 * t - 0.4 * t**2), None, False, False, 1e-3)
    result = recover(spectra(), y, mismatch=Tilt())
    assert_array_equal(result.support, S)
    assert_allclose(result.parameters, [0.6, -0.4], atol=0.01)


def test_separate_vectors_get_separate_shifts():
    Y = np.column_stack([spectra(2.5)[:, 3], spectra(-1.25)[:, 7]])
    result = recover(spectra(), Y, mismatch=Shift(4), joint=False)
    assert_allclose(np.ravel(result.parameters), [2.5, -1.25], atol=1e-3)
    assert result.support.tolist() == [3, 7] and abs(result.residual).max() < 1e-3


@pytest.mark.parametrize("model", [Shift(3), Shift(3, shared=False), SensorGain(0.1)], ids=repr)
def test_units_noise_and_nothing(model):
    A, (y, _) = spectra()[::2], observe(spectra(0.4)[::2, S], None, False, False, 0.05)
    A[:, 0] = 0
    plain, scaled = recover(A, y, mismatch=model), recover(1e9 * A, 1e-6 * y, mismatch=model)
    assert_allclose(1e15 * scaled.x, plain.x, atol=1e-4)
    for nothing in (0 * y, np.random.default_rng(0).normal(size=100)):
        result = recover(A, nothing, mismatch=model)
        assert not result.x.any() and np.isfinite(result.parameters).all()


class Broken(Tilt):
    def columns(self, A, index, theta):
        return A


def tilt_with(**methods):
    return recover(spectra(), spectra()[:, 0], mismatch=type("Odd", (Tilt,), methods)())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Shift(-1), "max_shift"),
        (lambda: Stretch(0), "max_shift"),
        (lambda: Broadening(0), "max_width"),
        (lambda: Broadening(1, shared="no"), "shared"),
        (lambda: SensorGain(0), "std"),
        (lambda: recover(np.eye(4), np.ones(4), mismatch=Broadening(4)), "below the 4 rows"),
        (lambda: recover(np.eye(4), np.ones(4), mismatch=Stretch(4)), "below the 4 rows"),
        (lambda: recover(np.eye(4), np.ones(4), mismatch=[OffGrid(line, GRID)] * 2), "only one"),
        (
            lambda: recover([np.eye(2), np.eye(3, 2)], [[1, 0], [1, 0, 0]], mismatch=SensorGain(1)),
            "every band",
        ),
        (
            lambda: recover([[np.nan], [1], [2]], [0, 1, 2], weights=[0, 1, 1], mismatch=Shift(1)),
            "with a mismatch model, A must be finite",
        ),
        (lambda: tilt_with(prior=lambda *_: None), "must be a Prior"),
        (lambda: tilt_with(prior=lambda *_: Prior([1, 0])), "std > 0"),
        (lambda: tilt_with(prior=lambda *_: Prior([1, 1], lower=0.1)), "bounds around zero"),
        (lambda: tilt_with(prior=lambda *_: Prior([1, 1], upper=-0.1)), "bounds around zero"),
        (lambda: tilt_with(prior=lambda *_: Prior([1, 1], 0, 0)), "bounds around zero"),
        (lambda: tilt_with(prior=lambda *_: Prior([1, 1], [-1] * 3)), "describe 2 parameters"),
        (lambda: tilt_with(jacobian=lambda *_: np.ones((3, 200, 1))), "jacobian of shape"),
        (lambda: tilt_with(jacobian=lambda *_: np.full((2, 200, 1), np.nan)), "finite.*jacobian"),
        (lambda: tilt_with(jacobian=lambda *_: np.full((2, 200, 1), 1j)), "got complex128"),
        (lambda: OffGrid(line, [1, 1, 2]), "grid"),
        (lambda: OffGrid(line, [1]), "two or more"),
        (lambda: OffGrid(line(GRID), GRID), "atoms"),
        (lambda: recover(np.eye(4), np.ones(4), mismatch=Shift(9)), "max_shift"),
        (lambda: recover(aslinearoperator(np.eye(4)), np.ones(4), mismatch=Shift(1)), "operator"),
        (lambda: recover(line(GRID) / 4, np.ones(16), mismatch=OffGrid(line, GRID)), "must equal"),
        (lambda: recover(line(GRID), np.ones(16), mismatch=OffGrid(line, GRID[1:])), "shape"),
        (lambda: recover(spectra(), spectra()[:, 0], mismatch=Broken()), "columns of shape"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
