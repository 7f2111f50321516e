"""Carries out a plan of elimination, and reads the best labels back."""

from typing import NamedTuple

import numpy as np

from skmap.exact.elimination.planning import MOST_NEIGHBOURS, Plan
from skmap.kernels.graph import Graph, factor_cost
from skmap.kernels.jit import inline, lean_kernel

_LEAST_RUN = 32  # entries in the innermost loop over a table
# Ctrl-C and the clock are seen between calls.
_ENTRIES_PER_CALL = 2**23


class Costs(NamedTuple):
    """The energy to minimise: ``unaries``, and ``min(cost - floor, cap)`` for each factor."""

    unaries: np.ndarray
    floor: np.ndarray
    cap: float


class Choices(NamedTuple):
    """Variable ``v`` may take ``sizes[v]`` labels, which ``labels`` lists from ``label_start[v]`` on."""

    sizes: np.ndarray  # int32
    labels: np.ndarray  # int32


class Buckets(NamedTuple):
    """For each step of a plan, the least cost and the best choice given the variables of its scope."""

    order: np.ndarray
    scope_start: np.ndarray
    scopes: np.ndarray
    table_start: np.ndarray
    minima: np.ndarray
    best: np.ndarray
    parent: np.ndarray  # the later step that takes the table in; beyond the last if none does


class _Scratch(NamedTuple):
    first_child: np.ndarray
    next_child: np.ndarray
    table: np.ndarray  # one step's: the variable's own axis first, then its scope
    factor: np.ndarray
    own: np.ndarray  # what depends on the step's variable alone
    offsets: np.ndarray
    axes: np.ndarray
    members: np.ndarray
    digits: np.ndarray


def eliminate(
    graph: Graph, costs: Costs, choices: Choices, plan: Plan, step: np.ndarray, labels: np.ndarray
) -> Buckets:
    """``step`` holds each variable's place in the plan, more for those that stay, and -1 for those
    that are fixed to their ``labels``. The other ``labels`` are overwritten.
    """
    count, (total, largest, left_behind) = len(plan.order), map(int, plan.totals)
    is_open = step[plan.scopes] >= 0
    scope_start = np.concatenate(([0], is_open.cumsum()))[plan.scope_start]
    tables = np.zeros(count + 1, np.int64), np.empty(left_behind), np.empty(left_behind, np.int32)
    buckets = Buckets(plan.order, scope_start, plan.scopes[is_open], *tables, np.empty(count, np.int32))
    first_child, next_child = np.full((2, count), -1, np.int32)
    table, factor, own = np.empty((3, largest))
    axes, members, digits = np.empty((3, MOST_NEIGHBOURS + 1), np.int32)
    offsets = np.empty(largest + 1, np.int32)
    scratch = _Scratch(first_child, next_child, table, factor, own, offsets, axes, members, digits)
    index = 0
    while index < count:
        index = _eliminate(
            graph, costs, choices, step, labels, buckets, scratch, index, min(total, _ENTRIES_PER_CALL)
        )
    return buckets


@lean_kernel
def write_best_labels(
    label_start: np.ndarray, choices: Choices, buckets: Buckets, labels: np.ndarray
) -> None:
    """Label the eliminated variables. Those that stayed must have had all their labels as choices."""
    for index in range(len(buckets.order) - 1, -1, -1):
        entry = 0
        for at in range(buckets.scope_start[index], buckets.scope_start[index + 1]):
            entry = entry * choices.sizes[buckets.scopes[at]] + labels[buckets.scopes[at]]
        labels[buckets.order[index]] = buckets.best[buckets.table_start[index] + entry]
    for index in range(len(buckets.order)):
        variable = buckets.order[index]
        labels[variable] = choices.labels[label_start[variable] + labels[variable]]


