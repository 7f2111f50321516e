"""The kernels of a TRW-S sweep."""

from typing import Any

import numpy as np

from skmap.kernels.envelopes import spread
from skmap.kernels.graph import LINEAR
from skmap.kernels.indices import as_index, unsigned
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import (
    Lanes,
    keep_loops_rolled,
    load,
    lowest,
    minimum,
    prefetch,
    shift_down,
    shift_up,
    splat,
    store,
    store_first,
    where_less,
)
from skmap.solvers.dual_ascent.layout import Layout, Ragged

_AHEAD = 128  # messages; the processor's own prefetching loses track of them


@lean_kernel
def sweep_uniform(
    start: int,
    stop: int,
    backward: bool,
    messages: np.ndarray,
    latest: np.ndarray,
    momentum: float,
    record: np.ndarray,
    slot_start: np.ndarray,
    layout: Layout,
    source: np.ndarray,
    lanes: Lanes,
) -> None:
    """Sweep a range of nodes that fit in one vector each, and so stay in registers.

    Unless ``latest`` is empty, it holds the messages from later nodes, and ``messages`` their values of
    an iteration ago. Unless ``record`` is empty, write both multipliers of each edge to it.
    """
    keep_loops_rolled()
    width, infinite, ceiling = len(lanes), splat(np.inf, lanes), splat(layout.ceiling, lanes)
    piece = lanes[:8]  # short vectors leave less for the slow masked store
    shares, arc_start, arc_message = layout.shares[as_index(backward)], layout.arc_start, layout.arc_message
    ahead = (-_AHEAD if backward else _AHEAD) * max(width, 16)
    for step in range(stop - start):
        node = unsigned(stop - 1 - step if backward else start + step)
        first, middle, last = arc_start[2 * node], arc_start[2 * node + 1], arc_start[2 * node + 2]
        belief = load(layout.unaries, node * width, lanes)
        prefetch(layout.unaries, node * width + ahead // 2, lanes)
        for arc in range(middle, last):
            at = arc_message[arc] * width
            prefetch(messages, at + ahead, lanes)
            if len(latest):
                prefetch(latest, at + ahead, lanes)
                message = _extrapolated(latest, messages, at, momentum, lanes)
                store(messages, at, message)
            else:
                message = load(messages, at, lanes)
            belief = belief + message
        for arc in range(first, middle):
            belief = belief + load(messages, arc_message[arc] * width, lanes)
        # A share of 0 would turn a dead label's inf into NaN.
        belief = minimum(splat(shares[node], lanes) * belief, infinite)

        for arc in range(first if backward else middle, middle if backward else last):
            at, form = arc_message[arc] * width, layout.arc_form[arc]
            weight, costs = splat(layout.arc_weight[arc], lanes), belief - load(messages, at, lanes)
            store(source, 0, costs)
            if form < 0:
                truncation, low = layout.truncation[unsigned(~form)], lowest(costs)
                distance = slope = 1
                price = weight
                # A convex distance is the sum of its slopes, so each pass reaches one label further.
                for _ in range(width):
                    if distance >= truncation:
                        break
                    nearest = minimum(shift_up(infinite, costs), shift_down(costs, infinite))
                    costs = minimum(nearest + price, costs)
                    if layout.kind[unsigned(~form)] != LINEAR:
                        slope, price = slope + 2, price + (weight + weight)
                    distance += slope
                cap = minimum(weight * splat(truncation, lanes), ceiling)
            else:
                costs, cap = infinite, ceiling
                for row in range(layout.n_labels[node]):
                    if width <= 16:  # with longer rows, the processor does better by itself
                        prefetch(layout.tables, (form + row) * width + ahead, lanes)
                    entries = weight * load(layout.tables, (form + row) * width, lanes)
                    costs = minimum(entries + splat(source[row], lanes), costs)
                low = lowest(costs)
            store(messages, at, minimum(costs - splat(low, lanes), cap))
            if len(record):
                _record_source(record, slot_start, layout.arc_slot[arc], source, piece)
                _record_message(record, slot_start, layout.arc_slot[arc] ^ 1, messages, at, piece)


@lean_kernel
def sweep_ragged(
    start: int,
    stop: int,
    backward: bool,
    messages: np.ndarray,
    latest: np.ndarray,
    momentum: float,
    record: np.ndarray,
    slot_start: np.ndarray,
    layout: Layout,
    ragged: Ragged,
    scratch: Any,
    lanes: Lanes,
) -> None:
    """`sweep_uniform` for nodes of any size."""
    keep_loops_rolled()
    belief, source, outgoing, spare = scratch
    width, infinite = len(lanes), splat(np.inf, lanes)
    ahead = (-_AHEAD if backward else _AHEAD) * 4 * width
    piece = lanes[:8]  # short vectors leave less for the slow masked store
    for step in range(stop - start):
        node = unsigned(stop - 1 - step if backward else start + step)
        first, middle, last = (
            layout.arc_start[2 * node],
            layout.arc_start[2 * node + 1],
            layout.arc_start[2 * node + 2],
        )
        unary_at = ragged.node_start[node] * width
        size = ragged.node_start[node + 1] * width - unary_at
        for arc in range(middle, last if len(latest) else middle):
            at = layout.arc_message[arc] * width
            for offset in range(at, at + size, width):
                prefetch(latest, offset + ahead, lanes)
                store(messages, offset, _extrapolated(latest, messages, offset, momentum, lanes))
        share = splat(layout.shares[as_index(backward), node], lanes)
        for offset in range(0, size, width):
            total = load(layout.unaries, unary_at + offset, lanes)
            prefetch(layout.unaries, unary_at + offset + ahead // 2, lanes)
            for arc in range(first, last):
                total = total + load(messages, layout.arc_message[arc] * width + offset, lanes)
            # A share of 0 would turn a dead label's inf into NaN.
            store(belief, offset, minimum(share * total, infinite))

        for arc in range(first if backward else middle, middle if backward else last):
            at, form, weight = layout.arc_message[arc] * width, layout.arc_form[arc], layout.arc_weight[arc]
            best = infinite
            for offset in range(0, size, width):
                costs = load(belief, offset, lanes) - load(messages, at + offset, lanes)
                prefetch(messages, at + offset + ahead, lanes)
                store(source, offset, costs)
                best = minimum(costs, best)
            if len(record):
                _record_source(record, slot_start, layout.arc_slot[arc], source, piece)
            if form < 0:
                truncation = layout.truncation[unsigned(~form)]
                if truncation > 1:
                    spread(source, size, layout.kind[unsigned(~form)], truncation, weight, spare, lanes)
                low, cap = splat(lowest(best), lanes), splat(weight * truncation, lanes)
                cap = minimum(cap, splat(layout.ceiling, lanes))
                for offset in range(0, size, width):
                    store(messages, at + offset, minimum(load(source, offset, lanes) - low, cap))
            else:
                target_size, best = ragged.arc_size[arc] * width, infinite
                for offset in range(0, target_size, width):
                    column, entry = infinite, form * width + offset
                    for row in range(layout.n_labels[node]):
                        costs = splat(weight, lanes) * load(layout.tables, entry + row * target_size, lanes)
                        column = minimum(costs + splat(source[row], lanes), column)
                    store(outgoing, offset, column)
                    best = minimum(column, best)
                low, cap = splat(lowest(best), lanes), splat(layout.ceiling, lanes)
                for offset in range(0, target_size, width):
                    store(messages, at + offset, minimum(load(outgoing, offset, lanes) - low, cap))
            if len(record):
                _record_message(record, slot_start, layout.arc_slot[arc] ^ 1, messages, at, piece)


@inline
def _extrapolated(latest: np.ndarray, earlier: np.ndarray, at: int, momentum: float, lanes: Lanes) -> Any:
    message = load(latest, at, lanes)
    if momentum:  # otherwise ``earlier`` may hold anything
        return message + splat(momentum, lanes) * (message - load(earlier, at, lanes))
    return message


@inline
def _record_source(
    record: np.ndarray, slot_start: np.ndarray, slot: int, source: np.ndarray, lanes: Lanes
) -> None:
    count, zero = slot_start[slot + 1] - slot_start[slot], splat(0.0, lanes)
    for offset in range(0, count, len(lanes)):
        costs = load(source, offset, lanes)
        moved = where_less(costs, splat(np.inf, lanes), zero - costs, zero)
        store_first(record, slot_start[slot] + offset, count - offset, moved)


@inline
def _record_message(
    record: np.ndarray, slot_start: np.ndarray, slot: int, messages: np.ndarray, at: int, lanes: Lanes
) -> None:
    count = slot_start[slot + 1] - slot_start[slot]
    for offset in range(0, count, len(lanes)):
        store_first(record, slot_start[slot] + offset, count - offset, load(messages, at + offset, lanes))
