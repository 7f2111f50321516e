import itertools
import pickle

import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skmap import DualAscentMAP
from skmap.cluster import CorrelationClustering


def inapplicable_checks(estimator):
    return {"check_clustering": "it always passes features"} if estimator.affinity == "precomputed" else {}


@parametrize_with_checks(
    [
        CorrelationClustering(),
        *(CorrelationClustering(affinity=name) for name in ("precomputed", "nan_euclidean")),
    ],
    expected_failed_checks=inapplicable_checks,
)
def test_sklearn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.parametrize("seed", range(3))
def test_signed_matrix_against_brute_force(form, seed):
    matrix = np.random.default_rng(seed).normal(size=(5, 5))

    def cut(labels):
        return matrix[np.not_equal.outer(labels, labels)].sum() / 2

    optimum = min(map(cut, itertools.product(range(5), repeat=5)))
    clustering = CorrelationClustering(affinity="precomputed", random_state=0).fit(form(matrix))
    assert clustering.lower_bound_ <= optimum + 1e-9
    assert clustering.primal_ == pytest.approx(cut(clustering.labels_)) == pytest.approx(optimum)
    assert sorted(set(clustering.labels_)) == list(range(clustering.n_clusters_))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_default_threshold_finds_blobs_in_any_unit(unit):
    X, truth = make_blobs(60, centers=[(0, 0), (10, 0), (0, 10), (10, 10)], random_state=0)
    assert adjusted_rand_score(truth, CorrelationClustering().fit_predict(X * unit)) == 1


def test_threshold_metric_and_solver_are_used():
    X, solver = [[0, 0], [1, 1]], DualAscentMAP(max_iter=7)
    assert CorrelationClustering(1.5).fit(X).n_clusters_ == 1
    clustering = CorrelationClustering(1.5, affinity="manhattan", solver=solver).fit(X)
    assert (clustering.n_clusters_, clustering.primal_, clustering.solver_.max_iter) == (2, -0.5, 7)
    assert not hasattr(solver, "labels_")
    assert CorrelationClustering().fit(np.ones((3, 2))).n_clusters_ == 1


def test_missing_values():
    X = [[0, np.nan], [np.nan, 0], [0, 0], [9, 9], [9, np.nan], [np.nan, np.nan]]
    for threshold in (2, None):
        clustering = CorrelationClustering(threshold, affinity="nan_euclidean").fit(X)
        assert clustering.labels_.tolist() == [0, 0, 0, 1, 1, 2]
    with pytest.raises(ValueError, match="NaN"):
        CorrelationClustering().fit(X)


def test_an_undefined_distance_is_named():
    with pytest.raises(ValueError, match="between samples 0 and 2 is nan"):
        CorrelationClustering(affinity="correlation").fit([[0, 1], [1, 0], [1, 1]])


@pytest.mark.filterwarnings("error")
def test_it_says_why_it_ended(monkeypatch):
    monkeypatch.setattr("skmap.cluster._DEFAULT_MAX_ITER", 3)
    matrix = np.random.default_rng(0).normal(size=(20, 20))
    clustering = CorrelationClustering(affinity="precomputed").fit(matrix)
    assert clustering.status_ == clustering.solver_.status_ == "max_iter"
    assert "pass solver=" in clustering.message_
    with pytest.warns(ConvergenceWarning):
        clustering.set_params(solver=DualAscentMAP(max_iter=1)).fit(matrix)
    assert clustering.message_ == clustering.solver_.message_
    assert "optimal" in CorrelationClustering(2).fit([[0], [5]]).message_


def test_the_callback_that_released_pickles_name_is_found():
    assert callable(pickle.loads(b"cskmap.cluster\n_has_run_enough\n."))


def test_in_a_pipeline_with_routing_and_data_frames():
    pipeline = make_pipeline(StandardScaler(), CorrelationClustering(1)).set_output(transform="pandas")
    with sklearn.config_context(enable_metadata_routing=True):
        assert pipeline.fit_predict([[0], [1], [9]]).tolist() == [0, 0, 1]
