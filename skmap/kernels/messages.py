"""Min-plus messages from a factor to one of its variables, in float64 on the model's own costs.

Multipliers are always finite. Dead labels take no part in any minimum.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.envelopes import spread
from skmap.kernels.graph import LINEAR, TABLE, Graph
from skmap.kernels.indices import as_index, unsigned
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import DOUBLES, WIDTH, load, load_first, lowest, minimum, splat, store, where_less


class Workspace(NamedTuple):
    """One thread's scratch arrays, with room for whole vectors past the last label."""

    message: np.ndarray  # what the functions below compute
    incoming: np.ndarray  # a cost per label for each slot of one factor, run together
    belief: np.ndarray  # free for the caller
    spare: np.ndarray


def workspace_sizes(graph: Graph) -> tuple[int, ...]:
    labels = int(graph.n_labels.max(initial=1)) + WIDTH
    incoming, spare = 2 * labels, 3 * labels
    if len(graph.form) > graph.n_edges:
        incoming += int(np.diff(graph.slot_start[graph.scope_start[graph.n_edges :]]).max())
        spare += int(np.diff(graph.table_start).max())
    return labels, incoming, labels, spare


@inline
def least(values: np.ndarray, at: int, count: int) -> float:
    """``min(values[at : at + count])``."""
    best = splat(np.inf, DOUBLES)
    for offset in range(0, count, WIDTH):
        best = minimum(load_first(values, at + offset, count - offset, np.inf, DOUBLES), best)
    return lowest(best)


@inline
def gather_slot(graph: Graph, multipliers: np.ndarray, slot: int, target: np.ndarray, at: int) -> None:
    """Write a slot's negated multipliers to ``target[at:]``, with ``inf`` for dead labels and padding."""
    variable, infinite = unsigned(graph.slot_variable[unsigned(slot)]), splat(np.inf, DOUBLES)
    count, first = graph.n_labels[variable], graph.slot_start[unsigned(slot)]
    for offset in range(0, count, WIDTH):
        unary = load_first(
            graph.unaries, graph.label_start[variable] + offset, count - offset, np.inf, DOUBLES
        )
        moved = load_first(multipliers, first + offset, count - offset, 0.0, DOUBLES)
        store(target, at + offset, where_less(unary, infinite, splat(0.0, DOUBLES) - moved, infinite))


@inline
def edge_message(graph: Graph, slot: int, message: np.ndarray, source: np.ndarray, spare: np.ndarray) -> None:
    """``message[b] = min(source[a] + cost(a, b))``, for the labels ``b`` at this slot of an edge.

    ``source`` holds the other end's costs, padded with ``inf`` to whole vectors.
    """
    edge, infinite = unsigned(slot >> 1), splat(np.inf, DOUBLES)
    form, weight = unsigned(graph.form[edge]), splat(graph.weight[edge], DOUBLES)
    n_targets = graph.n_labels[unsigned(graph.slot_variable[unsigned(slot)])]
    n_sources = graph.n_labels[unsigned(graph.slot_variable[unsigned(slot ^ 1)])]
    table = graph.table_start[form]
    if graph.kind[form] != TABLE:
        best = infinite
        for offset in range(0, n_targets, WIDTH):
            best = minimum(load(source, offset, DOUBLES), best)
            store(message, offset, load(source, offset, DOUBLES))
        size, truncation = (n_targets + WIDTH - 1) & -WIDTH, graph.truncation[form]
        spread(message, size, graph.kind[form], truncation, graph.weight[edge], spare, DOUBLES)
        cap = splat(lowest(best) + graph.weight[edge] * truncation, DOUBLES)
        for offset in range(0, n_targets, WIDTH):
            store(message, offset, minimum(load(message, offset, DOUBLES), cap))
    elif slot & 1:
        for offset in range(0, n_targets, WIDTH):
            best = infinite
            for row in range(n_sources):
                costs = load_first(
                    graph.tables, table + row * n_targets + offset, n_targets - offset, 0.0, DOUBLES
                )
                best = minimum(weight * costs + splat(source[row], DOUBLES), best)
            store(message, offset, best)
    else:
        for row in range(n_targets):
            best = infinite
            for offset in range(0, n_sources, WIDTH):
                costs = load_first(
                    graph.tables, table + row * n_sources + offset, n_sources - offset, 0.0, DOUBLES
                )
                best = minimum(weight * costs + load(source, offset, DOUBLES), best)
            message[row] = lowest(best)


