"""Multicut problems with a planted partition."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from skmap.graphical_model import GraphicalModel
from skmap.kernels.keys import pair_keys, pairs_of
from skmap.kernels.union_find import components
from skmap.model import validation
from skmap.problems.multicut import multicut_model


def make_multicut(
    n_nodes: int = 200,
    *,
    n_clusters: int = 8,
    n_neighbors: int = 8,
    noise: float = 0.8,
    random_state: Any = None,
) -> tuple[GraphicalModel, np.ndarray]:
    """Random points in a cube, linked to their nearest neighbours, like the fragments of a volume image.

    The clusters are the cells around random centres. Cutting an edge costs 1 inside a cluster and -1
    between two, plus noise.

    Parameters
    ----------
    n_nodes : int, default=200
        The number of points.
    n_clusters : int, default=8
        The number of centres. A cell that the graph leaves in pieces counts as several clusters.
    n_neighbors : int, default=8
        To how many others each point is linked. With ``n_nodes - 1`` or more, the graph is complete.
    noise : float, default=0.8
        The standard deviation of the noise. At 0 the planted partition is optimal.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    model : GraphicalModel
    truth : ndarray of shape (n_nodes,)
        The planted cluster of each node.
    """
    n_nodes = validation.as_count(n_nodes, "n_nodes", least=1)
    n_clusters = validation.as_count(n_clusters, "n_clusters", least=1)
    n_nearest = min(validation.as_count(n_neighbors, "n_neighbors") + 1, n_nodes)
    if (spread := validation.as_finite(noise, "noise")).ndim or spread < 0:
        raise ValueError(f"noise must be one number from 0 on, got {noise!r}")
    rng = np.random.default_rng(random_state)
    points = rng.random((n_nodes, 3))
    cells = KDTree(rng.random((n_clusters, 3))).query(points)[1]
    nearest = KDTree(points).query(points, np.arange(1, n_nearest + 1))[1]
    pairs = np.stack(np.broadcast_arrays(nearest[:, :1], nearest[:, 1:]), axis=-1)
    edges = pairs_of(np.unique(pair_keys(pairs)))
    is_inner = cells[edges[:, 0]] == cells[edges[:, 1]]
    costs = rng.normal(np.where(is_inner, 1.0, -1.0), spread)
    return multicut_model(edges, costs, n_nodes), components(edges[is_inner], n_nodes).astype(np.intp)
