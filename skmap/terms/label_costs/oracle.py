"""The oracle of label costs, with a subproblem for each label of each factor that costs something."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skmap.dual.subproblems import Subproblems
from skmap.kernels.arrays import concatenated_ranges, plain, starts_of
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed
from skmap.terms.label_costs.ascent import Factors, update_labels

if TYPE_CHECKING:
    from skmap.terms.label_costs.term import LabelCosts

_COST_WORK = 5  # of reading one label's cost in a scalar loop


class _Parts(NamedTuple):
    """By subproblem. Its members are those of its factor."""

    factor: np.ndarray
    label: np.ndarray
    cost: np.ndarray


class LabelCostOracle(Subproblems):
    """The subproblems repeat the members for each label, so they are laid out only if a solver asks."""

    def __init__(self, packed: Packed, term: LabelCosts) -> None:
        self._n_labels, self._members = packed.graph.n_labels, term.variables
        self._factors = Factors(
            start=plain(term.start, np.int64),
            slot_start=starts_of(self._n_labels[term.variables]),
            node_start=packed.graph.label_start[term.variables],
            cost_start=plain(term.cost_start, np.int64),
            costs=plain(term.costs, np.float64),
        )
        charged = np.flatnonzero(term.costs > 0)
        factor = np.searchsorted(term.cost_start, charged, side="right") - 1
        self._parts = _Parts(factor, charged - term.cost_start[factor], term.costs[charged])
        self.start = starts_of(np.diff(term.start)[factor])
        self.work = float(_COST_WORK * np.diff(self._factors.slot_start[term.start])[factor].sum())

    @cached_property
    def variables(self) -> np.ndarray:  # type: ignore[override]
        return self._members[
            concatenated_ranges(self._factors.start[self._parts.factor], np.diff(self.start))
        ]

    @cached_property
    def cost_start(self) -> np.ndarray:  # type: ignore[override]
        return starts_of(self._n_labels[self.variables])

    @property
    def bound_work(self) -> float:
        return float(_COST_WORK * self._factors.slot_start[-1])

    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        layout = self._parts, self.start, self.cost_start

        def solve(start: int, stop: int) -> None:
            _minimize(chosen[start:stop], *layout, costs, labels, own_costs)

        threads.split(solve, len(chosen), self.work * len(chosen) / self.count)

    def minimum(self, costs: np.ndarray, threads: Threads) -> float:
        totals = self._factors.costs.copy()
        _add_gains(self._factors, costs, totals)
        return float(np.minimum(totals, 0.0).sum())

    def exchange(self, node_costs: np.ndarray, multipliers: np.ndarray, ceiling: float) -> None:
        update_labels(self._factors, node_costs, multipliers, ceiling, *self._scratch_of_ascent)

    @cached_property
    def _scratch_of_ascent(self) -> np.ndarray:
        return np.empty((3, (np.diff(self._factors.start) * np.diff(self._factors.cost_start)).max()))

    def subtract_multipliers(self, multipliers: np.ndarray, costs: np.ndarray) -> None:
        _subtract(self._factors, self._parts, self.start, self.cost_start, multipliers, costs)

    def write_multipliers(self, costs: np.ndarray, multipliers: np.ndarray, threads: Threads) -> None:
        multipliers[:] = 0.0
        _write_advantages(self._factors, self._parts, self.start, self.cost_start, costs, multipliers)


@inline
def _best_other(costs: np.ndarray, first: int, stop: int, label: int) -> tuple[int, float, float]:
    """A member's best label besides ``label``, its cost, and the cost of ``label`` itself."""
    best, least = 0, np.inf
    for other in range(stop - first):
        cost = costs[np.uint64(first + other)] if other != label else np.inf
        best = other if cost < least else best
        least = cost if cost < least else least
    return best, least, costs[first + label] if first + label < stop else np.inf


@lean_kernel
def _minimize(
    chosen: np.ndarray,
    parts: _Parts,
    start: np.ndarray,
    cost_start: np.ndarray,
    costs: np.ndarray,
    labels: np.ndarray,
    own_costs: np.ndarray,
) -> None:
    """A label is opened if its members gain more by it than it costs."""
    for part in chosen:
        label, gain, is_feasible = parts.label[part], 0.0, True
        for member in range(start[part], start[part + 1]):
            other, least, own = _best_other(costs, cost_start[member], cost_start[member + 1], label)
            # The complement marks the members that would rather take the label.
            labels[member] = ~other if own < least else other
            gain += least - own if own < least else 0.0
            is_feasible &= min(own, least) < np.inf
        is_open = gain > parts.cost[part]
        for member in range(start[part], start[part + 1]):
            if labels[member] < 0:
                labels[member] = label if is_open else ~labels[member]
        own_costs[part] = (parts.cost[part] if is_open else 0.0) if is_feasible else np.inf


@lean_kernel
def _add_gains(factors: Factors, costs: np.ndarray, totals: np.ndarray) -> None:
    for factor in range(len(factors.start) - 1):
        own = totals[factors.cost_start[factor] :]
        for member in range(factors.start[factor], factors.start[factor + 1]):
            row = costs[factors.slot_start[member] : factors.slot_start[member + 1]]
            for label in range(len(row)):
                own[label] += row[label] if row[label] < 0 else 0.0


@lean_kernel
def _subtract(
    factors: Factors,
    parts: _Parts,
    start: np.ndarray,
    cost_start: np.ndarray,
    multipliers: np.ndarray,
    costs: np.ndarray,
) -> None:
    """A label that is free has no subproblem, so its multipliers go to the factor's first."""
    for part in range(len(parts.factor)):
        factor = parts.factor[part]
        is_first = part == 0 or parts.factor[part - 1] != factor
        for rank in range(start[part + 1] - start[part]):
            slot, at = factors.start[factor] + rank, cost_start[start[part] + rank]
            for label in range(factors.slot_start[slot + 1] - factors.slot_start[slot]):
                if label == parts.label[part] or (
                    is_first and factors.costs[factors.cost_start[factor] + label] == 0
                ):
                    costs[at + label] -= multipliers[factors.slot_start[slot] + label]


@lean_kernel
def _write_advantages(
    factors: Factors,
    parts: _Parts,
    start: np.ndarray,
    cost_start: np.ndarray,
    costs: np.ndarray,
    multipliers: np.ndarray,
) -> None:
    """A subproblem keeps only what each member gains by its label. The variables take the rest at no loss."""
    for part in range(len(parts.factor)):
        label = parts.label[part]
        for member in range(start[part], start[part + 1]):
            _, least, own = _best_other(costs, cost_start[member], cost_start[member + 1], label)
            if own < least:
                slot = factors.start[parts.factor[part]] + member - start[part]
                multipliers[factors.slot_start[slot] + label] = min(least - own, parts.cost[part])
