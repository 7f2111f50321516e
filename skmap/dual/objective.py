"""The dual objective. Every lower bound that rests on multipliers is computed here, in float64."""

from typing import Any

import numpy as np

from skmap.dual.subproblems import term_oracles
from skmap.kernels.graph import LINEAR, TABLE, Graph
from skmap.kernels.indices import as_index, unsigned
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, gather_belief, gather_slot, slot_message
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import (
    DOUBLES,
    WIDTH,
    keep_loops_rolled,
    load,
    load_first,
    lowest,
    minimum,
    prefetch,
    splat,
    store_first,
    where_less,
)
from skmap.model.packing import Packed

_ERROR_PER_MULTIPLIER = 8 * float(np.finfo(float).eps)
_NEGLIGIBLE_ERROR = 1e-10  # as a share of the bound
_NARROW = 4  # a family that is truncated within this many labels is evaluated without a message
_BLOCK = 64  # variables
_AHEAD = 1024  # multipliers
_REFUSAL = "the multipliers are not finite, or do not fit the model"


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
        minima, largest = self._minima(multipliers)
        total = float(minima.sum())
        if self.oracles:
            costs = np.zeros(relaxation.n_multipliers)
            dead = relaxation.graph.unaries[self._term_labels] == np.inf
            costs[self._term_range] = np.where(dead, np.inf, -multipliers[self._term_range])
            for oracle, slots in zip(self.oracles, relaxation.term_slots, strict=True):
                total += oracle.minimum(costs[relaxation.multiplier_range(slots)], self._threads)
        return self._less_cancellation(total, multipliers, largest)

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
        # A huge reward that cannot be had lowers the floor, but excuses no error.
        if error <= _NEGLIGIBLE_ERROR * max(abs(total), min(abs(floor), self.relaxation.huge_rise)):
            return total
        return max(total - error, min(total, floor))

    def minima(self, multipliers: np.ndarray) -> np.ndarray:
        """Each variable's least reparametrised cost, then each factor's. Global terms are left out."""
        return self._minima(multipliers)[0]

    def _minima(self, multipliers: np.ndarray) -> tuple[np.ndarray, float]:
        """And the multipliers' largest magnitude. Refuses multipliers that prove nothing."""
        relaxation = self.relaxation
        if multipliers.shape != (relaxation.n_multipliers,):
            raise FloatingPointError(_REFUSAL)
        minima = np.empty(relaxation.n_variables + relaxation.n_factors)
        arguments = relaxation.graph, self.unaries_with_terms(multipliers), multipliers
        all_live, peaks = not relaxation.scale.forbids, [0.0]

        def evaluate(start: int, stop: int) -> None:
            peaks.append(_write_minima(start, stop, *arguments, all_live, minima, relaxation.workspace()))

        self._threads.split(evaluate, relaxation.n_variables, relaxation.pass_work)
        if max(peaks) == np.inf:
            raise FloatingPointError(_REFUSAL)
        return minima, max(peaks)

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
) -> float:
    """Evaluate a range of variables, and the same share of the factors.

    Returns the largest magnitude in that share of the multipliers, and gives up if it is not finite.
    """
    keep_loops_rolled()
    n_variables, n_factors, largest = len(graph.n_labels), len(graph.form), 0.0
    # Factors mostly come in the order of their variables, so a block's multipliers stay in the cache.
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        share = first * len(multipliers) // n_variables, last * len(multipliers) // n_variables
        largest = max(largest, _largest_magnitude(multipliers, share[0], share[1]))
        if largest == np.inf:
            break
        for variable in range(unsigned(first), unsigned(last)):
            minima[variable] = gather_belief(graph, unaries, multipliers, variable, workspace.belief)
        for index in range(first * n_factors // n_variables, last * n_factors // n_variables):
            factor = unsigned(index)
            form, is_plain_edge = unsigned(graph.form[factor]), all_live and factor < graph.n_edges
            widest = _NARROW if graph.kind[form] == LINEAR else _NARROW * _NARROW
            if is_plain_edge and graph.kind[form] == TABLE:
                least = _table_minimum(graph, multipliers, factor)
            elif is_plain_edge and graph.truncation[form] <= widest:
                least = _narrow_family_minimum(graph, multipliers, factor)
            else:
                least = _minimum_by_message(graph, multipliers, factor, workspace)
            minima[n_variables + factor] = least
    return largest


@inline
def _minimum_by_message(graph: Graph, multipliers: np.ndarray, factor: int, workspace: Workspace) -> float:
    slot = graph.scope_start[factor + 1] - 1
    slot_message(graph, multipliers, slot, workspace)
    gather_slot(graph, multipliers, slot, workspace.belief, as_index(0))
    count, best = graph.n_labels[graph.slot_variable[slot]], splat(np.inf, DOUBLES)
    for offset in range(0, count, WIDTH):
        # Whatever lies past the message's end meets the belief's padding of inf.
        total = load(workspace.message, offset, DOUBLES) + load(workspace.belief, offset, DOUBLES)
        best = minimum(total, best)
    return lowest(best)


@inline
def _table_minimum(graph: Graph, multipliers: np.ndarray, edge: int) -> float:
    first, second = graph.slot_start[2 * edge], graph.slot_start[2 * edge + 1]
    n_columns, table = graph.slot_start[2 * edge + 2] - second, graph.table_start[unsigned(graph.form[edge])]
    weight, best = splat(graph.weight[edge], DOUBLES), splat(np.inf, DOUBLES)
    for row in range(np.uint64(first), np.uint64(second)):
        in_row, at_first = splat(np.inf, DOUBLES), splat(multipliers[row], DOUBLES)
        for offset in range(0, n_columns, WIDTH):
            costs = weight * load_first(graph.tables, table + offset, n_columns - offset, 0.0, DOUBLES)
            at_second = load_first(multipliers, second + offset, n_columns - offset, -np.inf, DOUBLES)
            in_row = minimum(costs - at_first - at_second, in_row)
        best, table = minimum(in_row, best), table + n_columns
    return lowest(best)


@inline
def _narrow_family_minimum(graph: Graph, multipliers: np.ndarray, edge: int) -> float:
    """Try each diagonal of the table that lies below the truncation, and then all the rest at once."""
    first, second = graph.slot_start[2 * edge], graph.slot_start[2 * edge + 1]
    count, form, weight = second - first, unsigned(graph.form[edge]), graph.weight[edge]
    best = best_first = best_second = splat(np.inf, DOUBLES)
    for offset in range(0, count, WIDTH):
        at_first = _negated(multipliers, first + offset, count - offset)
        at_second = _negated(multipliers, second + offset, count - offset)
        best_first, best_second = minimum(at_first, best_first), minimum(at_second, best_second)
        best = minimum(at_first + at_second, best)
    step = distance = 1
    while distance < graph.truncation[form]:
        for offset in range(0, count - step, WIDTH):
            left, lower, upper = count - step - offset, first + offset, second + offset
            above = _negated(multipliers, lower, left) + _negated(multipliers, upper + step, left)
            below = _negated(multipliers, upper, left) + _negated(multipliers, lower + step, left)
            best = minimum(minimum(above, below) + splat(weight * distance, DOUBLES), best)
        step += 1
        distance = step if graph.kind[form] == LINEAR else step * step
    apart = lowest(best_first) + lowest(best_second) + weight * graph.truncation[form]
    return lowest(minimum(splat(apart, DOUBLES), best))


@inline
def _negated(multipliers: np.ndarray, at: int, count: int) -> Any:
    return splat(0.0, DOUBLES) - load_first(multipliers, at, count, -np.inf, DOUBLES)


@inline
def _largest_magnitude(values: np.ndarray, start: int, stop: int) -> float:
    """NaN counts as ``inf``."""
    zero = negated_peak = nan_if_broken = splat(0.0, DOUBLES)
    for at in range(start, stop, WIDTH):
        chunk = load_first(values, at, min(stop - at, WIDTH), 0.0, DOUBLES)
        prefetch(values, at + _AHEAD, DOUBLES)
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
