"""The synthetic grids of Schmidt et al., "Evaluation of a First-Order Primal-Dual Algorithm for MRF
Energy Minimization"."""

import math
from typing import Any

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.model import validation
from skmap.problems.grid import grid_edges, grid_model


def make_random_grid(
    shape: int | tuple[int, ...] = (32, 32), n_labels: int = 4, *, random_state: Any = None
) -> GraphicalModel:
    """A grid whose unary and pairwise costs are all uniform on [0, 1). Its relaxation is far from tight.

    Parameters
    ----------
    shape : int or tuple of int, default=(32, 32)
        Two or three sides, or the side of a square.
    n_labels : int, default=4
        The labels per cell.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    GraphicalModel
        Its labelings have the grid's shape.
    """
    sides, _, unaries, tables = _uniform_costs(shape, n_labels, np.random.default_rng(random_state))
    return grid_model(unaries.reshape(*sides, n_labels), tables)


def make_tight_grid(
    shape: int | tuple[int, ...] = (32, 32),
    n_labels: int = 4,
    *,
    forbidden: float = 0.0,
    random_state: Any = None,
) -> tuple[GraphicalModel, np.ndarray]:
    """A random grid whose relaxation is tight, and its optimal labeling.

    A random labeling is given the least cost in every term. Random multipliers then hide that, and
    change no energy.

    Parameters
    ----------
    shape : int or tuple of int, default=(32, 32)
        Two or three sides, or the side of a square.
    n_labels : int, default=4
        The labels per cell.
    forbidden : float, default=0
        The chance that a pair of labels costs ``inf``, unless the optimal labeling uses it.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    model : GraphicalModel
    optimum : ndarray
        The one labeling of least energy, in the grid's shape.
    """
    chance = validation.as_finite(forbidden, "forbidden")
    if chance.ndim or not 0 <= chance <= 1:
        raise ValueError(f"forbidden must be one number from 0 to 1, got {forbidden!r}")
    rng = np.random.default_rng(random_state)
    sides, edges, unaries, tables = _uniform_costs(shape, n_labels, rng)
    optimum = rng.integers(n_labels, size=len(unaries))
    least_entries = tables.min(axis=(1, 2))
    tables[rng.random(tables.shape) < chance] = np.inf
    unaries[np.arange(len(unaries)), optimum] = rng.random(len(unaries)) * unaries.min(axis=1)
    tables[np.arange(len(edges)), *optimum[edges.T]] = rng.random(len(edges)) * least_entries
    moved = rng.uniform(-1, 1, (len(edges), 2, n_labels))
    np.subtract.at(unaries, edges, moved)
    tables += moved[:, 0, :, None] + moved[:, 1, None, :]
    return grid_model(unaries.reshape(*sides, n_labels), tables), optimum.reshape(sides)


def _uniform_costs(
    shape: Any, n_labels: int, rng: np.random.Generator
) -> tuple[tuple[int, ...], np.ndarray, np.ndarray, np.ndarray]:
    given = (shape, shape) if np.ndim(shape) == 0 else shape
    sides = tuple(validation.as_count(side, "each side of shape", least=1) for side in given)
    if len(sides) not in (2, 3):
        raise ValueError(f"shape must have two or three sides, got {shape!r}")
    count, edges = validation.as_count(n_labels, "n_labels", least=1), grid_edges(sides)
    return sides, edges, rng.random((math.prod(sides), count)), rng.random((len(edges), count, count))
