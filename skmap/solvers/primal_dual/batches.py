"""Stacks factors of like shape side by side, and tells how much memory that takes."""

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import starts_of
from skmap.kernels.graph import Graph
from skmap.kernels.vectors import WIDTH

# At the peak, with the temporary arrays of the layout.
_BYTES_PER_ENTRY, _BYTES_PER_ROW = 48, 120


class Batches(NamedTuple):
    """Where each factor lies in the program. Its axes are its slots, the one with most labels last."""

    axis_start: np.ndarray  # per batch, into shape
    shape: np.ndarray
    entry_start: np.ndarray  # per batch
    row_start: np.ndarray  # per batch
    place: np.ndarray  # per factor: its batch times the width, plus its lane
    axes: np.ndarray  # the slots, sorted within each factor
    first_row: np.ndarray  # per slot; the rows of its further labels follow a width apart


def make_batches(graph: Graph, counts: np.ndarray) -> Batches:
    """Stack factors of one order and like shape, given how many labels each variable keeps."""
    arity, slot_counts = np.diff(graph.scope_start), counts[graph.slot_variable[: graph.scope_start[-1]]]
    axes = np.lexsort((slot_counts, graph.slot_factor))
    place, first_row = np.empty(len(arity), np.int64), np.empty(len(axes), np.int64)
    orders, shapes, entry_counts, row_counts = ([np.zeros(0, np.int64)] for _ in range(4))
    for order in np.flatnonzero(np.bincount(arity)):
        factors = np.flatnonzero(arity == order)
        slots = axes[graph.scope_start[factors, None] + np.arange(order)]
        ranking = np.lexsort(slot_counts[slots].T)
        factors, slots, rank = factors[ranking], slots[ranking], np.arange(len(factors))
        shape = np.maximum.reduceat(slot_counts[slots], rank[::WIDTH])
        axis_rows = starts_of(WIDTH * shape.ravel())[:-1].reshape(shape.shape) + sum(map(np.sum, row_counts))
        place[factors] = WIDTH * sum(map(len, orders)) + rank
        first_row[slots] = axis_rows[rank // WIDTH] + rank[:, None] % WIDTH
        orders.append(np.full(len(shape), order))
        shapes.append(shape.ravel())
        entry_counts.append(WIDTH * shape.prod(axis=1))
        row_counts.append(WIDTH * shape.sum(axis=1))
    axis_start, entry_start, row_start = (
        starts_of(np.concatenate(sizes)) for sizes in (orders, entry_counts, row_counts)
    )
    return Batches(axis_start, np.concatenate(shapes), entry_start, row_start, place, axes, first_row)


def check_memory(graph: Graph, max_memory: float | None) -> None:
    """Refuse a model whose program, with all its live labels, would not fit."""
    limit = _usable_memory() if max_memory is None else max_memory
    counts = np.add.reduceat(graph.unaries < np.inf, graph.label_start[:-1], dtype=np.int64)
    slot_counts = counts[graph.slot_variable[: graph.scope_start[-1]]].astype(float)
    n_entries = np.multiply.reduceat(slot_counts, graph.scope_start[:-1]).sum()
    row_bytes = _BYTES_PER_ROW * (graph.slot_start[-1] + len(graph.unaries))
    if _BYTES_PER_ENTRY * n_entries + row_bytes <= limit:
        n_entries = make_batches(graph, counts).entry_start[-1]
    if (needed := _BYTES_PER_ENTRY * n_entries + row_bytes) > limit:
        raise ValueError(
            f"PrimalDualMAP stores each factor's whole table, and needs up to {needed / 1e9:.3g} GB "
            f"of memory here; the limit is {limit / 1e9:.3g} GB. Use DualAscentMAP, FrankWolfeMAP or "
            "SmoothedMAP, which store a row per edge, or raise max_memory"
        )


def _usable_memory() -> float:
    """Half of what the machine or the container has, so that the answer does not change between runs."""
    sizes = []
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes, default=16e9) / 2
