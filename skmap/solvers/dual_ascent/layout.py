"""Lays a pairwise model out in sweep order, padded to whole vectors, for TRW-S."""

from typing import NamedTuple

import numpy as np

from skmap.dual.shares import sweep_shares
from skmap.kernels.arrays import starts_of
from skmap.kernels.graph import TABLE, Graph
from skmap.kernels.indices import unsigned
from skmap.kernels.jit import lean_kernel
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import (
    Lanes,
    aligned_empty,
    keep_loops_rolled,
    lanes_of,
    load_first,
    minimum,
    prefetch,
    splat,
    store,
    where_less,
)
from skmap.model.ordering import in_wavefronts
from skmap.model.packing import Packed

_WIDEST = 64  # labels in one vector; a wider one no longer fits in the registers
# The copies of small tables lie scattered, so their places are fetched early.
_AHEAD, _SMALL_TABLE = 16, (0.0,) * 32  # tables; entries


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
    message_size: int  # of them all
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
    n_labels = graph.n_labels.take(ordering.variables)
    sizes = (n_labels + (width - 1)) // width
    ragged = Ragged(starts_of(sizes, np.uint32), np.empty(0 if uniform else n_arcs, np.uint32))
    # One large array gets huge pages, where three smaller ones would take a fault for each small page.
    arc_message, arc_slot, arc_form = np.empty((3, n_arcs), np.uint32)
    arc_start, arc_weight = np.empty(2 * len(sizes) + 1, np.uint32), np.empty(n_arcs, dtype)
    arc_form = arc_form.view(np.int32)
    arcs = _Arcs(arc_start, arc_message, arc_form, arc_weight, arc_slot, ragged.arc_size)
    edge_message = np.empty(graph.n_edges, np.uint32)
    message_size = _link_arcs(graph, ordering.variables, ordering.position, sizes, arcs, edge_message)
    copies = _Copies(np.full(2 * len(graph.kind), -1, np.int32), np.empty(len(graph.kind), np.uint32))
    table_size = _place_tables(arcs, n_labels, copies) if len(graph.tables) else 0
    if max(message_size, table_size) >= 2**31:
        raise MemoryError("this model's messages or tables are too large for dual ascent")
    counts = np.diff(arc_start)
    shares = sweep_shares(packed, counts[0::2], counts[1::2], dtype=dtype)
    # Holding back a trace of each belief keeps rounding errors on dear labels out of the bound.
    shares *= 1 - 8 * np.finfo(dtype).eps
    layout = Layout(
        variables=ordering.variables,
        arc_start=arc_start,
        arc_message=arc_message,
        arc_form=arc_form,
        arc_weight=arc_weight,
        arc_slot=arc_slot,
        n_labels=n_labels,
        shares=shares,
        unaries=aligned_empty(int(ragged.node_start[-1]) * width, dtype),
        message_size=message_size,
        tables=aligned_empty(table_size * width, dtype),
        kind=graph.kind,
        truncation=graph.truncation.astype(dtype),
        ceiling=dtype(scale.ceiling),
    )
    doubles = lanes_of(np.float64, width)
    sources = graph, scale.unary_floor, ragged.node_start
    threads.split(_copy_unaries, len(sizes), 8 * len(layout.unaries), *sources, layout, doubles)
    if table_size:
        tables = graph, scale.form_low, copies, layout.tables
        threads.split(_copy_tables, len(graph.kind), 4 * len(layout.tables), *tables, doubles)
    return layout, None if uniform else ragged


class _Arcs(NamedTuple):
    start: np.ndarray
    message: np.ndarray
    form: np.ndarray
    weight: np.ndarray
    slot: np.ndarray
    size: np.ndarray  # empty if all are 1


class _Copies(NamedTuple):
    """Each table is kept twice, with a row for each label of either end."""

    start: np.ndarray  # by form and end; -1 unless it is a table in use
    edge: np.ndarray  # by form: one that has it


