"""The costs that moves see: each term starts at 0, and whatever is forbidden costs one finite penalty.

So ``inf`` and 1e20 act alike, a move can trade two violations for one, and differences of costs
keep their precision. Global terms are left out.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import LINEAR, TABLE, Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.model.packing import Packed


class Landscape(NamedTuple):
    unaries: np.ndarray  # dead labels keep their inf
    floor: np.ndarray  # each factor's least cost
    penalty: float


def landscape_of(packed: Packed) -> Landscape:
    graph, scale = packed.graph, packed.scale
    floor = np.zeros(packed.n_factors)  # takes no memory until it is written to
    if scale.form_low.any() or (graph.weight < 0).any():
        with np.errstate(over="ignore"):
            low, high = graph.weight * scale.form_low[graph.form], graph.weight * scale.form_high[graph.form]
        floor = np.minimum(low, high)
    unaries = graph.unaries
    if max(scale.largest, np.abs(scale.unary_floor).max(initial=0.0)) > scale.ceiling:
        capped = np.minimum(unaries - np.repeat(scale.unary_floor, graph.n_labels), scale.ceiling)
        unaries = np.where(unaries < np.inf, capped, np.inf)
    return Landscape(unaries, floor, scale.ceiling)


def conditional_costs(graph: Graph, landscape: Landscape, labels: np.ndarray) -> np.ndarray:
    """What each label costs its variable and the factors around it, given all other ``labels``."""
    costs = landscape.unaries.copy()
    _add_factor_costs(graph, landscape, labels, costs)
    return costs


@lean_kernel
def _add_factor_costs(graph: Graph, landscape: Landscape, labels: np.ndarray, costs: np.ndarray) -> None:
    for slot in range(len(graph.node_slots)):
        at = graph.label_start[graph.slot_variable[slot]]
        add_slot_costs(graph, landscape, labels, slot, np.float64(1), costs, at)


def relabel_work(packed: Packed) -> float:
    """Of `relabel`, for an average variable."""
    n_slots = len(packed.graph.node_slots)
    arity = n_slots / max(packed.n_factors, 1)
    return max(arity - 1, 1) * (60 * arity * n_slots + 14 * packed.n_multipliers) / packed.n_variables


@inline
def relabel(
    graph: Graph, landscape: Landscape, labels: np.ndarray, costs: np.ndarray, variable: int, new: int
) -> None:
    """Change one label, and keep the conditional ``costs`` up to date."""
    for side in range(2):
        if side:
            labels[variable] = new
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            slot = graph.node_slots[at]
            factor = graph.slot_factor[slot]
            for member in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                if member != slot:
                    target = graph.label_start[graph.slot_variable[member]]
                    add_slot_costs(graph, landscape, labels, as_index(member), 2.0 * side - 1, costs, target)


@inline
def add_slot_costs(
    graph: Graph, landscape: Landscape, labels: np.ndarray, slot: int, sign: float, costs: np.ndarray, at: int
) -> None:
    """Add to ``costs[at:]`` what each label pays in this slot's factor, given the other ``labels``."""
    factor = slot >> 1 if slot < 2 * graph.n_edges else graph.slot_factor[slot]
    form, weight, penalty = graph.form[factor], graph.weight[factor], landscape.penalty
    count = graph.n_labels[graph.slot_variable[slot]]
    if graph.kind[form] != TABLE:
        other_label, linear = labels[graph.slot_variable[slot ^ 1]], graph.kind[form] == LINEAR
        most = weight * graph.truncation[form]
        most = most if most < penalty else penalty
        for label in range(count):
            step = np.float64(np.int32(label - other_label))
            cost = weight * (abs(step) if linear else step * step)
            costs[np.uint64(at + label)] += sign * (cost if cost < most else most)
        return
    entry = stride = 0
    for member in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
        variable = graph.slot_variable[np.uint64(member)]
        size = graph.n_labels[np.uint64(variable)]
        entry = entry * size + (0 if member == slot else labels[np.uint64(variable)])
        stride = 1 if member == slot else stride * size
    entry += graph.table_start[form]
    floor = landscape.floor[factor]
    for label in range(count):
        cost = weight * graph.tables[np.uint64(entry + label * stride)] - floor
        costs[np.uint64(at + label)] += sign * (cost if cost < penalty else penalty)
