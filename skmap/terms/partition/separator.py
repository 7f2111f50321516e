"""Cycle inequalities for multicut, as triangles on the model's edges and on chords that cost nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skmap.model.packing import Packed, Tightening
from skmap.tightening.cycles import find_conflicts
from skmap.tightening.growth import Allowance, carried_over, extended, with_taken
from skmap.tightening.separator import Separator
from skmap.tightening.sweep import cut_costs
from skmap.tightening.triangles import ANY_PARTS, Triangulation, index_rows

if TYPE_CHECKING:
    from skmap.terms.partition.term import Partition

KIND = "multicut"


def rebuild(packed: Packed, partition: Partition, tightening: Tightening) -> Packed:
    """The recipe holds ``chords``, as pairs of nodes, and ``triangles``, as triples of variables."""
    triangulation = _triangulation(partition, tightening)
    triangulation.check()
    return _relaxation(packed, triangulation)


def _triangulation(partition: Partition, tightening: Tightening | None) -> Triangulation:
    if tightening is None:
        return Triangulation(partition.edges, np.empty((0, 3), np.int32))
    ends = np.concatenate([partition.edges, index_rows(tightening, "chords", 2, partition.n_nodes)])
    return Triangulation(ends, index_rows(tightening, "triangles", 3, len(ends)))


def _relaxation(packed: Packed, triangulation: Triangulation) -> Packed:
    chords = triangulation.ends[packed.n_variables :]
    recipe = Tightening(KIND, {"chords": chords, "triangles": triangulation.sides})
    factors = [packed.factors(), triangulation.factors(ANY_PARTS)]
    return extended(packed, np.full(len(chords), 2), factors, recipe)


def links_of(partition: Partition, relaxation: Packed) -> np.ndarray:
    """The two nodes of each of a relaxation's variables."""
    return _triangulation(partition, relaxation.tightening).ends


class MulticutSeparator(Separator):
    is_required = True

    def __init__(self, packed: Packed, partition: Partition) -> None:
        super().__init__(packed)
        self._partition, self._rng = partition, np.random.default_rng(0)

    def separate(
        self, relaxation: Packed, multipliers: np.ndarray, least: float
    ) -> tuple[Packed, np.ndarray] | None:
        packed, partition = self.packed, self._partition
        old = _triangulation(partition, relaxation.tightening)
        costs = cut_costs(relaxation, multipliers, packed.scale.ceiling)
        # A cycle through half-cut links can be violated without any conflict, so ties get random signs.
        costs += self._rng.logistic(0.0, least, len(costs))
        allowance = Allowance.for_graph(packed.n_variables, old)
        conflicts = find_conflicts(old.ends, costs, partition.n_nodes, least, *allowance)
        self.work = conflicts.work + 4 * relaxation.pass_work
        if not len(conflicts.corners):
            return None
        new, taken = old.with_conflicts(conflicts)
        tighter = _relaxation(packed, new) if len(new.sides) > len(old.sides) else relaxation
        return tighter, with_taken(tighter, carried_over(relaxation, multipliers, tighter), taken)
