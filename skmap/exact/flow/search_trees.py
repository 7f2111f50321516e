"""Augments along paths between two search trees, which it repairs instead of growing them anew.

Boykov and Kolmogorov, "An Experimental Comparison of Min-Cut/Max-Flow Algorithms for Energy Minimization
in Vision", 2004. Each kernel keeps to a range of nodes, and ignores the arcs that leave it.
"""

from typing import Any, NamedTuple

import numpy as np

from skmap.exact.flow.network import Network, arcs_of, head_of, sister_of, smaller
from skmap.kernels.jit import inline, lean_kernel

SOURCE, FREE, SINK = 1, 0, -1
_ORPHAN = np.uint32(2**32 - 1)
_FAR = 2**31 - 1
# What a range remembers between calls.
START, STOP, FRONT, N_ACTIVE, CLOCK, IS_UNBOUNDED, N_FIELDS = range(7)


class Trees(NamedTuple):
    side: np.ndarray  # int8
    parent: np.ndarray  # a node with an excess is a root, and its own parent
    parent_arc: np.ndarray  # from the node to its parent
    stamp: np.ndarray  # the augmentation after which `depth` was last known to be right
    depth: np.ndarray
    is_active: np.ndarray
    active: np.ndarray  # a ring within each range: the nodes that may reach a node outside their tree
    orphans: np.ndarray  # a ring too


def empty_trees(n_nodes: int) -> Trees:
    kinds = np.int8, np.uint32, np.uint32, np.int64, np.int32, np.bool_, np.uint32, np.uint32
    return Trees(*(np.empty(n_nodes, kind) for kind in kinds))


@lean_kernel
def plant(network: Network, trees: Trees, band: np.ndarray) -> None:
    """Make a root of each node that has an excess once the paths of one arc are filled."""
    residual, excess, start, stop = network.residual, network.excess, band[START], band[STOP]
    for root in range(np.uint64(start), np.uint64(stop)):
        trees.side[root] = SOURCE if excess[root] > 0 else SINK if excess[root] < 0 else FREE
        trees.parent[root], trees.stamp[root], trees.depth[root] = root, 0, 1
    _mark_borders(network, trees, band, start, stop)
    for index in range(start, stop):
        node = np.uint32(index)
        if not trees.is_active[node] or trees.side[node] != SOURCE:
            continue
        first, last = arcs_of(network, node)
        for arc in range(first, last):
            head = head_of(network, node, arc)
            if start <= head < stop and trees.side[head] == SINK:
                flow = smaller(smaller(excess[node], -excess[head]), residual[arc])
                if flow < np.inf:
                    excess[node] -= flow
                    excess[head] += flow
                    residual[arc] -= flow
                    residual[sister_of(network, node, arc, head)] += flow
                    trees.side[node] = SOURCE if excess[node] > 0 else FREE
                    trees.side[head] = SINK if excess[head] < 0 else FREE


@lean_kernel
def activate(network: Network, trees: Trees, band: np.ndarray, begin: int, end: int) -> None:
    """Queue the nodes from ``begin`` to ``end`` that can reach a node outside their tree."""
    start, stop, n_active = band[START], band[STOP], 0
    _mark_borders(network, trees, band, begin, end)
    for index in range(begin, end):
        node = np.uint32(index)
        if not trees.is_active[node]:
            continue
        side, trees.is_active[node] = trees.side[node], False
        first, last = arcs_of(network, node)
        for arc in range(first, last if side != FREE else first):
            head = head_of(network, node, arc)
            if start <= head < stop and trees.side[head] != side:
                outward = np.uint32(arc) if side == SOURCE else sister_of(network, node, arc, head)
                if network.residual[outward] > 0:
                    trees.active[start + n_active], trees.is_active[node] = node, True
                    n_active += 1
                    break
    band[FRONT], band[N_ACTIVE] = start, n_active


@inline
def _mark_borders(network: Network, trees: Trees, band: np.ndarray, begin: int, end: int) -> None:
    """Mark as active the nodes that may have a neighbour on another side. A grid's take no branch to find."""
    for index in range(np.uint64(begin), np.uint64(end)):
        trees.is_active[index] = not network.degree
    for direction in range(network.degree):
        offset = network.offsets[direction]
        first = begin if begin + offset > band[START] else band[START] - offset
        last = end if end + offset < band[STOP] else band[STOP] - offset
        for step in range(last - first):
            node = np.uint64(first + step)
            trees.is_active[node] |= trees.side[node] != trees.side[np.uint64(first + offset + step)]


@lean_kernel
def grow(network: Network, trees: Trees, band: np.ndarray, most_steps: int) -> int:
    """Go on until no node is active, or for about that many steps. Returns the steps."""
    start, stop, n_steps = band[START], band[STOP], 0
    while band[N_ACTIVE] and n_steps < most_steps:
        node = trees.active[np.uint32(band[FRONT])]
        side, has_augmented = trees.side[node], False
        first, last = arcs_of(network, node)
        n_steps += last - first
        for arc in range(first, last if side != FREE else first):
            head = head_of(network, node, arc)
            if not start <= head < stop:
                continue
            sister = sister_of(network, node, arc, head)
            if not network.residual[np.uint32(arc) if side == SOURCE else sister] > 0:
                continue
            if trees.side[head] == -side:
                n_steps += _augment(network, trees, band, node, np.uint32(arc), head, sister)
                has_augmented = True
                break
            is_free = trees.side[head] == FREE
            if is_free or (trees.stamp[head] <= trees.stamp[node] and trees.depth[head] > trees.depth[node]):
                trees.side[head], trees.parent[head], trees.parent_arc[head] = side, node, sister
                trees.stamp[head], trees.depth[head] = trees.stamp[node], trees.depth[node] + 1
                if is_free:
                    _queue(trees, band, head)
        if band[IS_UNBOUNDED]:
            break
        if not has_augmented:
            trees.is_active[node] = False
            band[FRONT], band[N_ACTIVE] = _in_ring(band, band[FRONT] + 1), band[N_ACTIVE] - 1
    return n_steps


