"""The order in which sweeps and rounding visit the variables.

Messages travel far in one sweep if nearly every variable has an earlier neighbour. Where the model's
own numbering does that it is kept, since it also reads memory in order. Otherwise breadth-first search
from a far corner does it, and finds a grid's diagonals however the grid is numbered. Trees
that hang off the graph come last, root first: one backward sweep solves them exactly.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import group_by
from skmap.kernels.graph import Graph
from skmap.kernels.jit import lean_kernel

# Parts depend on the model alone, so results do not depend on the thread count.
_WORK_PER_PART = 500_000
_LEAST_PART_DEPTH = 256  # in multiples of a separator's size; shallower parts slow convergence
_MOST_PARTS = 16  # enough for most machines; each further part slows convergence
_BAND = 4096  # wavefronts stay within this many positions, and so near each other in the model's arrays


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
    variables[:n_core] = np.flatnonzero(degree >= 0)
    earliest = _place(graph, variables, position)[:n_core]
    if np.count_nonzero(earliest == np.arange(n_core)) > 1 + n_core // 1000:
        _search_breadth_first(graph, degree, variables, np.zeros(n_variables, np.int8))
        earliest = _place(graph, variables, position)[:n_core]
    part_start = _split_into_parts(variables[:n_core], earliest, work)
    position[variables] = np.arange(n_variables, dtype=np.int32)
    return Ordering(variables, position, part_start, n_core)


def in_wavefronts(graph: Graph, ordering: Ordering) -> Ordering:
    """The same sweep over a pairwise model, with independent variables side by side.

    The processor can then overlap their work, which pays once the data is laid out in this order too.
    """
    fronts = np.empty(len(ordering.variables), np.int32)
    cuts = np.union1d([*ordering.part_start, ordering.n_core, len(fronts)], range(0, len(fronts), _BAND))
    n_fronts = _number_wavefronts(graph, ordering.variables, ordering.position, cuts, fronts)
    variables, position = ordering.variables[group_by(fronts, n_fronts)[1]], np.empty_like(fronts)
    position[variables] = np.arange(len(fronts), dtype=np.int32)
    return ordering._replace(variables=variables, position=position)


def _place(graph: Graph, variables: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Fill ``position``. Returns for each position the earliest one among itself and its neighbours."""
    position[variables] = np.arange(len(variables), dtype=np.int32)
    earliest = position.copy()
    _earliest_neighbours(graph, position, earliest)
    return earliest[variables]


def _split_into_parts(core: np.ndarray, earliest: np.ndarray, work: float) -> list[int]:
    """Cut the core into bands, and move the separators between them to its end, in place."""
    if work < 2 * _WORK_PER_PART or not len(core):
        return [0, len(core)]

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
    for factor in range(len(graph.form)):
        first = len(position)
        for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            first = min(first, position[graph.slot_variable[slot]])
        for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
            earliest[graph.slot_variable[slot]] = min(first, earliest[graph.slot_variable[slot]])


@lean_kernel
def _number_wavefronts(
    graph: Graph, variables: np.ndarray, position: np.ndarray, cuts: np.ndarray, fronts: np.ndarray
) -> int:
    """Put each position in the first front after its earlier neighbours' and after earlier cuts'."""
    n_fronts = 0
    for part in range(len(cuts) - 1):
        first_front = n_fronts
        for node in range(cuts[part], cuts[part + 1]):
            front, variable = first_front, np.uint32(variables[node])
            for at in range(np.uint32(graph.node_start[variable]), np.uint32(graph.node_start[variable + 1])):
                neighbour = position[np.uint32(graph.slot_variable[np.uint32(graph.node_slots[at] ^ 1)])]
                if neighbour < node:
                    front = max(front, fronts[np.uint32(neighbour)] + 1)
            fronts[node], n_fronts = front, max(n_fronts, front + 1)
    return n_fronts
