"""Discrete tomography: an image of few grey levels from its sums along rays."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from skmap.graphical_model import GraphicalModel
from skmap.model import validation
from skmap.model.families import Family, TruncatedLinear
from skmap.model.term import Term
from skmap.problems.grid import GridModel, grid_edges
from skmap.terms.sums.term import SumConstraints

_ABSOLUTE_DIFFERENCE = TruncatedLinear(math.inf)


def tomography_model(
    projections: Any,
    sums: ArrayLike,
    shape: tuple[int, ...],
    n_labels: int,
    pairwise: Family | ArrayLike | None = _ABSOLUTE_DIFFERENCE,
) -> GraphicalModel:
    """The smoothest image whose grey levels add up to the measured sum along every ray.

    Parameters
    ----------
    projections : sparse matrix or array-like of shape (n_rays, n_pixels)
        1 where a ray passes through a pixel, else 0. Pixels are numbered in C order.
    sums : array-like of int, shape (n_rays,)
        The sum of the labels along each ray.
    shape : tuple of int
        The shape of the image or volume.
    n_labels : int
        The grey levels are 0 to ``n_labels - 1``.
    pairwise : Potts, TruncatedLinear, TruncatedQuadratic, (K, K) array or None
        The cost between neighbouring pixels; by default ``|a - b|``.

    Returns
    -------
    GraphicalModel
        Its labelings are images. One that misses a ray's sum has the energy ``inf``.
    """
    sides = _as_shape(shape)
    model = GridModel(sides, validation.as_count(n_labels, "n_labels", least=1))
    rays, totals = _as_rays(projections, model.n_variables), validation.as_integers(sums, "sums")
    if totals.shape != rays.shape[:1]:
        raise ValueError(f"sums has shape {totals.shape}, but projections has {rays.shape[0]} rays")
    capacity = np.diff(rays.indptr).astype(np.int64) * (int(n_labels) - 1)
    if (impossible := (totals < 0) | (totals > capacity)).any():
        ray = np.argmax(impossible)
        raise ValueError(
            f"ray {ray} has the sum {totals[ray]}, but its pixels allow only 0 to {capacity[ray]}"
        )
    if pairwise is not None:
        model.add_pairwise(grid_edges(sides), pairwise)
    if len(totals):
        scopes = rays.indptr.astype(np.int64), rays.indices.astype(np.int32)
        model._add(terms=[SumConstraints(*scopes, totals, np.arange(len(totals) + 1), np.zeros(len(totals)))])
    return model


def terms_besides_rays(model: GraphicalModel) -> list[Term]:
    return [term for term in model._terms if not isinstance(term, SumConstraints)]


def rays_of(model: GraphicalModel) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each sum constraint's variables, and its cost for each sum from 0 on."""
    for term in model._terms:
        if isinstance(term, SumConstraints):
            for ray, least in enumerate(term.least_sum):
                costs = term.costs[term.cost_start[ray] : term.cost_start[ray + 1]]
                padded = np.r_[np.full(least, np.inf), costs] if len(costs) else np.array([np.inf])
                yield term.variables[term.start[ray] : term.start[ray + 1]], padded


def lattice_projections(shape: tuple[int, ...], directions: ArrayLike) -> sparse.csr_array:
    """The projection matrix for parallel rays in lattice directions.

    Parameters
    ----------
    shape : tuple of int
        The shape of the image or volume.
    directions : array-like of int, shape (n_directions, len(shape))
        The step from one pixel of a ray to the next: ``(0, 1)`` for rows, ``(1, 0)`` for columns,
        ``(1, 1)`` and ``(1, -1)`` for the diagonals, ``(1, 2)`` for a knight's move.

    Returns
    -------
    scipy.sparse.csr_array of shape (n_rays, n_pixels)
        ``projections @ image.ravel()`` gives the sums. The rays of each direction are consecutive.
    """
    sides, steps = _as_shape(shape), validation.as_integers(directions, "directions")
    if steps.ndim != 2 or steps.shape[1] != len(sides) or not len(steps):
        raise ValueError(f"directions must have shape (n, {len(sides)}), got {steps.shape}")
    cells = np.indices(sides).reshape(len(sides), -1)
    blocks = []
    for step in steps:
        if not step.any():
            raise ValueError("a direction must not be all zeros")
        step = step // np.gcd.reduce(step)
        # A ray is named by the cell at which it enters the grid.
        room = np.where(step[:, None] > 0, cells, np.array(sides)[:, None] - 1 - cells)
        n_steps = (room[step != 0] // np.abs(step[step != 0, None])).min(axis=0)
        entries, ray = np.unique(
            np.ravel_multi_index(cells - step[:, None] * n_steps, sides), return_inverse=True
        )
        ones = np.ones(len(ray), np.int64)
        blocks.append(sparse.csr_array((ones, (ray, np.arange(len(ray)))), shape=(len(entries), len(ray))))
    return sparse.vstack(blocks, format="csr")


def _as_shape(shape: Any) -> tuple[int, ...]:
    sides = validation.as_integers(shape, "shape")
    if sides.ndim != 1 or not len(sides) or sides.min() < 1:
        raise ValueError(f"shape must list the image's positive sides, got {shape!r}")
    return tuple(sides.tolist())


def _as_rays(projections: Any, n_pixels: int) -> sparse.csr_array:
    matrix = projections if sparse.issparse(projections) else validation.as_floats(projections, "projections")
    if matrix.ndim != 2 or matrix.shape[1] != n_pixels:
        raise ValueError(
            f"projections has shape {matrix.shape}, but needs a column for each of {n_pixels} pixels"
        )
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"projections must hold real numbers, not {matrix.dtype}")
    # `astype` may sort the matrix that it is called on.
    rays = sparse.csr_array(matrix.copy().astype(np.float64, copy=False))
    rays.sum_duplicates()
    rays.eliminate_zeros()
    if (weighted := rays.data != 1).any():
        at = np.argmax(weighted)
        ray = np.searchsorted(rays.indptr, at, side="right") - 1
        raise ValueError(f"projections[{ray}, {rays.indices[at]}] is {rays.data[at]}, but must be 0 or 1")
    return rays
