"""Makes a relaxation with more variables and factors, and moves multipliers over to it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmap.model.blocks import Factors, Unaries
from skmap.model.packing import Packed, Tightening, pack
from skmap.tightening.triangles import Triangulation


class Allowance(NamedTuple):
    """What one search for cycles may spend. Time and memory stay in proportion to the model."""

    triangles: int
    work: float

    @classmethod
    def for_graph(cls, n_edges: int, present: Triangulation) -> "Allowance":
        room = 200_000 + 20 * n_edges - len(present.sides)
        return cls(max(min(1000 + n_edges // 2, room), 0), 1e6 + 1500.0 * len(present.ends))


def extended(packed: Packed, n_labels: np.ndarray, factors: Sequence[Factors], recipe: Tightening) -> Packed:
    """The model with ``factors`` in place of its own, and more variables that cost nothing."""
    unaries = Unaries(None, np.pad(packed.graph.unaries, (0, n_labels.sum())))
    relaxation = pack(np.concatenate([packed.graph.n_labels, n_labels]), [unaries], factors, packed.terms)
    relaxation = replace(relaxation, tightening=recipe, least_ceiling=packed.least_ceiling)
    if not packed.scale.forbids:
        return relaxation
    # Solvers expect arc consistency, but also a label for each variable. The bound shows infeasibility.
    pruned = relaxation.pruned()
    least = np.minimum.reduceat(pruned.graph.unaries, pruned.graph.label_start[:-1])
    return pruned if (least < np.inf).all() else relaxation


def carried_over(old: Packed, multipliers: np.ndarray, new: Packed) -> np.ndarray:
    """The multipliers for a relaxation that has more factors after the old ones, and before the terms."""
    end = _end_of_factors(old)
    added = np.zeros(new.n_multipliers - old.n_multipliers)
    return np.concatenate([multipliers[:end], added, multipliers[end:]])


def with_taken(relaxation: Packed, multipliers: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Move costs of cutting into the triangles, which are the last factors. In place."""
    end = _end_of_factors(relaxation)
    multipliers[end - 2 * taken.size + 1 : end : 2] -= taken.ravel()
    return multipliers


def _end_of_factors(relaxation: Packed) -> int:
    return int(relaxation.graph.slot_start[relaxation.graph.scope_start[-1]])
