"""The dual objective. Every lower bound that rests on multipliers is computed here, in float64."""

from typing import Any

import numpy as np

from skmap.dual.subproblems import term_oracles
from skmap.kernels.graph import LINEAR, TABLE, Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, gather_belief, gather_slot, slot_message
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import (
    DOUBLES,
    WIDTH,
    load,
    load_first,
    lowest,
    minimum,
    splat,
    store_first,
    where_less,
)
from skmap.model.packing import Packed

_ERROR_PER_MULTIPLIER = 8 * float(np.finfo(float).eps)
_NEGLIGIBLE_ERROR = 1e-10  # as a share of the bound
_NARROW = 4  # a family that is truncated within this many labels is evaluated without a message


class DualObjective:
    """Evaluates multipliers on one relaxation. They may be float32 or float64."""

    def __init__(self, relaxation: Packed, threads: Threads) -> None:
        self.relaxation = relaxation
        self.oracles = term_oracles(relaxation)
        self.work = relaxation.pass_work + sum(oracle.bound_work for oracle in self.oracles)
        self._threads = threads
        term_slots = range(relaxation.graph.scope_start[-1], len(relaxation.graph.slot_variable))
        self._term_range = relaxation.multiplier_range(term_slots)
        self._term_labels = relaxation.slot_labels(term_slots) if term_slots else np.empty(0, int)

    def __call__(self, multipliers: np.ndarray) -> float:
        """The lower bound that ``multipliers`` prove, without the model's constant."""
        relaxation = self.relaxation
        largest = self._largest(multipliers)
        total = float(self._minima(multipliers).sum())
        if self.oracles:
            costs = np.zeros(relaxation.n_multipliers)
            dead = relaxation.graph.unaries[self._term_labels] == np.inf
            costs[self._term_range] = np.where(dead, np.inf, -multipliers[self._term_range])
            for oracle, slots in zip(self.oracles, relaxation.term_slots, strict=True):
                total += oracle.minimum(costs[relaxation.multiplier_range(slots)], self._threads)
        return self._less_cancellation(total, multipliers, largest)

    def _largest(self, multipliers: np.ndarray) -> float:
        """The largest magnitude. Refuses multipliers that prove nothing."""
        peaks = [0.0]

        def scan(start: int, stop: int) -> None:
            peaks.append(_largest_magnitude(multipliers[start:stop]))

        if multipliers.shape == (self.relaxation.n_multipliers,):
            self._threads.split(scan, len(multipliers), len(multipliers) / 4)
            if max(peaks) < np.inf:
                return max(peaks)
        raise FloatingPointError("the multipliers are not finite, or do not fit the model")

    def _less_cancellation(self, total: float, multipliers: np.ndarray, largest: float) -> float:
        """Lower ``total`` by its rounding error, where large multipliers that cancel make that matter.

        Only the errors at an optimal labeling can make a bound wrong, so each label answers for its own.
        """
        graph = self.relaxation.graph
        if _ERROR_PER_MULTIPLIER * largest * len(graph.slot_variable) <= _NEGLIGIBLE_ERROR * abs(total):
            return total
        multipliers = multipliers.astype(np.float64, copy=False)
        costs, first = self.node_costs(multipliers), graph.label_start[:-1]
        errors = self._added(np.zeros(len(costs)), _ERROR_PER_MULTIPLIER * np.abs(multipliers))
        error = float((np.minimum.reduceat(costs, first) - np.minimum.reduceat(costs - errors, first)).sum())
        floor = self.relaxation.scale.floor
        if error <= _NEGLIGIBLE_ERROR * max(abs(total), abs(floor)):
            return total
        return max(total - error, min(total, floor))

    def minima(self, multipliers: np.ndarray) -> np.ndarray:
        """Each variable's least reparametrised cost, then each factor's. Global terms are left out."""
        self._largest(multipliers)
        return self._minima(multipliers)

    def _minima(self, multipliers: np.ndarray) -> np.ndarray:
        relaxation, unaries = self.relaxation, self.unaries_with_terms(multipliers)
        graph = relaxation.graph
        all_live = bool((graph.kind != TABLE).any()) and not relaxation.scale.forbids  # only families ask
        minima = np.empty(relaxation.n_variables + relaxation.n_factors)

        def evaluate(start: int, stop: int) -> None:
            _write_minima(start, stop, graph, unaries, multipliers, all_live, minima, relaxation.workspace())

        self._threads.split(evaluate, relaxation.n_variables, relaxation.pass_work)
        return minima

    def unaries_with_terms(self, multipliers: np.ndarray) -> np.ndarray:
        """The unaries plus the multipliers of the global terms. Do not write to the result."""
        return self._with_terms(self.relaxation.graph.unaries, multipliers)

    def _with_terms(self, unaries: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        if not len(self._term_labels):
            return unaries
        return unaries + np.bincount(self._term_labels, multipliers[self._term_range], len(unaries))

    def node_costs(self, multipliers: np.ndarray) -> np.ndarray:
        """The reparametrised unaries: the model's own plus all multipliers."""
        return self._added(self.relaxation.graph.unaries, multipliers)

    def _added(self, unaries: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        graph = self.relaxation.graph
        costs, belief = np.empty(len(graph.unaries)), self.relaxation.workspace().belief
        _write_node_costs(graph, self._with_terms(unaries, multipliers), multipliers, costs, belief)
        return costs


@lean_kernel
def _write_minima(
    start: int,
    stop: int,
    graph: Graph,
    unaries: np.ndarray,
    multipliers: np.ndarray,
    all_live: bool,
    minima: np.ndarray,
    workspace: Workspace,
) -> None:
    """Evaluate a range of variables, and the same share of the factors."""
    n_variables, n_factors = len(graph.n_labels), len(graph.form)
    if not n_variables:
        return
    for variable in range(start, stop):
        minima[variable] = gather_belief(graph, unaries, multipliers, variable, workspace.belief)
    for factor in range(start * n_factors // n_variables, stop * n_factors // n_variables):
        form = graph.form[factor]
        if (
            all_live
            and graph.kind[form] != TABLE
            and graph.truncation[form] <= (_NARROW if graph.kind[form] == LINEAR else _NARROW * _NARROW)
        ):
            minima[n_variables + factor] = _narrow_family_minimum(graph, multipliers, factor)
            continue
        slot = graph.scope_start[factor + 1] - 1
        slot_message(graph, multipliers, slot, workspace)
        gather_slot(graph, multipliers, slot, workspace.belief, as_index(0))
        count, best = graph.n_labels[graph.slot_variable[slot]], splat(np.inf, DOUBLES)
        for offset in range(0, count, WIDTH):
            # Whatever lies past the message's end meets the belief's padding of inf.
            total = load(workspace.message, offset, DOUBLES) + load(workspace.belief, offset, DOUBLES)
            best = minimum(total, best)
        minima[n_variables + factor] = lowest(best)


@inline
def _narrow_family_minimum(graph: Graph, multipliers: np.ndarray, edge: int) -> float:
    """Try each diagonal of the table that lies below the truncation, and then all the rest at once."""
    first, second = graph.slot_start[2 * edge], graph.slot_start[2 * edge + 1]
    count, form, weight = second - first, graph.form[edge], graph.weight[edge]
    best = best_first = best_second = splat(np.inf, DOUBLES)
    for offset in range(0, count, WIDTH):
        at_first = _negated(multipliers, first + offset, count - offset)
        at_second = _negated(multipliers, second + offset, count - offset)
        best_first, best_second = minimum(at_first, best_first), minimum(at_second, best_second)
        best = minimum(at_first + at_second, best)
        step = distance = 1
        while distance < graph.truncation[form]:
            left = count - offset - step
            above = at_first + _negated(multipliers, second + offset + step, left)
            below = at_second + _negated(multipliers, first + offset + step, left)
            best = minimum(minimum(above, below) + splat(weight * distance, DOUBLES), best)
            step += 1
            distance = step if graph.kind[form] == LINEAR else step * step
    apart = lowest(best_first) + lowest(best_second) + weight * graph.truncation[form]
    return apart if apart < lowest(best) else lowest(best)


@inline
def _negated(multipliers: np.ndarray, at: int, count: int) -> Any:
    return splat(0.0, DOUBLES) - load_first(multipliers, at, count, -np.inf, DOUBLES)


@lean_kernel
def _largest_magnitude(values: np.ndarray) -> float:
    """NaN counts as ``inf``."""
    zero = negated_peak = nan_if_broken = splat(0.0, DOUBLES)
    for at in range(0, len(values), WIDTH):
        chunk = load_first(values, at, min(len(values) - at, WIDTH), 0.0, DOUBLES)
        negated_peak = minimum(minimum(chunk, zero - chunk), negated_peak)
        nan_if_broken = nan_if_broken + zero * chunk
    return -lowest(where_less(nan_if_broken, splat(1.0, DOUBLES), negated_peak, splat(-np.inf, DOUBLES)))


@lean_kernel
def _write_node_costs(
    graph: Graph, unaries: np.ndarray, multipliers: np.ndarray, costs: np.ndarray, belief: np.ndarray
) -> None:
    for variable in range(len(graph.n_labels)):
        gather_belief(graph, unaries, multipliers, variable, belief)
        count = graph.n_labels[variable]
        for offset in range(0, count, WIDTH):
            store_first(
                costs, graph.label_start[variable] + offset, count - offset, load(belief, offset, DOUBLES)
            )
