"""Chooses the order of elimination by weighted min-fill, from the graph and the label counts alone."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.heap import Heap, new_heap, pop, put
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.keys import bucket_of

MOST_NEIGHBOURS = 40  # sizes the scratch arrays; a table on more would never fit in memory
# Keys from here on belong to variables that cannot be eliminated as things stand.
_TOO_WIDE = 2.0**40


class Limits(NamedTuple):
    table: float  # entries over one variable and its neighbours
    total: float  # and over all such tables
    neighbours: int = MOST_NEIGHBOURS


class Plan(NamedTuple):
    """Eliminating ``order[i]`` leaves a table on ``scopes[scope_start[i] : scope_start[i + 1]]``."""

    order: np.ndarray
    scope_start: np.ndarray
    scopes: np.ndarray
    totals: np.ndarray  # the entries of all tables, of the largest, and of all that are left behind


class _Links(NamedTuple):
    """Who shares a table with whom, by position in the block."""

    pairs: np.ndarray  # a hash set
    first: np.ndarray  # per variable: its list of arcs
    following: np.ndarray  # per arc
    target: np.ndarray  # per arc
    n_arcs: np.ndarray
    degree: np.ndarray  # -1 once a variable is gone


class Planner:
    """Plans for blocks of one graph. A plan takes time in proportion to its block, not to the graph."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._position = np.full(len(graph.n_labels), -1, np.int32)
        n_others = np.diff(graph.scope_start)[graph.slot_factor] - 1
        self._degree = np.bincount(graph.slot_variable[: len(n_others)], n_others, len(graph.n_labels))

    def __call__(
        self, block: np.ndarray, sizes: np.ndarray, limits: Limits, ties: np.ndarray, may_skip: bool
    ) -> Plan:
        """Order as much of ``block`` as the limits allow. ``sizes`` counts every variable's labels.

        Variables outside the block are taken as fixed. Within it, ``ties`` from 0 to 1 break ties.
        Where nothing can be eliminated the plan ends, unless
        it ``may_skip``: then it takes the variable of the largest degree times tie as fixed too.
        """
        count = len(block)
        n_arcs = int(min(self._degree[block].sum() + min(48 * count, 8 * count + 2**22), count * count))
        n_arcs += MOST_NEIGHBOURS**2
        first, degree = np.full(count, -1, np.int32), np.zeros(count, np.int32)
        following, target, scopes = np.empty((3, n_arcs), np.int32)
        pairs = np.zeros(1 << n_arcs.bit_length(), np.int64)
        links = _Links(pairs, first, following, target, np.zeros(1, np.int64), degree)
        _link_block(self._graph, block, self._position, links)
        plan = Plan(np.empty(count, np.int32), np.zeros(count + 1, np.int64), scopes, np.zeros(3))
        heap, near = new_heap(count), np.empty(MOST_NEIGHBOURS + 1, np.int32)
        limits = Limits(float(limits.table), float(limits.total), min(limits.neighbours, MOST_NEIGHBOURS))
        length = _plan(links, sizes[block], limits, ties, may_skip, heap, near, plan)
        scope_start = plan.scope_start[: length + 1]
        return Plan(block[plan.order[:length]], scope_start, block[scopes[: scope_start[-1]]], plan.totals)


@lean_kernel
def _link_block(graph: Graph, block: np.ndarray, position: np.ndarray, links: _Links) -> None:
    for index in range(len(block)):
        variable = block[index]
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            factor = graph.slot_factor[graph.node_slots[at]]
            for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                if position[graph.slot_variable[slot]] >= 0:
                    _link(links, index, as_index(position[graph.slot_variable[slot]]))
        position[variable] = index
    for index in range(len(block)):
        position[block[index]] = -1


@inline
def _find(pairs: np.ndarray, one: int, other: int) -> tuple[int, int]:
    """Where the hash set holds this pair, or else has room for it; and the pair's code."""
    code = (one << 32) + other if one > other else (other << 32) + one
    at = as_index(bucket_of(code, len(pairs)))
    while pairs[np.uint64(at)] != 0 and pairs[np.uint64(at)] != code:
        at = (at + 1) & (len(pairs) - 1)
    return at, code


@inline
def _link(links: _Links, one: int, other: int) -> None:
    at, code = _find(links.pairs, one, other)
    if links.pairs[at] == 0:
        links.pairs[at] = code
        for _ in range(2):
            arc = links.n_arcs[0]
            links.following[arc], links.target[arc], links.first[one] = links.first[one], other, arc
            links.n_arcs[0] += 1
            links.degree[one] += 1
            one, other = other, one


@lean_kernel
def _plan(
    links: _Links,
    sizes: np.ndarray,
    limits: Limits,
    ties: np.ndarray,
    may_skip: bool,
    heap: Heap,
    near: np.ndarray,
    plan: Plan,
) -> int:
    """Fill ``plan`` with positions in the block, and return its length."""
    for variable in range(len(sizes)):
        put(heap, variable, -_key(links, sizes, limits, ties[variable], variable, near))
    length = 0
    while heap.size[0]:
        is_eliminated = -heap.priorities[0] < _TOO_WIDE / 2
        if not is_eliminated and not may_skip:
            break
        variable = as_index(pop(heap))
        start = stop = plan.scope_start[length]
        arc, left_behind = links.first[variable], 1.0
        while arc >= 0:
            other, arc = links.target[arc], links.following[arc]
            if links.degree[other] >= 0:
                plan.scopes[stop], stop = other, stop + 1
                links.degree[other] -= 1
                left_behind *= sizes[other]
        if is_eliminated:
            entries = left_behind * sizes[variable]
            if plan.totals[0] + entries > limits.total or links.n_arcs[0] + (stop - start) ** 2 > len(
                links.target
            ):
                break
            plan.totals[0] += entries
            plan.totals[1] = entries if entries > plan.totals[1] else plan.totals[1]
            plan.totals[2] += left_behind
            plan.order[length], plan.scope_start[length + 1] = variable, stop
            length += 1
            for at in range(start, stop):
                for before in range(start, at):
                    _link(links, as_index(plan.scopes[at]), as_index(plan.scopes[before]))
        links.degree[variable] = -1
        for at in range(start, stop):
            neighbour = as_index(plan.scopes[at])
            put(heap, neighbour, -_key(links, sizes, limits, ties[neighbour], neighbour, near))
    return length


@inline
def _key(
    links: _Links, sizes: np.ndarray, limits: Limits, tie: float, variable: int, near: np.ndarray
) -> float:
    """The size of the edges that eliminating a variable would add."""
    too_wide = _TOO_WIDE - tie * links.degree[variable]
    if links.degree[variable] > limits.neighbours:
        return too_wide
    count, entries, previous, arc = 0, np.float64(sizes[variable]), -1, links.first[variable]
    while arc >= 0 and entries <= limits.table:
        other = links.target[arc]
        if links.degree[other] >= 0:
            near[count], count, previous = other, count + 1, arc
            entries *= sizes[other]
        elif previous >= 0:
            links.following[previous] = links.following[arc]
        else:
            links.first[variable] = links.following[arc]
        arc = links.following[arc]
    if entries > limits.table:
        return too_wide
    fill = 0.0
    for one in range(count):
        for other in range(one):
            at, _ = _find(links.pairs, as_index(near[one]), as_index(near[other]))
            fill += (links.pairs[np.uint64(at)] == 0) * sizes[near[one]] * sizes[near[other]]
    return fill + 0.25 * (count + tie)
