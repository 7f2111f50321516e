"""Triangles of binary variables, each of which says whether the link between two nodes is cut."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.keys import number_keys, pair_keys, pairs_of
from skmap.model.blocks import Factors, table_factors
from skmap.model.packing import Tightening
from skmap.tightening.cycles import Conflicts

# No triangle has exactly one cut side. Where nodes fall into just two parts, none has three either.
ANY_PARTS, TWO_PARTS = 0.0, np.inf


class Triangulation(NamedTuple):
    ends: np.ndarray  # int32, (links, 2)
    sides: np.ndarray  # int32, (triangles, 3): links, ascending

    def with_conflicts(self, conflicts: Conflicts) -> tuple["Triangulation", np.ndarray]:
        """Append the new links and triangles. Also returns what each triangle takes from its sides."""
        pairs = np.stack([conflicts.corners, np.roll(conflicts.corners, -1, axis=1)], axis=-1)
        keys = np.concatenate([pair_keys(self.ends), pair_keys(pairs).ravel()])
        number, first = number_keys(keys)
        sides = number[len(self.ends) :].reshape(-1, 3)
        order = np.argsort(sides, axis=1)
        sides = np.concatenate([self.sides, np.take_along_axis(sides, order, axis=1)])
        ends = np.concatenate([self.ends, pairs_of(keys[first[len(self.ends) :]])])
        # Two sides determine the third.
        number, first = number_keys(pair_keys(sides))
        slots = 3 * number[len(self.sides) :, None] + np.arange(3)
        amounts = np.take_along_axis(conflicts.taken, order, axis=1)
        taken = np.bincount(slots.ravel(), amounts.ravel(), 3 * len(first))
        return Triangulation(ends, sides.take(first, axis=0)), taken.reshape(-1, 3)

    def factors(self, all_cut: float, first_variable: int = 0) -> Factors:
        """A factor per triangle, on one shared table. Link ``k`` is the variable ``first_variable + k``."""
        count = len(self.sides)
        table = np.array([0, np.inf, np.inf, 0, np.inf, 0, 0, all_cut])
        scopes, form = self.sides + first_variable, np.zeros(count, np.int32)
        return table_factors(np.full(count, 3, np.int32), scopes, np.array([8]), table, form)

    def check(self) -> None:
        """Raise unless links are distinct pairs of nodes, and each triangle's sides close up."""
        if (self.ends[:, 0] == self.ends[:, 1]).any() or _repeats(pair_keys(self.ends)):
            raise ValueError("the tightening has a link twice, or a link from a node to itself")
        corners = np.sort(self.ends[self.sides].reshape(-1, 6), axis=1)
        if (np.diff(self.sides) <= 0).any() or (corners[:, ::2] != corners[:, 1::2]).any():
            raise ValueError("a triangle of the tightening is not a triangle in this model")
        if _repeats(pair_keys(self.sides)):
            raise ValueError("the tightening has a triangle twice")


def index_rows(tightening: Tightening, name: str, width: int, stop: int) -> np.ndarray:
    """One of a recipe's arrays, checked to hold rows of indices below ``stop``."""
    rows = np.asarray(tightening.arrays.get(name))
    if rows.dtype.kind not in "iu" or rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(f"the tightening needs {name!r}, an array of integers with {width} columns")
    if rows.size and (rows.min() < 0 or rows.max() >= stop):
        raise ValueError(f"the tightening's {name!r} do not fit this model")
    return np.array(rows, np.int32, order="C")


def _repeats(keys: np.ndarray) -> bool:
    return len(number_keys(keys)[1]) < len(keys)
