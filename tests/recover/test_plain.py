"""The package gives the answers of its plain version, on each kind of problem."""

import numpy as np
import pytest
from cases import clear, may_misfit
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sparse_tls_focus import recover
from sparse_tls_focus._recover.plain import plain_recover
from sparse_tls_focus._recover.plain_mismatch import plain_with_mismatch
from sparse_tls_focus.experiments._wrong_library import lines
from sparse_tls_focus.mismatch import Shift, Variants

pytestmark = may_misfit
ROWS = np.arange(96)


def problem(kind, is_complex):
    """A, y, the options of both versions, and the features that the noise should get."""
    rng = np.random.default_rng(2)
    A, x, e = clear(2, m=96, n=16, is_complex=is_complex)
    y, options, features = A @ x, {}, [kind]
    if kind == "white":
        y, features = y + 0.5 * e, []
    elif kind == "correlated":
        y = y + lfilter([0.1], [1, -0.9j if is_complex else -0.9], e)
    elif kind == "counts":
        y = y + 0.05 * e * abs(y)
    elif kind == "robust":
        y = y + 0.1 * e + 20 * (ROWS % 40 == 7)
    elif kind == "background":
        y = A @ (x + 0.05 * e[:16]) + 0.02 * e[::-1]
    elif kind == "baseline":
        y, options, features = y + 0.1 * e + ROWS / 9, {"baseline": ROWS[:, None] / 96}, []
    elif kind == "repeated rows":
        A, y, features = np.tile(A[:40], (2, 1)), np.tile((y + 0.1 * e)[:40], 2), []
    elif kind == "dependent rows":
        A, x, e = clear(2, m=24, n=40, is_complex=is_complex)
        mix = np.linalg.qr(rng.normal(size=(48, 24)))[0]
        A, y, features = mix @ A, mix @ (A @ x + 0.05 * e), []
    elif kind == "wrong lines":
        centres, areas = rng.uniform(5, 195, (6, 8)), rng.lognormal(0, 0.7, (6, 8))
        A, options, features = lines(200, centres, 1.0, areas), {"nonneg": True}, None
        y = lines(200, centres, 1.0, areas * rng.lognormal(0, 0.25, (6, 8)))[:, [1, 4]] @ [1, 2]
        y = y + 0.002 * rng.normal(size=200)
    return A, y, options, features


def same(plain, fast):
    S = fast.support
    assert_array_equal(np.flatnonzero(plain.x), S)
    assert (" + ".join(plain.noise) or "white") == fast.noise.kind
    assert len(S) >= 2 and np.all(abs(plain.x - fast.x)[S] < 0.2 * fast.x_std[S])
    assert_allclose(plain.x_std[S], fast.x_std[S], 0.2)
    assert plain.converged and fast.converged
    assert_allclose(plain.inclusion, fast.inclusion, atol=0.15)


KINDS = ["white", "correlated", "counts", "robust", "background", "baseline"]
KINDS += ["repeated rows", "dependent rows"]


@pytest.mark.parametrize(
    ("kind", "is_complex"),
    [(k, c) for k in KINDS for c in (False, True)] + [("wrong lines", False)],
)
def test_the_package_follows_the_plain_version(kind, is_complex):
    A, y, options, features = problem(kind, is_complex)
    plain = plain_recover(A, y, **options)
    same(plain, recover(A, y, **options))
    assert features is None or plain.noise == features


@pytest.mark.parametrize("phase", [1, 1j])
@pytest.mark.parametrize("kind", ["shift", "shift each", "variants"])
def test_the_package_follows_the_plain_version_with_a_mismatch_model(kind, phase):
    rng = np.random.default_rng(0)
    centres = rng.uniform(10, 110, (3, 8))
    A, moved = (phase * lines(120, centres + shift, 1.5, 1.0) for shift in (0, 2.4))
    wide = phase * lines(120, centres, 1.7, 1.0)
    model, true = {
        "shift": (Shift(4), moved),
        "shift each": (Shift(4, shared=False), moved),
        "variants": (Variants([wide]), 2 * A - wide),
    }[kind]
    y = true[:, [2, 5]] @ [1, 2] + 0.01 * clear(0, m=120, is_complex=phase != 1)[2]
    (plain, theta), fast = plain_with_mismatch(A, y, model), recover(A, y, mismatch=model)
    same(plain, fast)
    theta = theta if model.shared else theta[fast.support]
    assert np.all(abs(theta - fast.parameters) < 0.3 * fast.parameters_std)
