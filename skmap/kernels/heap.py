"""A binary max-heap of the numbers below some count, whose priorities can change."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.jit import inline, lean_kernel

Index = int | np.int64  # kernels widen their indices, so that each helper compiles once


class Heap(NamedTuple):
    items: np.ndarray
    priorities: np.ndarray  # by place
    place: np.ndarray  # by item; -1 if it is not in the heap
    size: np.ndarray  # one entry


def new_heap(count: int) -> Heap:
    return Heap(
        np.empty(count, np.int32), np.empty(count), np.full(count, -1, np.int32), np.zeros(1, np.int64)
    )


@inline
def put(heap: Heap, item: Index, priority: float) -> None:
    """Insert an item, or change its priority."""
    if heap.place[item] < 0:
        heap.place[item] = heap.size[0]
        heap.size[0] += 1
    _sift(heap.items, heap.priorities, heap.place, heap.size[0], np.int64(item), priority)


@inline
def pop(heap: Heap) -> Index:
    top, last = np.int64(heap.items[0]), heap.size[0] - 1
    heap.size[0], heap.place[heap.items[last]] = last, 0
    if last:
        _sift(
            heap.items, heap.priorities, heap.place, last, np.int64(heap.items[last]), heap.priorities[last]
        )
    heap.place[top] = -1
    return top


@inline
def clear(heap: Heap) -> None:
    for at in range(heap.size[0]):
        heap.place[heap.items[at]] = -1
    heap.size[0] = 0


@lean_kernel
def _sift(
    items: np.ndarray, priorities: np.ndarray, place: np.ndarray, size: int, item: Index, priority: float
) -> None:
    at = np.int64(place[item])
    while at and priorities[(at - 1) >> 1] < priority:
        parent = (at - 1) >> 1
        items[at], priorities[at], place[items[parent]] = items[parent], priorities[parent], at
        at = parent
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and priorities[child + 1] > priorities[child]
        if priorities[child] <= priority:
            break
        items[at], priorities[at], place[items[child]] = items[child], priorities[child], at
        at = child
    items[at], priorities[at], place[item] = item, priority, at