@lean_kernel
def _eliminate(
    graph: Graph,
    costs: Costs,
    choices: Choices,
    step: np.ndarray,
    labels: np.ndarray,
    buckets: Buckets,
    scratch: _Scratch,
    index: int,
    n_entries: int,
) -> int:
    """Take steps from ``index`` on, until their tables had ``n_entries``; return the next step."""
    sizes = choices.sizes
    while index < len(buckets.order) and n_entries > 0:
        variable, parent = buckets.order[index], len(buckets.order)
        scratch.axes[0], n_axes, size = variable, 1, 1
        for at in range(buckets.scope_start[index], buckets.scope_start[index + 1]):
            other = buckets.scopes[at]
            scratch.axes[n_axes], n_axes, size = other, n_axes + 1, size * sizes[other]
            parent = step[other] if step[other] < parent else parent
        axes, table = scratch.axes[:n_axes], scratch.table[: size * sizes[variable]]
        for entry in range(len(table)):
            table[entry] = 0.0
        first = graph.label_start[variable]
        for choice in range(sizes[variable]):
            scratch.own[choice] = costs.unaries[first + choices.labels[first + choice]]
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            factor = graph.slot_factor[graph.node_slots[at]]
            n_members = _tabulate(graph, costs, choices, step, labels, factor, index, scratch)
            if n_members == 1:
                for choice in range(sizes[variable]):
                    scratch.own[choice] += scratch.factor[choice]
            elif n_members:
                _add(table, axes, scratch.factor, scratch.members[:n_members], sizes, scratch.offsets)
        child = scratch.first_child[index]
        while child >= 0:
            scope = buckets.scopes[buckets.scope_start[child] : buckets.scope_start[child + 1]]
            _add(table, axes, buckets.minima[buckets.table_start[child] :], scope, sizes, scratch.offsets)
            child = scratch.next_child[child]
        start = buckets.table_start[index]
        _minimise(table, scratch.own, buckets.minima[start : start + size], buckets.best[start:])
        buckets.table_start[index + 1], buckets.parent[index] = start + size, parent
        if parent < len(buckets.order):
            scratch.next_child[index], scratch.first_child[parent] = scratch.first_child[parent], index
        index, n_entries = index + 1, n_entries - len(table)
    return index


@inline
def _tabulate(
    graph: Graph,
    costs: Costs,
    choices: Choices,
    step: np.ndarray,
    labels: np.ndarray,
    factor: int,
    index: int,
    scratch: _Scratch,
) -> int:
    """Write a factor's costs over the choices of its open variables, and return how many those are.

    Returns 0 for a factor that an earlier step than ``index`` has taken in.
    """
    n_members = 0
    for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
        if 0 <= step[graph.slot_variable[slot]] < index:
            return 0
    for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
        variable = graph.slot_variable[slot]
        if step[variable] >= 0:
            scratch.members[n_members], scratch.digits[n_members] = variable, 0
            labels[variable] = choices.labels[graph.label_start[variable]]
            n_members += 1
    entry = axis = 0
    while axis >= 0:
        cost = factor_cost(graph, factor, labels) - costs.floor[factor]
        scratch.factor[entry] = cost if cost < costs.cap else costs.cap
        entry, axis = entry + 1, n_members - 1
        while axis >= 0:
            variable, digit = scratch.members[axis], scratch.digits[axis] + 1
            digit = digit if digit < choices.sizes[variable] else 0
            scratch.digits[axis], labels[variable] = (
                digit,
                choices.labels[graph.label_start[variable] + digit],
            )
            if digit:
                break
            axis -= 1
    return n_members


@inline
def _add(
    table: np.ndarray,
    axes: np.ndarray,
    source: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Add a table on ``members`` to one on ``axes``, which include them in any order.

    An entry's place in ``source`` is the sum of two offsets: one for the last axes, one for the others.
    """
    start, count, offsets[0] = 0, 1, 0
    for axis in range(len(axes) - 1, -1, -1):
        if start == 0 and count >= _LEAST_RUN and sizes[axes[axis]] > 1:
            start, offsets[count], count = count, 0, 1
        stride = 0
        for member in range(len(members)):
            stride = 1 if members[member] == axes[axis] else stride * sizes[members[member]]
        for at in range(start, start + count * (sizes[axes[axis]] - 1)):
            offsets[np.uint64(at + count)] = offsets[np.uint64(at)] + stride
        count *= sizes[axes[axis]]
    run = start if start else count
    for row in range(count if start else 1):
        base = offsets[start + row]
        for at in range(run):
            table[np.uint64(row * run + at)] += source[np.uint64(base + offsets[np.uint64(at)])]


@inline
def _minimise(table: np.ndarray, own: np.ndarray, minima: np.ndarray, best: np.ndarray) -> None:
    """Minimise over the first axis. Of equal choices, the first wins."""
    size = len(minima)
    for entry in range(size):
        minima[entry], best[entry] = np.inf, 0
    for choice in range(len(table) // size):
        own_cost = own[choice]
        for entry in range(size):
            cost, lowest = table[np.uint64(choice * size + entry)] + own_cost, minima[entry]
            minima[entry], best[entry] = (
                (cost if cost < lowest else lowest),
                (choice if cost < lowest else best[entry]),
            )
