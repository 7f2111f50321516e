"""Matching models from two point sets or two graphs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from skmap.graphical_model import GraphicalModel
from skmap.kernels.arrays import concatenated_ranges
from skmap.model import validation
from skmap.problems.matching import as_candidates, matching_model

_MOST_PAIRS = 50_000_000  # each takes about 100 bytes while the model is built


def point_matching_model(
    left: ArrayLike,
    right: ArrayLike,
    candidates: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    *,
    n_neighbors: int = 5,
    tolerance: float = 0.3,
    compare: str = "distance",
    complete: bool = False,
) -> GraphicalModel:
    """Match two point sets so that neighbouring points keep their arrangement.

    Each left point is linked to its nearest neighbours. Where both ends of a link are matched, the
    link earns ``1 - (error / tolerance) ** 2`` if that is positive. The error is relative to its length.

    Parameters
    ----------
    left, right : array-like of shape (n_left, d) and (n_right, d)
        Coordinates, in the same unit.
    candidates : array-like of shape (n_candidates, 2), optional
        The matches on offer, such as each left point's nearest descriptors. By default all, which
        suits up to about 100 points.
    costs : array-like of shape (n_candidates,), optional
        The cost of each candidate; without ``candidates``, of shape (n_left, n_right). By default 0.
        A match is worth making if it costs less than its links earn.
    n_neighbors : int, default=5
        The number of neighbours of each left point.
    tolerance : float, default=0.3
        The relative error at which a link earns nothing.
    compare : {"distance", "offset"}, default="distance"
        "distance" compares the lengths of links, and so allows any rotation or mirroring. "offset"
        compares them as vectors, which tells more if the views are upright.
    complete : bool, default=False
        Whether every left point must be matched.

    Returns
    -------
    GraphicalModel
        As from `matching_model`.

    Examples
    --------
    >>> from skmap.problems import point_matching_model
    >>> model = point_matching_model([(0, 0), (3, 0), (0, 4)], [(5, 9), (5, 5), (8, 5)])
    >>> model.energy([1, 2, 0])
    -3.0
    """
    first, second = validation.as_finite(left, "left"), validation.as_finite(right, "right")
    if first.ndim != 2 or second.ndim != 2 or not 0 < first.shape[1] == second.shape[1]:
        raise ValueError(
            f"left and right must have shapes (n, d) and (m, d), got {first.shape} and {second.shape}"
        )
    if compare not in ("distance", "offset"):
        raise ValueError(f"compare must be 'distance' or 'offset', got {compare!r}")
    allowed = _as_positive(tolerance, "tolerance")
    shape = len(first), len(second)
    matches, own_costs = _candidates_and_costs(candidates, costs, shape)
    links = _neighbour_links(first, validation.as_count(n_neighbors, "n_neighbors"))
    link, pairs = _pairs_along(links, matches, shape[0])
    before = np.diff(first[links], axis=1)[link, 0]
    after = second[matches[pairs[:, 1], 1]] - second[matches[pairs[:, 0], 1]]
    length = np.linalg.norm(before, axis=1)
    error = (
        np.linalg.norm(after - before, axis=1)
        if compare == "offset"
        else np.linalg.norm(after, axis=1) - length
    )
    earns = np.abs(error) < allowed * length
    pair_costs = (error[earns] / (allowed * length[earns])) ** 2 - 1
    return matching_model(matches, own_costs, pairs[earns], pair_costs, complete, shape=shape)


def adjacency_matching_model(
    left: Any,
    right: Any,
    candidates: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    *,
    complete: bool = False,
) -> GraphicalModel:
    """Match two graphs so that their edges overlap as much as possible.

    The energy is minus the sum of ``left[i, j] * right[p[i], p[j]]`` over all matched ``i`` and ``j``,
    plus the costs of the matches. An undirected edge counts in both directions.

    Parameters
    ----------
    left, right : array-like or sparse matrix of shape (n_left, n_left) and (n_right, n_right)
        Adjacency matrices, which may be weighted and directed.
    candidates : array-like of shape (n_candidates, 2), optional
        The matches on offer. By default all, which suits up to about 100 nodes.
    costs : array-like of shape (n_candidates,), optional
        The cost of each candidate; without ``candidates``, of shape (n_left, n_right). By default 0.
    complete : bool, default=False
        Whether every left node must be matched.

    Returns
    -------
    GraphicalModel
        As from `matching_model`.

    Examples
    --------
    >>> from skmap.problems import adjacency_matching_model
    >>> model = adjacency_matching_model([[0, 1], [0, 0]], [[0, 0], [2, 0]])
    >>> model.energy([1, 0]), model.energy([0, 1])
    (-2.0, 0.0)
    """
    first, second = _as_adjacency(left, "left").tocoo(), _as_adjacency(right, "right")
    shape = first.shape[0], second.shape[0]
    matches, own_costs = _candidates_and_costs(candidates, costs, shape)
    link, pairs = _pairs_along(np.stack(first.coords, axis=1), matches, shape[0])
    overlap = first.data[link] * second[*matches[pairs.T, 1]] if len(link) else np.empty(0)
    return matching_model(
        matches, own_costs, pairs[overlap != 0], -overlap[overlap != 0], complete, shape=shape
    )


def _as_positive(value: float, name: str) -> float:
    number = validation.as_finite(value, name)
    if number.ndim or number <= 0:
        raise ValueError(f"{name} must be one positive number, got {value!r}")
    return float(number)


def _as_adjacency(values: Any, name: str) -> sparse.csr_array:
    matrix = values if sparse.issparse(values) else validation.as_finite(values, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data = validation.as_finite(matrix.data, f"{name}.data")
    return matrix


def _candidates_and_costs(
    candidates: ArrayLike | None, costs: Any, shape: tuple[int, int]
) -> tuple[np.ndarray, Any]:
    if candidates is not None:
        matches = as_candidates(candidates, shape)[0]
        return matches, np.zeros(len(matches)) if costs is None else costs
    table = np.zeros(shape) if costs is None else validation.as_costs(costs, "costs")
    if table.shape != shape:
        raise ValueError(f"costs has shape {table.shape}, but without candidates it must have {shape}")
    matches = np.argwhere(table < np.inf)
    return matches, table[table < np.inf]


def _neighbour_links(points: np.ndarray, n_neighbors: int) -> np.ndarray:
    """Each pair of points once, if either is among the other's nearest."""
    count = min(n_neighbors + 1, len(points))
    if count < 2:
        return np.empty((0, 2), int)
    nearest = KDTree(points).query(points, count)[1]
    links = np.stack([np.repeat(np.arange(len(points)), count), nearest.ravel()], axis=1)
    return np.unique(np.sort(links[links[:, 0] != links[:, 1]], axis=1), axis=0)


def _pairs_along(links: np.ndarray, matches: np.ndarray, n_left: int) -> tuple[np.ndarray, np.ndarray]:
    """Every way to give both ends of a link a candidate: the link, and the two candidates."""
    counts, order = np.bincount(matches[:, 0], minlength=n_left), np.argsort(matches[:, 0], kind="stable")
    sizes, first = counts[links].prod(axis=1), np.cumsum(counts) - counts
    if sizes.sum() > _MOST_PAIRS:
        raise ValueError(f"linked nodes have {sizes.sum():,} pairs of candidates; offer each node fewer")
    link = np.repeat(np.arange(len(links)), sizes)
    ranks = np.divmod(concatenated_ranges(np.zeros_like(sizes), sizes), counts[links[link, 1]])
    return link, order[first[links[link]] + np.stack(ranks, axis=1)]
