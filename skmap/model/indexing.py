"""Adds to a model's joined blocks the arrays by which kernels find their way in it."""

import numpy as np

from skmap.kernels.arrays import plain
from skmap.kernels.graph import Graph
from skmap.kernels.interpreter import run_kernel
from skmap.kernels.jit import inline, lean_kernel
from skmap.model.blocks import Factors


def index_graph(
    n_labels: np.ndarray, unaries: np.ndarray, factors: Factors, n_edges: int, slot_variable: np.ndarray
) -> tuple[Graph, bool]:
    """The graph, and whether some of its edges are parallel. Global terms extend ``slot_variable``."""
    n_variables, n_slots = len(n_labels), len(factors.variables)
    graph = Graph(
        n_labels=plain(n_labels, np.int32),
        label_start=np.empty(n_variables + 1, np.int64),
        unaries=plain(unaries, np.float64),
        n_edges=n_edges,
        scope_start=np.empty(len(factors.arity) + 1, np.int32),
        form=plain(factors.form, np.int32),
        weight=plain(factors.weight, np.float64),
        kind=plain(factors.kind, np.int8),
        truncation=plain(factors.truncation, np.float64),
        table_start=np.empty(len(factors.kind) + 1, np.int64),
        tables=plain(factors.tables, np.float64),
        slot_variable=plain(slot_variable, np.int32),
        slot_start=np.empty(len(slot_variable) + 1, np.int64),
        slot_factor=np.empty(n_slots, np.int32),
        node_start=np.zeros(n_variables + 1, np.int32),
        node_slots=np.empty(n_slots, np.int32),
    )
    sizes = plain(factors.arity, np.int32), plain(factors.table_size, np.int64)
    n_steps = 4 * (n_variables + len(slot_variable))
    return graph, run_kernel(_write_indices, n_steps, graph, *sizes, np.empty(n_variables, np.int32))


@lean_kernel
def _write_indices(graph: Graph, arity: np.ndarray, table_size: np.ndarray, scratch: np.ndarray) -> bool:
    graph.label_start[0] = graph.table_start[0] = graph.slot_start[0] = graph.scope_start[0] = 0
    total = 0
    for form in range(len(table_size)):
        total += table_size[form]
        graph.table_start[form + 1] = total
    total = 0
    for slot in range(len(graph.slot_variable)):
        total += graph.n_labels[np.uint32(graph.slot_variable[slot])]
        graph.slot_start[slot + 1] = total
    total = 0
    for factor in range(len(arity)):
        for slot in range(total, total + arity[factor]):
            graph.slot_factor[np.uint32(slot)] = factor
            graph.node_start[np.uint32(graph.slot_variable[np.uint32(slot)] + 1)] += 1
        total += arity[factor]
        graph.scope_start[factor + 1] = total
    total = n_slots = 0
    for variable in range(len(graph.n_labels)):
        scratch[variable] = n_slots
        total += graph.n_labels[variable]
        n_slots += graph.node_start[variable + 1]
        graph.label_start[variable + 1], graph.node_start[variable + 1] = total, n_slots
    for slot in range(len(graph.node_slots)):
        owner = np.uint32(graph.slot_variable[slot])
        graph.node_slots[np.uint32(scratch[owner])] = slot
        scratch[owner] += 1
    return _has_parallel_edges(graph, scratch)


@inline
def _has_parallel_edges(graph: Graph, last_neighbour: np.ndarray) -> bool:
    for variable in range(len(last_neighbour)):
        last_neighbour[variable] = -1
    for variable in range(len(last_neighbour)):
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            slot = graph.node_slots[np.uint32(at)]
            if slot < 2 * graph.n_edges:
                other = np.uint32(graph.slot_variable[np.uint32(slot ^ 1)])
                if last_neighbour[other] == variable:
                    return True
                last_neighbour[other] = variable
    return False