@inline
def add_edge_costs(graph: Graph, slot: int, other_label: int, costs: np.ndarray) -> None:
    """Add to ``costs`` what each label at this slot of an edge pays, given the other end's label."""
    edge = slot >> 1
    form, weight = graph.form[edge], graph.weight[edge]
    count = graph.n_labels[graph.slot_variable[slot]]
    if graph.kind[form] == TABLE:
        stride = 1 if slot & 1 else graph.n_labels[graph.slot_variable[slot ^ 1]]
        first = graph.table_start[form] + other_label * (count if slot & 1 else 1)
        for label in range(count):
            costs[label] += weight * graph.tables[np.uint64(first + label * stride)]
    else:
        truncation, linear = graph.truncation[form], graph.kind[form] == LINEAR
        for label in range(count):
            step = np.float64(np.int32(label - other_label))
            distance = abs(step) if linear else step * step
            costs[label] += weight * (distance if distance < truncation else truncation)


@inline
def table_message(graph: Graph, slot: int, workspace: Workspace) -> None:
    """The min-marginal of a table plus the ``incoming`` costs of its other slots, into ``message``."""
    factor = graph.slot_factor[slot]
    form, first, stop = graph.form[factor], graph.scope_start[factor], graph.scope_start[factor + 1]
    table, weight = graph.table_start[form], graph.weight[factor]
    size = graph.table_start[form + 1] - table
    if size == 8 and stop - first == 3 and graph.slot_start[stop] - graph.slot_start[first] == 6:
        _binary_triple_message(
            graph.tables, table, weight, slot - first, workspace.incoming, workspace.message
        )
        return
    for entry in range(size):
        workspace.spare[entry] = weight * graph.tables[np.uint64(table + entry)]
    _eliminate_other_axes(workspace.spare, size, graph.slot_start, first, stop, slot, workspace.incoming)
    for label in range(graph.n_labels[graph.slot_variable[slot]]):
        workspace.message[label] = workspace.spare[label]


@inline
def _binary_triple_message(
    tables: np.ndarray, table: int, weight: float, axis: int, incoming: np.ndarray, message: np.ndarray
) -> None:
    outer, inner = (1 if axis == 0 else 0), (1 if axis == 2 else 2)
    for label in range(2):
        best = np.inf
        for outer_label in range(2):
            for inner_label in range(2):
                entry = label * (4 >> axis) + outer_label * (4 >> outer) + inner_label * (4 >> inner)
                cost = weight * tables[np.uint64(table + entry)]
                cost += incoming[2 * outer + outer_label] + incoming[2 * inner + inner_label]
                best = cost if cost < best else best
        message[label] = best


@lean_kernel
def _eliminate_other_axes(
    costs: np.ndarray,
    size: int,
    slot_start: np.ndarray,
    first: int,
    stop: int,
    kept: int,
    incoming: np.ndarray,
) -> None:
    """Minimise a table in place over all axes but one, first the leading ones and then the trailing."""
    for slot in range(first, kept):
        count, at = slot_start[slot + 1] - slot_start[slot], slot_start[slot] - slot_start[first]
        size //= count
        for rest in range(size):
            best = np.inf
            for label in range(count):
                cost = costs[np.uint64(label * size + rest)] + incoming[np.uint64(at + label)]
                best = cost if cost < best else best
            costs[rest] = best
    for slot in range(stop - 1, kept, -1):
        count, at = slot_start[slot + 1] - slot_start[slot], slot_start[slot] - slot_start[first]
        size //= count
        for rest in range(size):
            best = np.inf
            for label in range(count):
                cost = costs[np.uint64(rest * count + label)] + incoming[np.uint64(at + label)]
                best = cost if cost < best else best
            costs[rest] = best


@inline
def slot_message(graph: Graph, multipliers: np.ndarray, slot: int, workspace: Workspace) -> None:
    """The least cost of a slot's factor, less the multipliers of its other slots, for each label."""
    if slot < 2 * graph.n_edges:
        gather_slot(graph, multipliers, slot ^ 1, workspace.incoming, as_index(0))
        edge_message(graph, slot, workspace.message, workspace.incoming, workspace.spare)
        return
    factor = graph.slot_factor[slot]
    first = graph.scope_start[factor]
    for other in range(first, graph.scope_start[factor + 1]):
        at = graph.slot_start[other] - graph.slot_start[first]
        gather_slot(graph, multipliers, as_index(other), workspace.incoming, at)
    table_message(graph, slot, workspace)


@inline
def gather_belief(
    graph: Graph, unaries: np.ndarray, multipliers: np.ndarray, variable: int, belief: np.ndarray
) -> float:
    """Write a variable's ``unaries`` plus the multipliers of its factors; return their minimum."""
    node = unsigned(variable)
    count, unary_at, best = graph.n_labels[node], graph.label_start[node], splat(np.inf, DOUBLES)
    first, stop = unsigned(graph.node_start[node]), unsigned(graph.node_start[node + 1])
    for offset in range(0, count, WIDTH):
        total = load_first(unaries, unary_at + offset, count - offset, np.inf, DOUBLES)
        for position in range(first, stop):
            at = graph.slot_start[unsigned(graph.node_slots[position])] + offset
            total = total + load_first(multipliers, at, count - offset, 0.0, DOUBLES)
        store(belief, offset, total)
        best = minimum(total, best)
    return lowest(best)
