"""Dead-end elimination: a label can go if another is never worse, whatever the neighbours take.

Goldstein, "Efficient Rotamer Elimination Applied to Protein Side-Chains and Related Spin Glasses", 1994.
"""

import numpy as np

from skmap.kernels.graph import TABLE, Graph, factor_cost
from skmap.kernels.jit import inline, lean_kernel
from skmap.model.packing import Packed

# How many of a variable's most promising labels challenge each of the others.
_N_RIVALS = 4


def drop_dominated(packed: Packed, live: np.ndarray, labels: np.ndarray) -> None:
    """Clear dominated labels in ``live``, and move ``labels`` off them at no loss. Needs plain factors."""
    _drop_dominated(packed.graph, live, labels, np.empty(packed.most_labels))


@lean_kernel
def _drop_dominated(graph: Graph, live: np.ndarray, labels: np.ndarray, promise: np.ndarray) -> None:
    for variable in range(len(graph.n_labels)):
        first, count = graph.label_start[variable], graph.n_labels[variable]
        _write_costs_given_the_rest(graph, live, labels, variable, promise)
        for _ in range(_N_RIVALS):
            rival = 0
            for label in range(count):
                rival = label if promise[label] < promise[rival] else rival
            if promise[rival] == np.inf:
                break
            promise[rival] = np.inf
            for label in range(count):
                if label != rival and live[first + label] and _dominates(graph, live, variable, rival, label):
                    live[first + label], promise[label] = False, np.inf
                    labels[variable] = rival if labels[variable] == label else labels[variable]


@inline
def _write_costs_given_the_rest(
    graph: Graph, live: np.ndarray, labels: np.ndarray, variable: int, costs: np.ndarray
) -> None:
    own, first = labels[variable], graph.label_start[variable]
    for label in range(graph.n_labels[variable]):
        costs[label] = np.inf
        if live[first + label]:
            labels[variable], costs[label] = label, graph.unaries[first + label]
            for position in range(graph.node_start[variable], graph.node_start[variable + 1]):
                costs[label] += factor_cost(graph, graph.slot_factor[graph.node_slots[position]], labels)
    labels[variable] = own


@inline
def _dominates(graph: Graph, live: np.ndarray, variable: int, rival: int, label: int) -> bool:
    first = graph.label_start[variable]
    loss = graph.unaries[first + rival] - graph.unaries[first + label]
    for position in range(graph.node_start[variable], graph.node_start[variable + 1]):
        loss += _worst_loss(graph, live, graph.node_slots[position], rival, label)
    return loss <= 0


@inline
def _worst_loss(graph: Graph, live: np.ndarray, slot: int, rival: int, label: int) -> float:
    """The most that one factor can cost more with ``rival`` than with ``label``."""
    factor = graph.slot_factor[slot]
    form, weight = graph.form[factor], graph.weight[factor]
    if graph.kind[form] != TABLE:
        return weight * graph.truncation[form]
    stride = 1
    for later in range(slot + 1, graph.scope_start[factor + 1]):
        stride *= graph.n_labels[graph.slot_variable[later]]
    block = stride * graph.n_labels[graph.slot_variable[slot]]
    # An edge's other end is indexed by whichever of the two loops has more than one turn.
    is_edge, worst = factor < graph.n_edges, -np.inf
    others = graph.label_start[graph.slot_variable[slot ^ 1]] if is_edge else 0
    for outer in range((graph.table_start[form + 1] - graph.table_start[form]) // block):
        for inner in range(stride):
            at = graph.table_start[form] + outer * block + inner
            cost = weight * graph.tables[at + label * stride]
            if cost < np.inf and (not is_edge or live[others + outer + inner]):
                worst = max(worst, weight * graph.tables[at + rival * stride] - cost)
    return worst
