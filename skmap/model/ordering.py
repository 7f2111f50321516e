"""The order in which sweeps and rounding visit the variables.

Breadth-first search from a far corner finds a grid's diagonals however the grid is numbered, and
puts independent variables next to each other, so that the processor can overlap their work. Trees
that hang off the graph come last, root first: one backward sweep solves them exactly.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.jit import lean_kernel

# Parts depend on the model alone, so results do not depend on the thread count.
_WORK_PER_PART = 500_000
_LEAST_PART_DEPTH = 256  # in multiples of a separator's size; shallower parts slow convergence
_MOST_PARTS = 16


class Ordering(NamedTuple):
    """No factor joins two parts, so they can sweep side by side. The rest follows them."""

    variables: np.ndarray
    position: np.ndarray
    part_start: list[int]  # the last entry is where the rest starts
    n_core: int  # variables from this position on belong to hanging trees


def order_variables(graph: Graph, work: float) -> Ordering:
    n_variables = len(graph.n_labels)
    variables, position = np.empty((2, n_variables), np.int32)
    degree = np.diff(graph.node_start)
    degree[graph.slot_variable[graph.scope_start[-1] :]] += 2  # a variable in a global term is in no tree
    n_core = _peel_trees(graph, degree, np.diff(graph.scope_start), variables)
    _search_breadth_first(graph, degree, variables, np.zeros(n_variables, np.int8))
    position[variables] = np.arange(n_variables, dtype=np.int32)
    part_start = _split_into_parts(graph, variables[:n_core], position, work)
    return Ordering(variables, position, part_start, n_core)


def _split_into_parts(graph: Graph, core: np.ndarray, position: np.ndarray, work: float) -> list[int]:
    """Cut the core into bands, and move the separators between them to its end, in place."""
    if work < 2 * _WORK_PER_PART or not len(core):
        return [0, len(core)]
    earliest = np.empty(len(position), np.int32)
    _earliest_neighbours(graph, position, earliest)
    earliest = earliest[core]

    def separators(cuts: np.ndarray) -> np.ndarray:
        return earliest < np.repeat(cuts[:-1], np.diff(cuts))

    cuts = np.array([0, len(core)])
    while 2 * (n_parts := len(cuts) - 1) <= min(_MOST_PARTS, work / _WORK_PER_PART):
        finer = np.linspace(0, len(core), 2 * n_parts + 1).astype(np.int32)
        # The first cut is worth more than the later ones: every machine has two cores.
        if np.count_nonzero(separators(finer)) * (_LEAST_PART_DEPTH if n_parts > 1 else 8) > len(core):
            break
        cuts = finer
    moved = separators(cuts)
    core[:] = np.concatenate([core[~moved], core[moved]])
    part_start = (cuts - np.searchsorted(np.flatnonzero(moved), cuts)).tolist()
    if len(part_start) > 2:
        # Sweeping towards the separator from both sides breaks its chains once instead of twice.
        last = core[part_start[-2] : part_start[-1]]
        last[:] = last[::-1]
    position[core] = np.arange(len(core), dtype=np.int32)
    return part_start


@lean_kernel
def _peel_trees(graph: Graph, degree: np.ndarray, n_members: np.ndarray, variables: np.ndarray) -> int:
    """Fill ``variables`` from the end with leaves, mark their ``degree`` -1, and count the others."""
    head = tail = len(variables)
    for variable in range(len(variables)):
        if degree[variable] <= 1:
            tail -= 1
            variables[tail], degree[variable] = variable, -1
    while head > tail:
        head -= 1
        leaf = variables[head]
        for at in range(graph.node_start[leaf], graph.node_start[leaf + 1]):
            factor = graph.slot_factor[graph.node_slots[at]]
            n_members[factor] -= 1
            if n_members[factor] != 1:
                continue
            for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                member = graph.slot_variable[slot]
                if degree[member] == 2:
                    tail -= 1
                    variables[tail], degree[member] = member, -1
                elif degree[member] > 2:
                    degree[member] -= 1
    return tail


@lean_kernel
def _search_breadth_first(
    graph: Graph, degree: np.ndarray, variables: np.ndarray, visits: np.ndarray
) -> None:
    """Order each component of the core from a far end. The first search finds one, unless it began at one."""
    first = 0
    for seed in range(len(degree)):
        if visits[seed] or degree[seed] < 0:
            continue
        root, tail, first_depth = seed, first, 0
        for visit in range(1, 4):
            variables[first], visits[root] = root, visit
            head, tail, depth, level_end = first, first + 1, 0, first + 1
            while head < tail:
                if head == level_end:
                    depth, level_end = depth + 1, tail
                variable = variables[head]
                head += 1
                for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
                    factor = graph.slot_factor[graph.node_slots[at]]
                    for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                        neighbour = graph.slot_variable[slot]
                        if visits[neighbour] != visit and degree[neighbour] >= 0:
                            variables[tail], visits[neighbour] = neighbour, visit
                            tail += 1
            if visit == 2 and depth > first_depth:
                break
            root, first_depth = variables[tail - 1] if visit == 1 else seed, depth
        first = tail


@lean_kernel
def _earliest_neighbours(graph: Graph, position: np.ndarray, earliest: np.ndarray) -> None:
    for variable in range(len(position)):
        earliest[variable] = position[variable]
    for factor in range(len(graph.form)):
        first = len(position)
        for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            first = min(first, position[graph.slot_variable[slot]])
        for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            earliest[graph.slot_variable[slot]] = min(first, earliest[graph.slot_variable[slot]])