@lean_kernel
def _link_arcs(
    graph: Graph,
    variables: np.ndarray,
    position: np.ndarray,
    sizes: np.ndarray,
    arcs: _Arcs,
    edge_message: np.ndarray,
) -> int:
    """Fill the arcs, placing messages in the order of their earlier nodes; return their total size.

    For now, the form of a table is its row in `_Copies.start`.
    """
    keep_loops_rolled()
    stop = total = 0
    for node in range(len(variables)):
        variable = unsigned(variables[node])
        first, last = unsigned(graph.node_start[variable]), unsigned(graph.node_start[variable + 1])
        arcs.start[2 * node] = earlier = stop
        later = stop = stop + last - first
        for at in range(first, last):
            slot = unsigned(graph.node_slots[at])
            edge, neighbour = slot >> 1, unsigned(position[unsigned(graph.slot_variable[slot ^ 1])])
            if neighbour < node:
                arc, earlier = unsigned(earlier), earlier + 1
            else:
                arc, later = unsigned(later - 1), later - 1
                edge_message[edge] = total
                total += max(sizes[node], sizes[neighbour])
            form = unsigned(graph.form[edge])
            arcs.form[arc] = 2 * form + (slot & 1) if graph.kind[form] == TABLE else -1 - form
            arcs.slot[arc], arcs.message[arc] = slot, edge_message[edge]
            arcs.weight[arc] = graph.weight[edge]
            if len(arcs.size):
                arcs.size[arc] = sizes[neighbour]
        arcs.start[2 * node + 1] = earlier
    arcs.start[-1] = stop
    return total


@lean_kernel
def _place_tables(arcs: _Arcs, n_labels: np.ndarray, copies: _Copies) -> int:
    """Place the copies so that either sweep reads memory in order; return their total size."""
    keep_loops_rolled()
    total = 0
    for later in range(2):
        for node in range(len(n_labels)):
            for arc in range(arcs.start[2 * node + later], arcs.start[2 * node + later + 1]):
                if arcs.form[arc] < 0:
                    continue
                copy = unsigned(arcs.form[arc])
                if copies.start[copy] < 0:
                    copies.start[copy], copies.edge[copy >> 1] = total, arcs.slot[arc] >> 1
                    total += n_labels[node] * (arcs.size[arc] if len(arcs.size) else 1)
                arcs.form[arc] = copies.start[copy]
    return total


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
    keep_loops_rolled()
    width, infinite = len(lanes), splat(np.inf, lanes)
    for node in range(unsigned(start), unsigned(stop)):
        variable, count = unsigned(layout.variables[node]), layout.n_labels[node]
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
    copies: _Copies,
    tables: np.ndarray,
    lanes: Lanes,
) -> None:
    keep_loops_rolled()
    width = len(lanes)
    for form in range(unsigned(start), unsigned(stop)):
        later = unsigned(min(form + _AHEAD, stop - 1))
        prefetch(tables, copies.start[2 * later] * width, _SMALL_TABLE)
        prefetch(tables, copies.start[2 * later + 1] * width, _SMALL_TABLE)
        if copies.start[2 * form] < 0:
            continue
        slot, low = 2 * copies.edge[form], splat(form_low[form], lanes)
        n_rows = graph.n_labels[unsigned(graph.slot_variable[slot])]
        n_columns = graph.n_labels[unsigned(graph.slot_variable[slot + 1])]
        row_size, column_size = (n_columns + width - 1) & -width, (n_rows + width - 1) & -width
        rows, columns = copies.start[2 * form] * width, copies.start[2 * form + 1] * width
        for row in range(n_rows):
            source = graph.table_start[form] + row * n_columns
            for offset in range(0, n_columns, width):
                costs = load_first(graph.tables, source + offset, n_columns - offset, np.nan, lanes)
                store(tables, rows + row * row_size + offset, costs - low)
        for column in range(n_columns):
            target = columns + column * column_size
            store(tables, target + column_size - width, splat(np.nan, lanes))
            for row in range(n_rows):
                tables[np.uint64(target + row)] = tables[np.uint64(rows + row * row_size + column)]
