"""Generators of matching problems."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from skmap.graphical_model import GraphicalModel
from skmap.model import validation
from skmap.problems.matching import qap_model
from skmap.problems.matching_helpers import point_matching_model


def make_matching(
    n_points: int = 30,
    *,
    n_outliers: int = 0,
    n_candidates: int | None = None,
    n_neighbors: int = 5,
    noise: float = 0.1,
    random_state: Any = None,
) -> tuple[GraphicalModel, np.ndarray]:
    """Random points in the plane, to be matched to a shuffled and jittered copy.

    Each candidate has a random cost that says little about the truth; the arrangement says more.

    Parameters
    ----------
    n_points : int, default=30
        The number of points that both sides show.
    n_outliers : int, default=0
        How many more points each side has, without a partner.
    n_candidates : int, optional
        How many right points each left point may take: its partner and the nearest others. By default all.
    n_neighbors : int, default=5
        As in `skmap.problems.point_matching_model`.
    noise : float, default=0.1
        The standard deviation of the jitter. There is one point per unit of area.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    model : GraphicalModel
    truth : ndarray of shape (n_points + n_outliers,)
        The partner of each left point, or -1. It need not have the least energy.
    """
    n_shared = validation.as_count(n_points, "n_points", least=1)
    size = n_shared + validation.as_count(n_outliers, "n_outliers")
    count = size if n_candidates is None else min(validation.as_count(n_candidates, "n_candidates", 1), size)
    if (jitter := validation.as_finite(noise, "noise")).ndim or jitter < 0:
        raise ValueError(f"noise must be one number that is not negative, got {noise!r}")
    rng = np.random.default_rng(random_state)
    left, right = rng.uniform(0, np.sqrt(size), (2, size, 2))
    truth = np.where(np.arange(size) < n_shared, rng.permutation(size), -1)
    right[truth[:n_shared]] = left[:n_shared] + rng.normal(0, jitter, (n_shared, 2))
    nearest = KDTree(right).query(np.where(truth[:, None] < 0, left, right[truth]), count)[1]
    candidates = np.stack([np.repeat(np.arange(size), count), nearest.ravel()], axis=1)
    costs = rng.uniform(0, 0.5, len(candidates)) - 0.25 * (truth[candidates[:, 0]] == candidates[:, 1])
    return point_matching_model(left, right, candidates, costs, n_neighbors=n_neighbors), truth


def make_qap(n_facilities: int = 20, *, density: float = 0.6, random_state: Any = None) -> GraphicalModel:
    """Facilities with random whole flows from 1 to 9, to be placed on a grid with city-block distances.

    Parameters
    ----------
    n_facilities : int, default=20
        The number of facilities, and of locations.
    density : float, default=0.6
        The share of the pairs of facilities that have a flow.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    GraphicalModel
    """
    size = validation.as_count(n_facilities, "n_facilities", least=1)
    if (share := validation.as_finite(density, "density")).ndim or not 0 <= share <= 1:
        raise ValueError(f"density must be one number from 0 to 1, got {density!r}")
    rng = np.random.default_rng(random_state)
    flow = np.triu(rng.integers(1, 10, (size, size)) * (rng.random((size, size)) < share), 1)
    cells = np.stack(np.divmod(np.arange(size), int(np.ceil(np.sqrt(size)))), axis=1)
    return qap_model(flow + flow.T, cdist(cells, cells, "cityblock"))
