"""Lays a pairwise model out in sweep order, padded to whole vectors, for TRW-S."""

from typing import NamedTuple

import numpy as np

from skmap.dual.shares import sweep_shares
from skmap.kernels.arrays import starts_of
from skmap.kernels.graph import TABLE, Graph
from skmap.kernels.jit import lean_kernel
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import (
    Lanes,
    aligned_empty,
    lanes_of,
    load_first,
    minimum,
    splat,
    store,
    where_less,
)
from skmap.model.ordering import in_wavefronts
from skmap.model.packing import Packed

_WIDEST = 64  # labels in one vector; a wider one no longer fits in the registers


class Layout(NamedTuple):
    """Nodes are variables by position. An *arc* is one end of an edge; offsets count whole vectors."""

    variables: np.ndarray  # by node
    arc_start: np.ndarray  # for node p: arcs to earlier nodes from [2p], to later nodes from [2p + 1]
    arc_message: np.ndarray  # both arcs of an edge share one message, which each sweep turns around
    arc_form: np.ndarray  # an offset into tables, with a row per label of this end; or ~form for a family
    arc_weight: np.ndarray
    arc_slot: np.ndarray
    n_labels: np.ndarray
    shares: np.ndarray
    unaries: np.ndarray  # from 0, with inf as padding
    messages: np.ndarray
    tables: np.ndarray  # from 0, with NaN as padding
    kind: np.ndarray
    truncation: np.ndarray
    ceiling: float


class Ragged(NamedTuple):
    """Needed unless every node fits in one vector."""

    node_start: np.ndarray
    arc_size: np.ndarray  # of the other end


def choose_lanes(packed: Packed, dtype: type) -> tuple[Lanes, bool]:
    """The vector type, and whether one vector holds any node. Each choice compiles its own sweep."""
    if dtype is np.float64:
        return lanes_of(dtype, 8), False
    width = max(1 << (packed.most_labels - 1).bit_length(), 4)
    if width <= 16 or (width <= _WIDEST and 2 * packed.graph.n_labels.mean() > width):
        return lanes_of(dtype, width), True
    return lanes_of(dtype, 16), False


def lay_out(packed: Packed, lanes: Lanes, uniform: bool, threads: Threads) -> tuple[Layout, Ragged | None]:
    graph, ordering, scale = packed.graph, in_wavefronts(packed.graph, packed.ordering), packed.scale
    dtype, width, n_arcs = type(lanes[0]), len(lanes), 2 * graph.n_edges
    sizes = (graph.n_labels + (width - 1)) // width
    ragged = Ragged(starts_of(sizes[ordering.variables], np.uint32), np.empty(n_arcs, np.uint32))
    arc_start, arc_message, arc_slot = (np.empty(n, np.uint32) for n in (2 * len(sizes) + 1, n_arcs, n_arcs))
    arc_form = np.empty(n_arcs, np.int32)
    message_size = _link_arcs(
        graph,
        ordering.variables,
        ordering.position,
        sizes,
        arc_start,
        arc_slot,
        arc_message,
        ragged.arc_size,
        np.empty(graph.n_edges, np.uint32),
    )
    copied_slots = np.empty(min(n_arcs, 2 * len(graph.kind)), np.uint32)
    copy_start = np.zeros(len(copied_slots) + 1, np.int64)
    n_copies = _place_tables(
        graph,
        arc_start,
        arc_slot,
        ragged.arc_size,
        arc_form,
        np.full(2 * len(graph.kind), -1),
        copied_slots,
        copy_start,
    )
    if max(message_size, copy_start[n_copies]) >= 2**31:
        raise MemoryError("this model's messages or tables are too large for dual ascent")
    counts = np.diff(arc_start)
    # Holding back a trace of each belief keeps rounding errors on dear labels out of the bound.
    shares = sweep_shares(packed, counts[0::2], counts[1::2]) * (1 - 8 * float(np.finfo(dtype).eps))
    layout = Layout(
        variables=ordering.variables,
        arc_start=arc_start,
        arc_message=arc_message,
        arc_form=arc_form,
        arc_weight=graph.weight.astype(dtype).take(arc_slot >> 1),
        arc_slot=arc_slot,
        n_labels=graph.n_labels.take(ordering.variables),
        shares=shares.astype(dtype),
        unaries=aligned_empty(int(ragged.node_start[-1]) * width, dtype),
        messages=aligned_empty(message_size * width, dtype),
        tables=aligned_empty(int(copy_start[n_copies]) * width, dtype),
        kind=graph.kind,
        truncation=graph.truncation.astype(dtype),
        ceiling=dtype(scale.ceiling),
    )
    unary_sources = graph, scale.unary_floor, ragged.node_start
    threads.split(
        _copy_unaries,
        len(sizes),
        8 * len(layout.unaries),
        *unary_sources,
        layout,
        lanes_of(np.float64, width),
    )
    if n_copies:
        table_sources = graph, scale.form_low, copied_slots, copy_start
        threads.split(_copy_tables, n_copies, 4 * len(layout.tables), *table_sources, layout.tables, width)
    return layout, None if uniform else ragged


