"""Sum-product messages, as costs: the soft minimum ``-T log(sum(exp(-cost / T)))`` replaces the minimum.

Each starts from the min-plus message, and subtracts ``T log(sum(exp((minimum - cost) / T)))``. That sum
lies between 1 and the number of its terms, so nothing overflows however small the temperature T is.
"""

from typing import Any

import numpy as np

from skmap.kernels.exponentials import decay, is_negligible, lane_sum, log_from_one
from skmap.kernels.graph import LINEAR, TABLE, Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline
from skmap.kernels.messages import Workspace, least, slot_message
from skmap.kernels.vectors import DOUBLES, WIDTH, load, load_first, splat, store


def soft_workspace(plain: Workspace) -> Workspace:
    """A workspace with the larger ``spare`` that soft messages need."""
    return plain._replace(spare=np.zeros(len(plain.spare) + 3 * len(plain.message)))


@inline
def soft_slot_message(
    graph: Graph, multipliers: np.ndarray, slot: int, temperature: float, workspace: Workspace
) -> None:
    """Like `slot_message`, which it equals at temperature 0. It overwrites ``workspace.belief``."""
    slot_message(graph, multipliers, slot, workspace)
    if temperature == 0:
        return
    coldness, count = splat(1 / temperature, DOUBLES), graph.n_labels[graph.slot_variable[slot]]
    if slot >= 2 * graph.n_edges:
        _sum_over_table(graph, slot, coldness, workspace)
    elif graph.kind[graph.form[slot >> 1]] != TABLE:
        _sum_over_family(graph, slot >> 1, as_index(count), coldness, workspace)
    elif slot & 1:
        _sum_over_rows(graph, slot >> 1, coldness, workspace)
    else:
        _sum_over_columns(graph, slot >> 1, coldness, workspace)
    for offset in range(0, count, WIDTH):
        sums = load_first(workspace.belief, offset, count - offset, 1.0, DOUBLES)
        minima = load(workspace.message, offset, DOUBLES)
        store(workspace.message, offset, minima - splat(temperature, DOUBLES) * log_from_one(sums))


@inline
def _add_decay(total: Any, excess: Any, may_skip: bool) -> Any:
    """Among few labels the test for a negligible vector costs more than it saves."""
    if may_skip and is_negligible(excess):
        return total
    return total + decay(excess)


@inline
def _sum_over_rows(graph: Graph, edge: int, coldness: Any, workspace: Workspace) -> None:
    n_rows = graph.n_labels[graph.slot_variable[2 * edge]]
    n_columns = graph.n_labels[graph.slot_variable[2 * edge + 1]]
    table, weight = graph.table_start[graph.form[edge]], splat(graph.weight[edge], DOUBLES)
    for offset in range(0, n_columns, WIDTH):
        minima = load_first(workspace.message, offset, n_columns - offset, -np.inf, DOUBLES)
        total = splat(0.0, DOUBLES)
        for row in range(n_rows):
            at = table + row * n_columns + offset
            costs = weight * load_first(graph.tables, at, n_columns - offset, 0.0, DOUBLES)
            excess = (costs + splat(workspace.incoming[row], DOUBLES) - minima) * coldness
            total = _add_decay(total, excess, n_rows > WIDTH)
        store(workspace.belief, offset, total)


@inline
def _sum_over_columns(graph: Graph, edge: int, coldness: Any, workspace: Workspace) -> None:
    n_rows = graph.n_labels[graph.slot_variable[2 * edge]]
    n_columns = graph.n_labels[graph.slot_variable[2 * edge + 1]]
    table, weight = graph.table_start[graph.form[edge]], splat(graph.weight[edge], DOUBLES)
    for row in range(n_rows):
        minima, total = splat(workspace.message[row], DOUBLES), splat(0.0, DOUBLES)
        for offset in range(0, n_columns, WIDTH):
            at = table + row * n_columns + offset
            costs = weight * load_first(graph.tables, at, n_columns - offset, 0.0, DOUBLES)
            excess = (costs + load(workspace.incoming, offset, DOUBLES) - minima) * coldness
            total = _add_decay(total, excess, n_columns > WIDTH)
        workspace.belief[row] = lane_sum(total)


