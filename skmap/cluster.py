"""Multicut as an ordinary scikit-learn clusterer."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.metrics import pairwise_distances
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import validate_data

from skmap.model.result import Progress
from skmap.problems import multicut_model
from skmap.solvers.base import MAPEstimator, Seed
from skmap.solvers.dual_ascent.estimator import DualAscentMAP
from skmap.solvers.parameters import COMMON, NONE, Allowed, check_parameters, number_from

__all__ = ["CorrelationClustering"]

# On a complete graph the partition settles early, while the bound creeps on for very long.
_DEFAULT_MAX_ITER = 500
_TAKE_SPARSE_INPUT = ("precomputed", "cityblock", "cosine", "euclidean", "l1", "l2", "manhattan")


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
        signed matrix, dense or sparse. A pair then gets the mean of its two entries. With
        "nan_euclidean", ``X`` may hold NaN; two samples with no feature in common have no affinity.
    solver : skmap solver, optional
        A clone of it solves the multicut problem; by default ``DualAscentMAP(max_iter=500)``,
        which gives no warning at that limit. Pass one of your own to spend longer on the bound.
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
    status_ : str
        The solver's status, such as "optimal" or "max_iter".
    message_ : str
        What was reached, why the fit ended, and what would help.
    threshold_ : float or None
        The threshold that was used.
    solver_ : skmap solver
        The fitted clone, with ``history_``.
    n_features_in_ : int
        The number of features.

    Examples
    --------
    >>> from skmap.cluster import CorrelationClustering
    >>> clustering = CorrelationClustering(threshold=2).fit([[0], [1], [5], [6], [20]])
    >>> clustering.labels_, clustering.status_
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
        finite = "allow-nan" if self.affinity == "nan_euclidean" else True
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, ensure_all_finite=finite)
        edges, costs, threshold = _given_pairs(X) if self.affinity == "precomputed" else self._all_pairs(X)
        solver = DualAscentMAP(max_iter=_DEFAULT_MAX_ITER) if self.solver is None else clone(self.solver)
        if self.random_state is not None:
            solver.set_params(random_state=self.random_state)
        fit = solver._fit_without_warning if self.solver is None else solver.fit
        fit(multicut_model(edges, costs, X.shape[0]))
        self.solver_, self.status_, self.message_ = solver, solver.status_, solver.message_
        if self.solver is None and solver.status_ == "max_iter":
            self.message_ += f" The default solver's limit is {_DEFAULT_MAX_ITER}; pass solver= for another."
        self.labels_, self.n_clusters_ = solver.labels_, int(solver.labels_.max()) + 1
        self.primal_, self.lower_bound_, self.gap_ = solver.primal_, solver.lower_bound_, solver.gap_
        self.threshold_ = threshold
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.affinity == "precomputed"
        tags.input_tags.sparse = callable(self.affinity) or self.affinity in _TAKE_SPARSE_INPUT
        tags.input_tags.allow_nan = self.affinity == "nan_euclidean"
        return tags

    def _all_pairs(self, X: Any) -> tuple[np.ndarray, np.ndarray, float | None]:
        if sparse.issparse(X) and not get_tags(self).input_tags.sparse:
            raise TypeError(f"affinity={self.affinity!r} takes no sparse input; pass X.toarray()")
        ends = np.column_stack(np.triu_indices(X.shape[0], k=1))
        distances = pairwise_distances(X, metric=self.affinity)[*ends.T]
        if self.affinity == "nan_euclidean":
            comparable = ~np.isnan(distances)
            ends, distances = ends[comparable], distances[comparable]
        if not (finite := np.isfinite(distances)).all():
            first, second = ends[np.argmin(finite)]
            raise ValueError(f"the distance between samples {first} and {second} is {distances[~finite][0]}")
        threshold = self.threshold
        if threshold is None:
            # Where all samples are equal, any positive threshold joins them.
            threshold = 2 / 3 * float(distances.mean()) if distances.any() else 1.0
        return ends, threshold - distances, threshold


def _has_run_enough(progress: Progress) -> bool:
    """Pickles of release 0.1.0 name this as the callback of their ``solver_``."""
    return progress.iteration >= _DEFAULT_MAX_ITER


def _given_pairs(X: Any) -> tuple[np.ndarray, np.ndarray, None]:
    if X.shape[0] != X.shape[1]:
        raise ValueError(f"precomputed affinities must be a square matrix, got shape {X.shape}")
    upper = sparse.triu(sparse.coo_array((X + X.T) / 2), k=1, format="coo")
    return np.column_stack([upper.row, upper.col]), upper.data, None
