"""Writes small oracle factors out as tables, which every exact method can take."""

import itertools
import math

import numpy as np

from skmap.kernels.clock import Clock
from skmap.model.blocks import Unaries, table_factors
from skmap.model.packing import Packed, pack
from skmap.terms.user_oracle.term import OracleFactor

_LARGEST_TABLE = 2**16


def _small_oracles(packed: Packed) -> dict[OracleFactor, list[int]]:
    shapes = {
        t: packed.graph.n_labels[t.variables].tolist() for t in packed.terms if isinstance(t, OracleFactor)
    }
    return {term: shape for term, shape in shapes.items() if math.prod(shape) <= _LARGEST_TABLE}


def entries_to_tabulate(packed: Packed) -> int:
    return sum(map(math.prod, _small_oracles(packed).values()))


def tabulated(packed: Packed, clock: Clock) -> Packed | None:
    """The same energies; None if the time runs out."""
    small, unaries, factors = (
        _small_oracles(packed),
        [Unaries(None, packed.graph.unaries)],
        [packed.factors()],
    )
    for term, shape in small.items():
        table = np.empty(math.prod(shape))
        for entry, labels in enumerate(itertools.product(*map(range, shape))):
            if clock.expired():
                return None
            table[entry] = term.cost_of(np.array(labels))
        if len(shape) == 1:
            unaries.append(Unaries(term.variables, table))
        else:
            factors.append(
                table_factors(np.array([len(shape)]), term.variables, np.array([len(table)]), table)
            )
    return pack(packed.graph.n_labels, unaries, factors, [term for term in packed.terms if term not in small])
