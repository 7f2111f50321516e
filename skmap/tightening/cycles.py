"""Finds conflicted cycles in a signed graph: one repulsive link, closed by a path of attractive ones.

Each cycle takes its weakest link's weight from all its links, so later cycles go elsewhere. See Lange,
Karrenbauer and Andres, "Partial Optimality and Fast Lower Bounds for Weighted Correlation Clustering".
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import group_by, plain
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.union_find import components
from skmap.kernels.work import PYTHON_STEP, SCATTERED_VISIT

# Strong conflicts come first, and among those the short ones.
_THRESHOLD_RATIO = 4.0
_LENGTHS = (3, 5, 2**30)
_MOST_THRESHOLDS = 12  # these span seven orders of magnitude
_SHARE_PER_PASS = 0.25


class Conflicts(NamedTuple):
    """Cycles, cut into triangles. Weights that a triangle takes from a chord, its neighbour gives back."""

    corners: np.ndarray  # int32, (t, 3)
    taken: np.ndarray  # (t, 3): from the link between corner k and the next
    work: float


class _Search(NamedTuple):
    """The attractive links around each node, and the scratch of a breadth-first search from two ends."""

    start: np.ndarray
    neighbour: np.ndarray
    link: np.ndarray
    component: np.ndarray  # per node; no path joins two components
    mark: np.ndarray  # per node: twice the number of the last search that reached it, plus the side
    parent: np.ndarray
    parent_link: np.ndarray
    queue: np.ndarray  # a row per side
    nodes: np.ndarray  # of the cycle found
    links: np.ndarray  # from each of those to the next
    counts: np.ndarray


_SEARCHES, _SCANNED, _TRIANGLES = range(3)


def find_conflicts(
    ends: np.ndarray, weights: np.ndarray, n_nodes: int, least: float, most_triangles: int, most_work: float
) -> Conflicts:
    """Pack cycles whose links all weigh more than ``least``. The same triangle may come up many times."""
    ends, residual = plain(ends, np.int32), weights.astype(np.float64)
    corners, taken = (
        np.empty((most_triangles + n_nodes, 3), np.int32),
        np.empty((most_triangles + n_nodes, 3)),
    )
    mark, parent, parent_link, nodes, links = np.zeros((5, n_nodes), np.int32)
    queue = np.empty((2, n_nodes), np.int32)
    counts, work = np.zeros(3, np.int64), 0.0
    for threshold in _thresholds(residual, least):
        attractive = np.flatnonzero(residual > threshold).astype(np.int32)
        repulsive = np.flatnonzero(residual < -threshold)
        strong_ends = ends.take(attractive, axis=0)
        component = components(strong_ends, n_nodes)
        sides = component[ends.take(repulsive, axis=0)]
        repulsive = repulsive[sides[:, 0] == sides[:, 1]]
        work += 3 * PYTHON_STEP + SCATTERED_VISIT * len(ends)
        if not len(repulsive):
            continue
        repulsive = repulsive[np.argsort(residual[repulsive], kind="stable")]
        start, order = group_by(strong_ends.ravel(), n_nodes)
        around = start, strong_ends.ravel()[order ^ 1], attractive[order >> 1], component
        search = _Search(*around, mark, parent, parent_link, queue, nodes, links, counts)
        for length in _LENGTHS:
            # Each pass gets a share of what is left, so that searches in vain cannot starve the later ones.
            most_scanned = int(
                counts[_SCANNED] + _SHARE_PER_PASS * (most_work / SCATTERED_VISIT - counts[_SCANNED])
            )
            limits = length, most_triangles, most_scanned
            _pack_cycles(ends, residual, repulsive, threshold, *limits, search, corners, taken)
        if counts[_TRIANGLES] >= most_triangles or SCATTERED_VISIT * counts[_SCANNED] > 0.95 * most_work:
            break
    found = counts[_TRIANGLES]
    return Conflicts(corners[:found], taken[:found], work + SCATTERED_VISIT * float(counts[_SCANNED]))


def _thresholds(weights: np.ndarray, least: float) -> list[float]:
    repulsion = -weights[weights < -least]
    if not len(repulsion):
        return []
    thresholds = np.median(repulsion) / _THRESHOLD_RATIO ** np.arange(_MOST_THRESHOLDS)
    return [*thresholds[thresholds > least].tolist(), float(least)]


@lean_kernel
def _pack_cycles(
    ends: np.ndarray,
    residual: np.ndarray,
    repulsive: np.ndarray,
    threshold: float,
    most_links: int,
    most_triangles: int,
    most_scanned: int,
    search: _Search,
    corners: np.ndarray,
    taken: np.ndarray,
) -> None:
    for closing in repulsive:
        while residual[closing] < -threshold:
            if search.counts[_TRIANGLES] >= most_triangles or search.counts[_SCANNED] >= most_scanned:
                return
            length = _shortest_cycle(ends, residual, closing, threshold, most_links, search)
            if not length:
                break
            amount = np.inf
            for at in range(length):
                amount = min(amount, abs(residual[search.links[at]]))
            for at in range(length - 1):
                residual[search.links[at]] -= amount
            residual[closing] += amount
            _triangulate(search, length, amount, corners, taken)


@inline
def _shortest_cycle(
    ends: np.ndarray, residual: np.ndarray, closing: int, threshold: float, most_links: int, search: _Search
) -> int:
    """Write a cycle that ends with the link ``closing``; return its length, or 0 if there is none."""
    if search.component[ends[closing, 0]] != search.component[ends[closing, 1]]:
        return 0
    search.counts[_SEARCHES] += 1
    stamp = 2 * search.counts[_SEARCHES]
    for side in range(2):
        node = ends[closing, side]
        search.queue[side, 0], search.mark[node], search.parent[node] = node, stamp + side, -1
    side, head, tail, other_head, other_tail = 0, 0, 1, 0, 1
    for _ in range(most_links - 1):
        if tail - head > other_tail - other_head:
            side, head, tail, other_head, other_tail = 1 - side, other_head, other_tail, head, tail
        if head == tail:
            # Earlier cycles have cut this side off. Many more links may end in it; spare them the search.
            for position in range(tail):
                search.component[search.queue[side, position]] = -stamp
            break
        level_end = tail
        for position in range(head, level_end):
            node = search.queue[side, position]
            search.counts[_SCANNED] += 4 + search.start[node + 1] - search.start[node]
            for at in range(search.start[node], search.start[node + 1]):
                neighbour, link = search.neighbour[at], search.link[at]
                if search.mark[neighbour] == stamp + side or residual[link] <= threshold:
                    continue
                if search.mark[neighbour] == stamp + 1 - side:
                    return _trace(search, node, link, neighbour, closing)
                search.mark[neighbour], search.queue[side, tail] = stamp + side, neighbour
                search.parent[neighbour], search.parent_link[neighbour] = node, link
                tail += 1
        head = level_end
    return 0


@inline
def _trace(search: _Search, near: int, bridge: int, far: int, closing: int) -> int:
    """Write the path from one end down to ``near``, over the bridge, and up from ``far`` to the other."""
    length, node = 0, near
    while node >= 0:
        length, node = length + 1, search.parent[node]
    node, link = near, bridge
    for at in range(length - 1, -1, -1):
        search.nodes[at], search.links[at] = node, link
        node, link = search.parent[node], search.parent_link[node]
    while far >= 0:
        search.nodes[length], search.links[length] = far, search.parent_link[far]
        length, far = length + 1, search.parent[far]
    search.links[length - 1] = closing
    return length


@inline
def _rank(node: int) -> np.int64:
    return (np.int64(node) * 2654435761) & 0xFFFFFFFF


@inline
def _triangulate(search: _Search, length: int, amount: float, corners: np.ndarray, taken: np.ndarray) -> None:
    """Cut off corners in a fixed, scrambled order of the nodes.

    Unlike a fan, this gives cycles with a common path the same triangles along it, and lets a message
    cross a cycle in a logarithmic number of steps.
    """
    apex = 0
    for at in range(length):
        apex = at if _rank(search.nodes[at]) > _rank(search.nodes[apex]) else apex
    stack, sign_before = search.queue[0], search.queue[1]
    stack[0], size, last = search.nodes[apex], 1, search.counts[_TRIANGLES] + length - 2
    for step in range(1, length + 1):
        at = (apex + step) % length
        node, sign = search.nodes[at], 1 if at else -1
        while size > 1 and _rank(stack[size - 1]) < _rank(node) and search.counts[_TRIANGLES] < last:
            size -= 1
            new, before = search.counts[_TRIANGLES], sign_before[size]
            corners[new, 0], corners[new, 1], corners[new, 2] = stack[size - 1], stack[size], node
            taken[new, 0], taken[new, 1], taken[new, 2] = (
                amount * before,
                amount * sign,
                -amount * before * sign,
            )
            sign *= before
            search.counts[_TRIANGLES] += 1
        if step < length:
            stack[size], sign_before[size] = node, sign
            size += 1
