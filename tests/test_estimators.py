"""The scikit-learn regressors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from sparse_tls_focus import simulate
from sparse_tls_focus.estimators import SDFocuss, SparseRecovery, TLSFocuss

every = pytest.mark.parametrize("kind", [TLSFocuss, SDFocuss, SparseRecovery])


@every
@pytest.mark.filterwarnings("ignore::sparse_tls_focus.ConvergenceWarning")  # its data are noise
@pytest.mark.parametrize("intercept", [False, True])
def test_check_estimator(kind, intercept):
    results = check_estimator(kind(fit_intercept=intercept), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("L", [None, 2])
def test_intercept_matches_least_squares_on_the_support(wrap, L):
    q = simulate(60, 40, 3, snr_db=25, amplitudes="sign", n_vectors=L, seed=0)
    A = q.A + 2
    y = q.y + 2 * q.x.sum(axis=0) - 7
    A[:, np.setdiff1d(range(40), q.support)[0]] = 0.1  # a constant column
    ours, peer = (
        SparseRecovery(fit_intercept=True).fit(wrap(A), y),
        LinearRegression().fit(A[:, q.support], y),
    )
    assert_allclose(ours.intercept_, peer.intercept_)
    assert_allclose(ours.predict(wrap(A)), peer.predict(A[:, q.support]))


@every
@pytest.mark.filterwarnings("ignore:.*TLS-FOCUSS collapsed")  # as it may, without the intercept
def test_grid_search_over_a_pipeline(kind):
    q = simulate(60, 40, 3, snr_db=25, seed=0)
    pipeline = Pipeline([("scale", StandardScaler()), ("fit", kind())])
    search = GridSearchCV(pipeline, {"fit__fit_intercept": [False, True]}, cv=3).fit(q.A, q.y + 1)
    assert search.best_params_ == {"fit__fit_intercept": True} and search.best_score_ > 0.95
