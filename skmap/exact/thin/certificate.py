"""Looks for multipliers that prove a thin model's known optimum, by sequential message passing.

On a forest the first sweep finds them. No cost far above the optimum matters, so messages are cut off there,
which keeps ``inf`` and huge costs out of the multipliers.
"""

import numpy as np

from skmap.exact.thin.elimination import Scratch, least, level
from skmap.exact.thin.plan import Plan
from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline

_CLOSED = 1e-10  # a gap, as a share of the levelled optimum
_LEAST_GAIN = 0.02  # the share of the gap that two sweeps must close


@inline
def certify(
    graph: Graph,
    plan: Plan,
    model: int,
    scratch: Scratch,
    optimum: float,
    most_sweeps: int,
    multipliers: np.ndarray,
) -> bool:
    """Improve ``multipliers``, which start at 0. Returns whether they prove the optimum."""
    first, last, gap = plan.first_variable[model], plan.first_variable[model + 1], np.inf
    for sweep in range(most_sweeps):
        direction = 1 if sweep % 2 else -1
        for step in range(last - first):
            variable = plan.order[first + step if direction > 0 else last - 1 - step]
            _update(graph, plan, variable, direction, sweep == 0, 2 * optimum, scratch, multipliers)
        if direction < 0:
            before, gap = gap, optimum - _bound(graph, plan, model, scratch, multipliers)
            if gap <= _CLOSED * optimum or gap > (1 - _LEAST_GAIN) * before:
                break
    return gap <= _CLOSED * optimum


@inline
def _update(
    graph: Graph,
    plan: Plan,
    variable: int,
    direction: int,
    hands_on_all: bool,
    ceiling: float,
    scratch: Scratch,
    multipliers: np.ndarray,
) -> None:
    """Take in the factors that the sweep has met, and share the belief among those that it meets again."""
    count, row, n_behind, n_ahead = as_index(graph.n_labels[variable]), scratch.row, 0, 0
    for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
        slot = as_index(graph.node_slots[at])
        n_ahead += _leads(graph, plan, slot, direction)
        if _leads(graph, plan, slot, -direction):
            n_behind += 1
            _write_min_marginals(graph, plan, slot, scratch, multipliers)
            level(row, as_index(0), count)
            for label in range(count):
                multipliers[np.uint64(graph.slot_start[slot] + label)] = (
                    row[label] if row[label] < ceiling else ceiling
                )
    _write_belief(graph, variable, scratch, multipliers)
    level(row, as_index(0), count)
    n_shares = n_ahead if hands_on_all or n_ahead > n_behind else n_behind
    for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
        slot = as_index(graph.node_slots[at])
        for label in range(count if _leads(graph, plan, slot, direction) else 0):
            belief = row[label] if row[label] < ceiling else ceiling
            multipliers[np.uint64(graph.slot_start[slot] + label)] -= belief / n_shares


@inline
def _leads(graph: Graph, plan: Plan, slot: int, direction: int) -> bool:
    """Whether the slot's factor has a member further on in that direction."""
    factor, own = graph.slot_factor[slot], plan.position[graph.slot_variable[slot]]
    leads = False
    for other in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
        leads |= direction * (plan.position[graph.slot_variable[other]] - own) > 0
    return leads


@inline
def _bound(graph: Graph, plan: Plan, model: int, scratch: Scratch, multipliers: np.ndarray) -> float:
    total = 0.0
    for variable in range(plan.first_variable[model], plan.first_variable[model + 1]):
        _write_belief(graph, variable, scratch, multipliers)
        total += least(scratch.row, as_index(0), as_index(graph.n_labels[variable]))
    for factor in range(plan.first_factor[model], plan.first_factor[model + 1]):
        slot = as_index(graph.scope_start[factor + 1] - 1)
        _write_min_marginals(graph, plan, slot, scratch, multipliers)
        start, count = graph.slot_start[slot], graph.slot_start[slot + 1] - graph.slot_start[slot]
        for label in range(count):
            scratch.row[label] -= multipliers[np.uint64(start + label)]
        total += least(scratch.row, as_index(0), count)
    return total


@inline
def _write_belief(graph: Graph, variable: int, scratch: Scratch, multipliers: np.ndarray) -> None:
    for label in range(graph.n_labels[variable]):
        scratch.row[label] = scratch.unaries[np.uint64(graph.label_start[variable] + label)]
    for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
        start = graph.slot_start[graph.node_slots[at]]
        for label in range(graph.n_labels[variable]):
            scratch.row[label] += multipliers[np.uint64(start + label)]


@inline
def _write_min_marginals(
    graph: Graph, plan: Plan, slot: int, scratch: Scratch, multipliers: np.ndarray
) -> None:
    """Of the slot's factor, less the multipliers of its other slots."""
    factor, row = graph.slot_factor[slot], scratch.row
    last_slot = graph.scope_start[factor + 1] - 1
    last_start, n_columns = graph.slot_start[last_slot], graph.n_labels[graph.slot_variable[last_slot]]
    for label in range(graph.slot_start[slot + 1] - graph.slot_start[slot]):
        row[label] = np.inf
    for line in range(plan.size[factor] // n_columns):
        taken, own_label, rest = 0.0, 0, line
        for other in range(last_slot - 1, graph.scope_start[factor] - 1, -1):
            count = graph.n_labels[graph.slot_variable[other]]
            label, rest = (rest, 0) if rest < count else (rest % count, rest // count)
            own_label = label if other == slot else own_label
            taken += 0.0 if other == slot else multipliers[graph.slot_start[other] + label]
        start = plan.entry_start[factor] + line * n_columns
        if slot == last_slot:
            for label in range(n_columns):
                cost = scratch.entries[np.uint64(start + label)] - taken
                row[label] = cost if cost < row[label] else row[label]
            continue
        best = np.inf
        for label in range(n_columns):
            cost = scratch.entries[np.uint64(start + label)] - multipliers[np.uint64(last_start + label)]
            best = cost if cost < best else best
        row[own_label] = best - taken if best - taken < row[own_label] else row[own_label]
