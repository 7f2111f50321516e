import itertools

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from skmap import DualAscentMAP
from skmap.cluster import CorrelationClustering


def inapplicable_checks(estimator):
    return {"check_clustering": "it always passes features"} if estimator.affinity == "precomputed" else {}


@parametrize_with_checks(
    [CorrelationClustering(), CorrelationClustering(affinity="precomputed")],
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
