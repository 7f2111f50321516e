"""Orders each model's variables breadth first, and finds what it takes to eliminate them in reverse.

That order is perfect for a forest, and keeps chains of any order, cycles and ladders narrow.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.interpreter import run_kernel
from skmap.kernels.jit import inline, lean_kernel

_WIDEST = 14  # variables in a message
_ENTRY_WORK, _FACTOR_WORK = 10, 300  # of writing a table out, and of the certificate's first passes over it
_AXIS_WORK = 10
HAS_PARALLEL_EDGES = -1.0


class Plan(NamedTuple):
    """An *item* is a table: first come the factors, and then a message for each variable.

    It lies in the *bucket* of its member that comes last in the order.
    """

    first_variable: np.ndarray  # per model, and then the total
    first_factor: np.ndarray
    order: np.ndarray
    position: np.ndarray
    first_item: np.ndarray  # per variable; -1 ends a bucket
    next_item: np.ndarray  # per item
    scope_start: np.ndarray  # per item
    arity: np.ndarray
    scopes: np.ndarray
    entry_start: np.ndarray  # per item, counted from its model's first
    size: np.ndarray
    n_entries: np.ndarray  # per model
    work: np.ndarray  # per model; inf if above the limit, or HAS_PARALLEL_EDGES


def plan_for(graph: Graph, first_variable: np.ndarray, first_factor: np.ndarray, most_work: float) -> Plan:
    """``graph`` holds the models one after another, each with its edges first."""
    n_variables, n_slots, n_models = len(graph.n_labels), len(graph.slot_variable), len(first_variable) - 1
    order, position, first_item, marks = np.empty((4, n_variables), np.int64)
    next_item, scope_start, arity, entry_start, size = np.empty((5, n_variables + len(graph.form)), np.int64)
    scopes = np.empty(n_slots + (_WIDEST + 1) * n_variables, np.int32)
    items = next_item, scope_start, arity, scopes, entry_start, size
    totals = np.empty(n_models, np.int64), np.empty(n_models)
    plan = Plan(first_variable, first_factor, order, position, first_item, *items, *totals)
    run_kernel(_plan, 8 * (n_variables + n_slots), graph, plan, marks, most_work)
    return plan


@lean_kernel
def _plan(graph: Graph, plan: Plan, marks: np.ndarray, most_work: float) -> None:
    for variable in range(len(marks)):
        plan.position[variable] = plan.first_item[variable] = marks[variable] = -1
    for slot in range(len(graph.slot_variable)):
        plan.scopes[slot] = graph.slot_variable[slot]
    for model in range(len(plan.work)):
        first, last = plan.first_variable[model], plan.first_variable[model + 1]
        _order_breadth_first(graph, plan, first, last)
        n_entries, work = 0, 0.0
        for factor in range(plan.first_factor[model], plan.first_factor[model + 1]):
            plan.scope_start[factor] = graph.scope_start[factor]
            plan.arity[factor] = graph.scope_start[factor + 1] - graph.scope_start[factor]
            work += _ENTRY_WORK * _file(graph, plan, factor, n_entries, most_work) + _FACTOR_WORK
            n_entries += plan.size[factor]
        for at in range(last - 1, first - 1, -1):
            variable = plan.order[at]
            message = len(graph.form) + variable
            row_work = _gather_scope(graph, plan, variable, marks)
            if row_work == HAS_PARALLEL_EDGES or work + row_work > most_work:
                work = HAS_PARALLEL_EDGES if row_work == HAS_PARALLEL_EDGES else np.inf
                break
            work += row_work * _file(graph, plan, message, n_entries, most_work)
            n_entries += plan.size[message]
        plan.n_entries[model], plan.work[model] = n_entries, work if work <= most_work else np.inf


@inline
def _order_breadth_first(graph: Graph, plan: Plan, first: int, last: int) -> None:
    seed = tail = first
    for head in range(first, last):
        if head == tail:
            while plan.position[seed] >= 0:
                seed += 1
            plan.order[tail], plan.position[seed] = seed, tail
            tail += 1
        variable = plan.order[head]
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            factor = graph.slot_factor[graph.node_slots[at]]
            for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                member = graph.slot_variable[slot]
                if plan.position[member] < 0:
                    plan.order[tail], plan.position[member] = member, tail
                    tail += 1


@inline
def _file(graph: Graph, plan: Plan, item: int, entry_start: int, most_size: float) -> float:
    """Put an item into its bucket, and return its size."""
    size, latest = 1.0, -1
    for at in range(plan.scope_start[item], plan.scope_start[item] + plan.arity[item]):
        size *= graph.n_labels[plan.scopes[at]]
        latest = plan.position[plan.scopes[at]] if plan.position[plan.scopes[at]] > latest else latest
    if latest >= 0:
        plan.next_item[item], plan.first_item[plan.order[latest]] = plan.first_item[plan.order[latest]], item
    plan.entry_start[item], plan.size[item] = entry_start, size if size < most_size else most_size
    return size


@inline
def _gather_scope(graph: Graph, plan: Plan, variable: int, marks: np.ndarray) -> float:
    """Give a variable's message the others in its bucket. Returns the work for each of its entries."""
    message, count = len(graph.form) + variable, graph.n_labels[variable]
    start = stop = len(graph.slot_variable) + (_WIDEST + 1) * variable
    item, work = plan.first_item[variable], 2.0 * count + _AXIS_WORK
    while item >= 0:
        work += count + _AXIS_WORK * plan.arity[item]
        is_edge = item < len(graph.form) and plan.arity[item] == 2
        for at in range(plan.scope_start[item], plan.scope_start[item] + plan.arity[item]):
            member = plan.scopes[at]
            if member == variable:
                continue
            if marks[member] >> 1 != variable:
                plan.scopes[stop], stop = member, stop + 1
                if stop - start > _WIDEST:
                    return np.inf
            elif is_edge and marks[member] & 1:
                return HAS_PARALLEL_EDGES
            marks[member] = 2 * variable + is_edge
        item = plan.next_item[item]
    plan.scope_start[message], plan.arity[message] = start, stop - start
    return work