@inline
def _sum_over_family(graph: Graph, edge: int, count: int, coldness: Any, workspace: Workspace) -> None:
    """All labels beyond the truncation cost the same, so only the nearer ones are visited one by one."""
    form, weight, spare = graph.form[edge], graph.weight[edge], workspace.spare
    truncation, linear = graph.truncation[form], graph.kind[form] == LINEAR
    reach = as_index(min(np.ceil(truncation if linear else np.sqrt(truncation)), count)) - 1
    low = least(workspace.incoming, as_index(0), count)
    # spare holds the incoming costs and then their weights, each with `reach` labels of margin.
    costs_at, weights_at = reach, 3 * reach + count + WIDTH
    for offset in range(0, weights_at - reach, WIDTH):
        store(spare, offset, splat(np.inf, DOUBLES))
    for offset in range(0, weights_at - reach, WIDTH):
        store(spare, weights_at - reach + offset, splat(0.0, DOUBLES))
    total = splat(0.0, DOUBLES)
    for offset in range(0, count, WIDTH):
        costs = load(workspace.incoming, offset, DOUBLES)
        weights = decay((costs - splat(low, DOUBLES)) * coldness)
        store(spare, costs_at + offset, costs)
        store(spare, weights_at + offset, weights)
        total = total + weights
    all_weights = splat(lane_sum(total), DOUBLES)
    for offset in range(0, count, WIDTH):
        minima = load_first(workspace.message, offset, count - offset, -np.inf, DOUBLES)
        near, far_weights = splat(0.0, DOUBLES), all_weights
        for shift in range(-reach, reach + 1):
            price = splat(weight * (abs(shift) if linear else shift * shift), DOUBLES)
            excess = (load(spare, costs_at + offset + shift, DOUBLES) + price - minima) * coldness
            near = _add_decay(near, excess, 2 * reach > WIDTH)
            far_weights = far_weights - load(spare, weights_at + offset + shift, DOUBLES)
        far = decay((splat(low + weight * truncation, DOUBLES) - minima) * coldness)
        store(workspace.belief, offset, near + far_weights * far)


@inline
def _sum_over_table(graph: Graph, slot: int, coldness: Any, workspace: Workspace) -> None:
    factor, excess, slot_start = graph.slot_factor[slot], workspace.spare, graph.slot_start
    form, first, stop = graph.form[factor], graph.scope_start[factor], graph.scope_start[factor + 1]
    table, count = graph.table_start[form], slot_start[slot + 1] - slot_start[slot]
    for label in range(count):
        workspace.incoming[slot_start[slot] - slot_start[first] + label] = -workspace.message[label]
        workspace.belief[label] = 0.0
    # Build the outer sum of the slots' costs in place, from the last axis to the first.
    excess[0], size, stride = 0.0, 1, 1
    for other in range(stop - 1, first - 1, -1):
        stride = size if other == slot else stride
        n_labels, at = slot_start[other + 1] - slot_start[other], slot_start[other] - slot_start[first]
        for label in range(n_labels - 1, -1, -1):
            cost = workspace.incoming[np.uint64(at + label)]
            for rest in range(size):
                excess[np.uint64(label * size + rest)] = excess[rest] + cost
        size *= n_labels
    weight = splat(graph.weight[factor], DOUBLES)
    for offset in range(0, size, WIDTH):
        costs = weight * load_first(graph.tables, table + offset, size - offset, 0.0, DOUBLES)
        store(excess, offset, decay((costs + load(excess, offset, DOUBLES)) * coldness))
    for block in range(0, size, count * stride):
        for label in range(count):
            total = workspace.belief[label]
            for rest in range(stride):
                total += excess[np.uint64(block + label * stride + rest)]
            workspace.belief[label] = total
