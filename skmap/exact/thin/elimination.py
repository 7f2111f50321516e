"""Finds the optimum of one thin model, on costs that are measured from each term's own minimum."""

from typing import NamedTuple

import numpy as np

from skmap.exact.thin.plan import Plan
from skmap.kernels.graph import LINEAR, TABLE, Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline

_DWARFED = 1e-7  # a share of the levelled optimum, whose rounding errors are then 1e-9 of such a cost
_MOST_LIFT = 100  # in sizes of the costs paid; its rounding errors are then 1e-14 of those


class Scratch(NamedTuple):
    unaries: np.ndarray  # of all models, laid out like the graph's
    entries: np.ndarray  # of the present model's items
    row: np.ndarray  # a value for each label of one variable


@inline
def write_levelled_costs(graph: Graph, plan: Plan, model: int, scratch: Scratch) -> float:
    """Returns the sum of the minima's sizes. The levelled costs are free of constants, however huge."""
    size = 0.0
    for variable in range(plan.first_variable[model], plan.first_variable[model + 1]):
        start, stop = graph.label_start[variable], graph.label_start[variable + 1]
        for at in range(np.uint64(start), np.uint64(stop)):
            scratch.unaries[at] = graph.unaries[at]
        size += abs(level(scratch.unaries, start, stop))
    for factor in range(plan.first_factor[model], plan.first_factor[model + 1]):
        start, form, weight = plan.entry_start[factor], graph.form[factor], graph.weight[factor]
        if graph.kind[form] == TABLE:
            source = graph.table_start[form]
            for entry in range(plan.size[factor]):
                scratch.entries[np.uint64(start + entry)] = weight * graph.tables[np.uint64(source + entry)]
            size += abs(level(scratch.entries, start, start + plan.size[factor]))
            continue
        count, truncation = (
            graph.n_labels[graph.slot_variable[graph.scope_start[factor]]],
            graph.truncation[form],
        )
        for row in range(count):
            for column in range(count):
                distance = float(
                    abs(row - column) if graph.kind[form] == LINEAR else (row - column) * (row - column)
                )
                cost = weight * (distance if distance < truncation else truncation)
                scratch.entries[np.uint64(start + row * count + column)] = cost
    return size


@inline
def least(values: np.ndarray, start: int, stop: int) -> float:
    # Two chains of comparisons, since each must wait for the one before it.
    lower, upper = values[np.uint64(start)], values[np.uint64(stop - 1)]
    for offset in range((stop - start) // 2):
        left, right = values[np.uint64(start + 2 * offset)], values[np.uint64(start + 2 * offset + 1)]
        lower, upper = left if left < lower else lower, right if right < upper else upper
    return lower if lower < upper else upper


@inline
def level(values: np.ndarray, start: int, stop: int) -> float:
    """Subtract their minimum, and return it; unless all are forbidden."""
    low = least(values, start, stop)
    low = low if low < np.inf else 0.0
    for at in range(np.uint64(start), np.uint64(stop)):
        values[at] -= low
    return low


@inline
def eliminate(graph: Graph, plan: Plan, model: int, scratch: Scratch, labels: np.ndarray) -> float:
    """Write an optimal labeling, and return its levelled energy."""
    first, last, optimum = plan.first_variable[model], plan.first_variable[model + 1], 0.0
    for variable in range(first, last):
        labels[variable] = 0
    for at in range(last - 1, first - 1, -1):
        variable = plan.order[at]
        message, count = len(graph.form) + variable, as_index(graph.n_labels[variable])
        start, scope = plan.entry_start[message], plan.scope_start[message]
        for entry in range(plan.size[message]):
            _write_row(graph, plan, variable, scratch, labels)
            scratch.entries[start + entry] = least(scratch.row, as_index(0), count)
            for axis in range(scope + plan.arity[message] - 1, scope - 1, -1):
                member = plan.scopes[axis]
                labels[member] += 1
                if labels[member] < graph.n_labels[member]:
                    break
                labels[member] = 0
        optimum += level(scratch.entries, start, start + plan.size[message])
        if not plan.arity[message]:
            optimum += scratch.entries[start]  # 0, or inf
    for at in range(first, last):
        variable, best = plan.order[at], 0
        _write_row(graph, plan, variable, scratch, labels)
        for label in range(graph.n_labels[variable]):
            best = label if scratch.row[label] < scratch.row[best] else best
        labels[variable] = best
    return optimum


@inline
def blurs_the_costs(graph: Graph, plan: Plan, model: int, scratch: Scratch, optimum: float) -> bool:
    """Whether a huge cost that must be paid dwarfs many terms, going by one entry of each."""
    first, last = plan.first_variable[model], plan.first_variable[model + 1]
    n_dwarfed = n_terms = 0
    for term in range(first, last + plan.first_factor[model + 1] - plan.first_factor[model]):
        if term < last:
            values, start, stop = scratch.unaries, graph.label_start[term], graph.label_start[term + 1]
        else:
            factor = plan.first_factor[model] + term - last
            values, start = scratch.entries, plan.entry_start[factor]
            stop = start + plan.size[factor]
        for at in range(start, stop):
            if 0 < values[at] < np.inf:
                n_terms, n_dwarfed = n_terms + 1, n_dwarfed + (values[at] < _DWARFED * optimum)
                break
    return n_dwarfed > 0.1 * n_terms


@inline
def has_lost_digits(graph: Graph, plan: Plan, model: int, optimum: float, paid_size: float) -> bool:
    """Whether a huge reward that cannot be had has lifted the levelled costs far above those paid."""
    if optimum <= _MOST_LIFT * paid_size:
        return False
    first, last = (
        graph.label_start[plan.first_variable[model]],
        graph.label_start[plan.first_variable[model + 1]],
    )
    has_lost = _has_dwarfed(graph.unaries, first, last, 1.0, optimum)
    for factor in range(plan.first_factor[model], plan.first_factor[model + 1]):
        form, weight = graph.form[factor], abs(graph.weight[factor])
        has_lost |= graph.kind[form] != TABLE and weight < _DWARFED * optimum
        has_lost |= _has_dwarfed(
            graph.tables, graph.table_start[form], graph.table_start[form + 1], weight, optimum
        )
    return has_lost


@inline
def _has_dwarfed(values: np.ndarray, start: int, stop: int, weight: float, optimum: float) -> bool:
    found = False
    for at in range(start, stop):
        found |= 0 < weight * abs(values[at]) < _DWARFED * optimum
    return found


@inline
def _write_row(graph: Graph, plan: Plan, variable: int, scratch: Scratch, labels: np.ndarray) -> None:
    """What each label of a variable costs in its bucket, given the others' labels. Its own must be 0."""
    count, first, item = graph.n_labels[variable], graph.label_start[variable], plan.first_item[variable]
    for label in range(count):
        scratch.row[label] = scratch.unaries[np.uint64(first + label)]
    while item >= 0:
        entry = stride = 0
        for axis in range(plan.scope_start[item], plan.scope_start[item] + plan.arity[item]):
            member = np.uint32(plan.scopes[np.uint64(axis)])
            entry = entry * graph.n_labels[member] + labels[member]
            stride = 1 if member == variable else stride * graph.n_labels[member]
        entry += plan.entry_start[item]
        for label in range(count):
            scratch.row[label] += scratch.entries[np.uint64(entry + label * stride)]
        item = plan.next_item[item]
