"""The cache of labelings ("planes") that each subproblem's oracle has returned."""

from typing import NamedTuple

import numpy as np

from skmap.dual.decomposition import Decomposition
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import keep_loops_rolled

# A plane without weight is evicted once it has gone unused for this many iterations.
_PATIENCE = 10


class Planes(NamedTuple):
    """A subproblem's planes mostly agree, so only the members on which they differ cost any work."""

    labels: np.ndarray  # by member and plane; where `varies` is false, only the first column counts
    varies: np.ndarray  # by member
    n_cached: np.ndarray  # by subproblem; the rest by subproblem and plane
    own_cost: np.ndarray
    weight: np.ndarray  # its share of the marginals; evicted planes' shares stay in them, unnamed
    last_used: np.ndarray
    checksum: np.ndarray


def first_planes(parts: Decomposition, capacity: int, most_labels: int) -> Planes:
    """A cache with the oracles' latest answers as its only planes."""
    shape = parts.count, capacity
    planes = Planes(
        labels=np.empty((len(parts.variables), capacity), np.uint8 if most_labels <= 256 else np.int32),
        varies=np.zeros(len(parts.variables), np.bool_),
        n_cached=np.zeros(parts.count, np.int32),
        own_cost=np.zeros(shape),
        weight=np.zeros(shape),
        last_used=np.zeros(shape, np.int32),
        checksum=np.zeros(shape, np.uint64),
    )
    planes.labels[:, 0] = parts.labels
    add_planes(np.arange(parts.count, dtype=np.int32), planes, parts.start, parts.labels, parts.own_costs, 0)
    planes.weight[:, 0] = 1.0
    return planes


@lean_kernel
def add_planes(
    chosen: np.ndarray, planes: Planes, start: np.ndarray, labels: np.ndarray, own_costs: np.ndarray, now: int
) -> None:
    """Cache the chosen subproblems' ``labels``, after evicting what is idle."""
    keep_loops_rolled()
    for index in range(len(chosen)):
        part = as_index(chosen[index])
        checksum = np.uint64(0)
        for member in range(np.uint64(start[part]), np.uint64(start[part + 1])):
            checksum = (checksum + np.uint64(labels[member] + 1)) * np.uint64(0x9E3779B97F4A7C15)
            checksum ^= checksum >> np.uint64(29)
        is_new = True
        for plane in range(planes.n_cached[part]):
            if planes.checksum[part, plane] == checksum:
                planes.last_used[part, plane], is_new = now, False
        _evict(planes, part, start, now, is_new)
        if not is_new:
            continue
        plane = planes.n_cached[part]
        planes.n_cached[part] += 1
        planes.own_cost[part, plane], planes.weight[part, plane] = own_costs[part], 0.0
        planes.last_used[part, plane], planes.checksum[part, plane] = now, checksum
        for member in range(np.uint64(start[part]), np.uint64(start[part + 1])):
            if not planes.varies[member] and planes.labels[member, 0] != labels[member]:
                planes.varies[member] = True
                for other in range(plane):
                    planes.labels[member, other] = planes.labels[member, 0]
            planes.labels[member, plane] = labels[member]


@inline
def _evict(planes: Planes, part: int, start: np.ndarray, now: int, needs_room: bool) -> None:
    """Drop the least useful plane, if it is idle or if its place is needed."""
    last, victim = planes.n_cached[part] - 1, 0
    if last < 1:
        return
    for plane in range(1, last + 1):
        weight, lightest = planes.weight[part, plane], planes.weight[part, victim]
        if weight < lightest or (
            weight == lightest and planes.last_used[part, plane] < planes.last_used[part, victim]
        ):
            victim = plane
    is_idle = planes.weight[part, victim] < 1e-9 and now - planes.last_used[part, victim] > _PATIENCE
    if not is_idle and not (needs_room and last + 1 == planes.weight.shape[1]):
        return
    planes.n_cached[part] = last
    planes.own_cost[part, victim], planes.weight[part, victim] = (
        planes.own_cost[part, last],
        planes.weight[part, last],
    )
    planes.last_used[part, victim] = planes.last_used[part, last]
    planes.checksum[part, victim] = planes.checksum[part, last]
    for member in range(np.uint64(start[part]), np.uint64(start[part + 1])):
        if planes.varies[member]:
            planes.labels[member, victim] = planes.labels[member, last]
            plane = 1
            while plane < last and planes.labels[member, plane] == planes.labels[member, 0]:
                plane += 1
            planes.varies[member] = plane < last
