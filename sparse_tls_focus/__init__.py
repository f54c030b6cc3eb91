"""Sparse recovery when the dictionary is wrong: y = (A + E) x + e."""

from ._baselines import omp, s_tls
from ._model import Problem, simulate
from ._recover import recover
from ._result import ConvergenceWarning, Perturbation, Recovery, Result
from ._reweighting import focuss
from ._sd import sd_focuss
from ._tls import tls_focuss

__all__ = [
    "recover",
    "tls_focuss",
    "sd_focuss",
    "focuss",
    "s_tls",
    "omp",
    "simulate",
    "Result",
    "Recovery",
    "Perturbation",
    "Problem",
    "ConvergenceWarning",
]