@inline
def _augment(
    network: Network, trees: Trees, band: np.ndarray, node: Any, arc: Any, head: Any, sister: Any
) -> int:
    """Fill the path through an arc between the trees, and repair them. Returns the steps."""
    residual, excess, n_steps = network.residual, network.excess, 0
    if trees.side[node] == SINK:
        node, arc, head, sister = head, sister, node, arc
    flow = residual[arc]
    for side in (SOURCE, SINK):
        child = node if side == SOURCE else head
        while trees.parent[child] != child:
            parent, upward = trees.parent[child], trees.parent_arc[child]
            flow = smaller(
                flow, residual[sister_of(network, child, upward, parent) if side == SOURCE else upward]
            )
            child, n_steps = parent, n_steps + 2
        flow = smaller(flow, side * excess[child])
    if flow == np.inf:
        band[IS_UNBOUNDED] = True
        return n_steps
    residual[arc] -= flow
    residual[sister] += flow
    n_orphans = 0
    for side in (SOURCE, SINK):
        child, is_root = node if side == SOURCE else head, False
        while not is_root:
            parent = trees.parent[child]
            is_root = parent == child
            if is_root:
                excess[child] -= side * flow
                left = excess[child]
            else:
                upward = trees.parent_arc[child]
                downward = sister_of(network, child, upward, parent)
                along, against = (downward, upward) if side == SOURCE else (upward, downward)
                residual[against] += flow
                residual[along] -= flow
                left = residual[along]
            if left == 0:
                n_orphans += 1
                # Those nearest to a root come first, since the others may hang on them again.
                trees.parent[child], trees.orphans[np.uint32(band[STOP] - n_orphans)] = _ORPHAN, child
            child = parent
    band[CLOCK] += 1
    return n_steps + _adopt(network, trees, band, n_orphans)


@inline
def _adopt(network: Network, trees: Trees, band: np.ndarray, n_orphans: int) -> int:
    """Give each orphan the parent nearest to a root, or set it free and orphan its children."""
    start, stop, clock = band[START], band[STOP], band[CLOCK]
    front, n_steps = stop - n_orphans, 0
    while n_orphans:
        node = trees.orphans[np.uint32(front)]
        front, n_orphans = _in_ring(band, front + 1), n_orphans - 1
        side, least_depth, best_arc = trees.side[node], _FAR, np.uint32(0)
        first, last = arcs_of(network, node)
        n_steps += 2 * (last - first)
        for arc in range(first, last):
            head = head_of(network, node, arc)
            if start <= head < stop and trees.side[head] == side:
                inward = sister_of(network, node, arc, head) if side == SOURCE else np.uint32(arc)
                if network.residual[inward] > 0:
                    depth, n_climbed = _depth_of(trees, head, clock)
                    n_steps += n_climbed
                    if depth < least_depth:
                        least_depth, best_arc = depth, np.uint32(arc)
        if least_depth < _FAR:
            trees.parent[node], trees.parent_arc[node] = head_of(network, node, best_arc), best_arc
            trees.stamp[node], trees.depth[node] = clock, least_depth + 1
            continue
        trees.side[node] = FREE
        for arc in range(first, last):
            head = head_of(network, node, arc)
            if start <= head < stop and trees.side[head] == side:
                inward = sister_of(network, node, arc, head) if side == SOURCE else np.uint32(arc)
                if network.residual[inward] > 0:
                    _queue(trees, band, head)
                if trees.parent[head] == node:
                    trees.parent[head], trees.orphans[_in_ring(band, front + n_orphans)] = _ORPHAN, head
                    n_orphans += 1
    return n_steps


@inline
def _depth_of(trees: Trees, node: Any, clock: int) -> tuple[int, int]:
    """A node's depth, or `_FAR` below an orphan; and the steps. The nodes on the way remember theirs."""
    ancestor, n_climbed = node, 0
    while trees.stamp[ancestor] != clock:
        parent = trees.parent[ancestor]
        if parent == _ORPHAN:
            return _FAR, n_climbed
        if parent == ancestor:
            trees.stamp[ancestor], trees.depth[ancestor] = clock, 1
        else:
            ancestor, n_climbed = parent, n_climbed + 1
    depth = n_climbed + trees.depth[ancestor]
    for below in range(n_climbed):
        trees.stamp[node], trees.depth[node] = clock, depth - below
        node = trees.parent[node]
    return depth, n_climbed


@inline
def _queue(trees: Trees, band: np.ndarray, node: Any) -> None:
    if not trees.is_active[node]:
        trees.active[_in_ring(band, band[FRONT] + band[N_ACTIVE])], trees.is_active[node] = node, True
        band[N_ACTIVE] += 1


@inline
def _in_ring(band: np.ndarray, at: int) -> Any:
    return np.uint32(at if at < band[STOP] else at - band[STOP] + band[START])
