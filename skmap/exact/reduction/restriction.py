"""Rewrites a model on some of its labels. Variables that are left with one label drop out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skmap.exact.reduction.components import handed_on
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.kernels.arrays import concatenated_ranges
from skmap.kernels.graph import Graph, factor_cost
from skmap.kernels.jit import lean_kernel
from skmap.model.blocks import Unaries, table_factors
from skmap.model.packing import Packed, pack


class LiveLabels:
    """The labels that a mask over the unaries keeps: one for each variable at the least."""

    def __init__(self, packed: Packed, live: np.ndarray) -> None:
        graph = packed.graph
        self._packed = packed
        self.positions = np.flatnonzero(live)
        self.start = np.searchsorted(self.positions, graph.label_start)
        self.counts = np.diff(self.start)
        self.labels = (self.positions - np.repeat(graph.label_start[:-1], self.counts)).astype(np.int32)
        self.slot_counts = self.counts[graph.slot_variable[: graph.scope_start[-1]]]
        self.table_sizes = np.multiply.reduceat(self.slot_counts, graph.scope_start[:-1])

    def tables(self) -> np.ndarray:
        """Each factor's costs on the live labels, in C order."""
        tables = np.empty(self.table_sizes.sum())
        digits, labels = np.zeros((2, self._packed.n_variables), np.int32)
        _write_tables(self._packed.graph, self.start, self.labels, digits, labels, tables)
        return tables

    def ranks(self, labels: np.ndarray) -> np.ndarray:
        """The place of each variable's label among its live ones."""
        places = np.searchsorted(self.positions, self._packed.graph.label_start[:-1] + labels)
        return (places - self.start[:-1]).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Reduction:
    """A model without global terms that stands for a larger one, with multipliers and a labeling.

    Each of its energies plus ``offset`` is the energy of the lifted labeling.
    """

    costs: ReducedCosts
    labels: np.ndarray
    offset: float
    variables: np.ndarray  # the larger model's number for each variable
    meanings: np.ndarray  # and for each label
    fixed: np.ndarray  # a labeling of the larger model, for the variables that dropped out

    @classmethod
    def of(cls, costs: ReducedCosts, labels: np.ndarray) -> Self:
        """The model itself. Dead labels in ``labels`` are replaced."""
        graph, labels = costs.packed.graph, _revived(costs.packed, labels)
        meanings = concatenated_ranges(np.zeros(len(labels), int), graph.n_labels)
        return cls(costs, labels, 0.0, np.arange(len(labels)), meanings, labels)

    @property
    def packed(self) -> Packed:
        return self.costs.packed

    @property
    def is_settled(self) -> bool:
        """Whether nothing is left to choose, or nothing is feasible."""
        return not self.packed.n_variables or self.offset == np.inf or self.packed.has_dead_variable

    def lift(self, labels: np.ndarray) -> np.ndarray:
        lifted = self.fixed.copy()
        lifted[self.variables] = self.meanings[self.packed.graph.label_start[:-1] + labels]
        return lifted

    def restricted(self, live: LiveLabels) -> "Reduction":
        """Keep only these labels, which include ``labels``. The bound does not fall."""
        graph, is_free = self.packed.graph, live.counts > 1
        number, is_kept = np.cumsum(is_free) - 1, np.repeat(is_free, live.counts)
        is_open = is_free[graph.slot_variable]
        arity = np.bincount(graph.slot_factor[is_open], minlength=self.packed.n_factors)
        tables, entry_arity = live.tables(), np.repeat(np.minimum(arity, 2).astype(np.int8), live.table_sizes)
        slot_arity, unaries = arity[graph.slot_factor], graph.unaries[live.positions]

        lone = number[graph.slot_variable[is_open & (slot_arity == 1)]]
        blocks = [Unaries(None, unaries[is_kept]), Unaries(lone, tables[entry_arity == 1])]
        slots = np.flatnonzero(is_open & (slot_arity > 1))
        owners, stays = graph.slot_variable[slots], arity > 1
        factors = table_factors(
            arity[stays], number[owners], live.table_sizes[stays], tables[entry_arity > 1]
        )
        packed = pack(live.counts[is_free], blocks, [factors]).pruned()

        places = live.labels[concatenated_ranges(live.start[owners], live.counts[owners])]
        moved = self.costs.multipliers[np.repeat(graph.slot_start[slots], live.counts[owners]) + places]
        multipliers = handed_on(moved, factors.arity, factors.variables, packed)
        return Reduction(
            costs=ReducedCosts(packed, multipliers, self.costs.threads),
            labels=_revived(packed, live.ranks(self.labels)[is_free]),
            offset=self.offset + float(unaries[~is_kept].sum() + tables[entry_arity == 0].sum()),
            variables=self.variables[is_free],
            meanings=self.meanings[live.positions[is_kept]],
            fixed=self.lift(self.labels),
        )


def _revived(packed: Packed, labels: np.ndarray) -> np.ndarray:
    """``labels``, with a live label for each dead one whose variable has any."""
    first, unaries = packed.graph.label_start[:-1], packed.graph.unaries
    if not packed.n_variables or packed.has_dead_variable:
        return labels
    live = np.flatnonzero(unaries < np.inf)
    spare = live[np.searchsorted(live, first)] - first
    return np.where(unaries[first + labels] < np.inf, labels, spare).astype(np.int32)


@lean_kernel
def _write_tables(
    graph: Graph,
    live_start: np.ndarray,
    live_labels: np.ndarray,
    digits: np.ndarray,
    labels: np.ndarray,
    tables: np.ndarray,
) -> None:
    for variable in range(len(labels)):
        labels[variable] = live_labels[live_start[variable]]
    count = 0
    for factor in range(len(graph.form)):
        has_wrapped = False
        while not has_wrapped:
            tables[count] = factor_cost(graph, factor, labels)
            count += 1
            for slot in range(graph.scope_start[factor + 1] - 1, graph.scope_start[factor] - 1, -1):
                variable = graph.slot_variable[slot]
                has_wrapped = live_start[variable] + digits[variable] + 1 == live_start[variable + 1]
                digits[variable] = 0 if has_wrapped else digits[variable] + 1
                labels[variable] = live_labels[live_start[variable] + digits[variable]]
                if not has_wrapped:
                    break