@lean_kernel
def _link_arcs(
    graph: Graph,
    variables: np.ndarray,
    position: np.ndarray,
    sizes: np.ndarray,
    arc_start: np.ndarray,
    arc_slot: np.ndarray,
    arc_message: np.ndarray,
    arc_size: np.ndarray,
    edge_message: np.ndarray,
) -> int:
    """Fill the arcs, placing messages in the order of their earlier nodes; return their total size."""
    arc = total = 0
    for node in range(len(variables)):
        variable = variables[node]
        for later in range(2):
            arc_start[2 * node + later] = arc
            for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
                slot = graph.node_slots[at]
                neighbour = graph.slot_variable[slot ^ 1]
                if (position[neighbour] > node) == later:
                    if later:
                        edge_message[slot >> 1] = total
                        total += max(sizes[variable], sizes[neighbour])
                    arc_slot[arc], arc_message[arc], arc_size[arc] = (
                        slot,
                        edge_message[slot >> 1],
                        sizes[neighbour],
                    )
                    arc += 1
    arc_start[-1] = arc
    return total


@lean_kernel
def _place_tables(
    graph: Graph,
    arc_start: np.ndarray,
    arc_slot: np.ndarray,
    arc_size: np.ndarray,
    arc_form: np.ndarray,
    placed: np.ndarray,
    copied_slots: np.ndarray,
    copy_start: np.ndarray,
) -> int:
    """Place each table once per orientation, so that either sweep reads memory in order; count the copies."""
    n_copies = 0
    for later in range(2):
        for node in range(len(arc_start) // 2):
            for arc in range(arc_start[2 * node + later], arc_start[2 * node + later + 1]):
                slot = arc_slot[arc]
                form = graph.form[slot >> 1]
                if graph.kind[form] != TABLE:
                    arc_form[arc] = ~form
                    continue
                oriented = 2 * form + (slot & 1)
                if placed[oriented] < 0:
                    placed[oriented], copied_slots[n_copies] = copy_start[n_copies], slot
                    n_rows = graph.n_labels[graph.slot_variable[slot]]
                    copy_start[n_copies + 1] = copy_start[n_copies] + n_rows * arc_size[arc]
                    n_copies += 1
                arc_form[arc] = placed[oriented]
    return n_copies


@lean_kernel
def _copy_unaries(
    start: int,
    stop: int,
    graph: Graph,
    floors: np.ndarray,
    node_start: np.ndarray,
    layout: Layout,
    lanes: Lanes,
) -> None:
    width, infinite = len(lanes), splat(np.inf, lanes)
    for node in range(start, stop):
        variable, count = layout.variables[node], layout.n_labels[node]
        for offset in range(0, count, width):
            costs = load_first(
                graph.unaries, graph.label_start[variable] + offset, count - offset, np.inf, lanes
            )
            excess = minimum(costs - splat(floors[variable], lanes), splat(layout.ceiling, lanes))
            store(
                layout.unaries,
                node_start[node] * width + offset,
                where_less(costs, infinite, excess, infinite),
            )


@lean_kernel
def _copy_tables(
    start: int,
    stop: int,
    graph: Graph,
    form_low: np.ndarray,
    copied_slots: np.ndarray,
    copy_start: np.ndarray,
    tables: np.ndarray,
    width: int,
) -> None:
    for copy in range(start, stop):
        slot = copied_slots[copy]
        form = graph.form[slot >> 1]
        n_rows, n_columns = (
            graph.n_labels[graph.slot_variable[slot]],
            graph.n_labels[graph.slot_variable[slot ^ 1]],
        )
        row_step, column_step = (np.int32(1), n_rows) if slot & 1 else (n_columns, np.int32(1))
        padded, low = (n_columns + width - 1) & -width, form_low[form]
        for row in range(n_rows):
            source, target = graph.table_start[form] + row * row_step, copy_start[copy] * width + row * padded
            for column in range(n_columns):
                tables[np.uint64(target + column)] = (
                    graph.tables[np.uint64(source + column * column_step)] - low
                )
            for column in range(n_columns, padded):
                tables[np.uint64(target + column)] = np.nan
