"""Multicut as an ordinary scikit-learn clusterer."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.metrics import pairwise_distances
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skmap.model.result import Progress
from skmap.problems import multicut_model
from skmap.solvers.base import MAPEstimator, Seed
from skmap.solvers.dual_ascent.estimator import DualAscentMAP
from skmap.solvers.parameters import COMMON, NONE, Allowed, check_parameters, number_from

__all__ = ["CorrelationClustering"]


class CorrelationClustering(ClusterMixin, BaseEstimator):
    """Finds the partition that cuts the least total affinity, and with it the number of clusters.

    A positive affinity draws two samples together, and a negative one pushes them apart. From
    features, all pairs get the affinity ``threshold - distance``, which suits up to about a thousand
    samples. For more, pass a sparse matrix of affinities.

    Parameters
    ----------
    threshold : float, optional
        The distance at which attraction turns into repulsion; by default two thirds of the mean
        distance. A larger one gives fewer clusters. It does not apply to precomputed affinities.
    affinity : str or callable, default="euclidean"
        A metric of ``sklearn.metrics.pairwise_distances``; or "precomputed", if ``X`` is a square
        signed matrix, dense or sparse. A pair then gets the mean of its two entries.
    solver : skmap solver, optional
        A clone of it solves the multicut problem; by default `skmap.DualAscentMAP`, stopped at the
        first check after 500 iterations. Pass one of your own to spend longer on the bound.
    random_state : int, Generator or RandomState, optional
        If given, it replaces the solver's.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each sample, from 0 on.
    n_clusters_ : int
        The number of clusters.
    primal_ : float
        The summed affinity of the pairs in different clusters.
    lower_bound_ : float
        No partition has a lower sum.
    gap_ : float
        ``primal_ - lower_bound_``.
    threshold_ : float or None
        The threshold that was used.
    solver_ : skmap solver
        The fitted clone, with ``status_`` and ``history_``.
    n_features_in_ : int
        The number of features.

    Examples
    --------
    >>> from skmap.cluster import CorrelationClustering
    >>> clustering = CorrelationClustering(threshold=2).fit([[0], [1], [5], [6], [20]])
    >>> clustering.labels_, clustering.solver_.status_
    (array([0, 0, 1, 1, 2]), 'optimal')
    """

    _allowed: ClassVar[dict[str, list[Allowed]]] = {
        "threshold": [number_from(0), NONE],
        "affinity": [
            Allowed("'precomputed', a metric's name", lambda v: isinstance(v, str)),
            Allowed("a callable", callable),
        ],
        "solver": [Allowed("an skmap solver", lambda v: isinstance(v, MAPEstimator)), NONE],
        "random_state": COMMON["random_state"],
    }

    def __init__(
        self,
        threshold: float | None = None,
        *,
        affinity: Any = "euclidean",
        solver: MAPEstimator | None = None,
        random_state: Seed = None,
    ) -> None:
        self.threshold = threshold
        self.affinity = affinity
        self.solver = solver
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the samples.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features) or (n_samples, n_samples)
            Features, or precomputed affinities.
        y : ignored
            Present for scikit-learn's tools.

        Returns
        -------
        self
        """
        check_parameters(self, self._allowed)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64)
        edges, costs, threshold = _given_pairs(X) if self.affinity == "precomputed" else self._all_pairs(X)
        solver = DualAscentMAP(callback=_has_run_enough) if self.solver is None else clone(self.solver)
        if self.random_state is not None:
            solver.set_params(random_state=self.random_state)
        self.solver_ = solver.fit(multicut_model(edges, costs, X.shape[0]))
        self.labels_, self.n_clusters_ = solver.labels_, int(solver.labels_.max()) + 1
        self.primal_, self.lower_bound_, self.gap_ = solver.primal_, solver.lower_bound_, solver.gap_
        self.threshold_ = threshold
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.affinity == "precomputed"
        tags.input_tags.sparse = True
        return tags

    def _all_pairs(self, X: Any) -> tuple[np.ndarray, np.ndarray, float | None]:
        ends = np.triu_indices(X.shape[0], k=1)
        distances = pairwise_distances(X, metric=self.affinity)[ends]
        threshold = self.threshold
        if threshold is None:
            # Where all samples are equal, any positive threshold joins them.
            threshold = 2 / 3 * float(distances.mean()) if distances.any() else 1.0
        return np.column_stack(ends), threshold - distances, threshold


def _has_run_enough(progress: Progress) -> bool:
    """On a complete graph the partition settles early, while the bound creeps on for very long.

    Unlike ``max_iter``, this gives no warning.
    """
    return progress.iteration >= 500


def _given_pairs(X: Any) -> tuple[np.ndarray, np.ndarray, None]:
    if X.shape[0] != X.shape[1]:
        raise ValueError(f"precomputed affinities must be a square matrix, got shape {X.shape}")
    upper = sparse.triu((X + X.T) / 2, k=1, format="coo")
    return np.column_stack([upper.row, upper.col]), upper.data, None
