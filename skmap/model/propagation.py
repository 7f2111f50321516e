"""Arc consistency: finds the labels that no labeling of finite energy can use."""

import numpy as np

from skmap.kernels.graph import TABLE, Graph
from skmap.kernels.jit import inline, lean_kernel


def without_unsupported_labels(graph: Graph) -> np.ndarray:
    """The unaries, with ``inf`` on each label that some factor allows with no live labels of the others."""
    n_infinite = np.concatenate([[0], np.flatnonzero(graph.tables == np.inf) + 1])
    forbids = np.diff(np.searchsorted(n_infinite, graph.table_start, side="right")) > 0
    hard = (forbids & (graph.kind == TABLE))[graph.form]
    if not hard.any():
        return graph.unaries
    unaries = graph.unaries.copy()
    stack = np.resize(np.flatnonzero(hard).astype(np.int32), len(hard))
    supported = np.empty(np.diff(graph.slot_start[graph.scope_start]).max(), np.bool_)
    labels = np.empty(np.diff(graph.scope_start).max(), np.int32)
    _propagate(graph, unaries, hard, hard.copy(), stack, int(hard.sum()), supported, labels)
    return unaries


@lean_kernel
def _propagate(
    graph: Graph,
    unaries: np.ndarray,
    hard: np.ndarray,
    waiting: np.ndarray,
    stack: np.ndarray,
    n_waiting: int,
    supported: np.ndarray,
    labels: np.ndarray,
) -> None:
    while n_waiting:
        n_waiting -= 1
        factor = stack[n_waiting]
        _mark_supported(graph, unaries, factor, supported, labels)
        base = graph.slot_start[graph.scope_start[factor]]
        for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            variable, shrank = graph.slot_variable[slot], False
            for label in range(graph.n_labels[variable]):
                at = graph.label_start[variable] + label
                if unaries[at] < np.inf and not supported[graph.slot_start[slot] - base + label]:
                    unaries[at], shrank = np.inf, True
            for position in range(
                graph.node_start[variable], graph.node_start[variable + 1] if shrank else 0
            ):
                neighbour = graph.slot_factor[graph.node_slots[position]]
                if hard[neighbour] and not waiting[neighbour]:
                    waiting[neighbour], stack[n_waiting] = True, neighbour
                    n_waiting += 1
        waiting[factor] = False


@inline
def _mark_supported(
    graph: Graph, unaries: np.ndarray, factor: int, supported: np.ndarray, labels: np.ndarray
) -> None:
    first, arity = graph.scope_start[factor], graph.scope_start[factor + 1] - graph.scope_start[factor]
    base = graph.slot_start[first]
    for at in range(graph.slot_start[first + arity] - base):
        supported[at] = False
    for axis in range(arity):
        labels[axis] = 0
    form = graph.form[factor]
    for entry in range(graph.table_start[form], graph.table_start[form + 1]):
        allowed = graph.tables[entry] < np.inf
        for axis in range(arity if allowed else 0):
            allowed &= unaries[graph.label_start[graph.slot_variable[first + axis]] + labels[axis]] < np.inf
        for axis in range(arity if allowed else 0):
            supported[graph.slot_start[first + axis] - base + labels[axis]] = True
        for axis in range(arity - 1, -1, -1):
            labels[axis] += 1
            if labels[axis] < graph.n_labels[graph.slot_variable[first + axis]]:
                break
            labels[axis] = 0
