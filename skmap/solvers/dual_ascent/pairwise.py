"""TRW-S for large pairwise models, with one message per edge, on vectors and threads.

Kolmogorov, "Convergent Tree-Reweighted Message Passing for Energy Minimization".
"""

from typing import Any

import numpy as np

from skmap.dual.points import Start
from skmap.kernels.envelopes import spread
from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import gather_slot, least
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import (
    Lanes,
    aligned_empty,
    load,
    lowest,
    minimum,
    splat,
    store,
    store_first,
    where_less,
)
from skmap.solvers.dual_ascent.decoding import decode
from skmap.solvers.dual_ascent.layout import Layout, Ragged, choose_lanes, lay_out


class TRWSSweep:
    """An iteration's backward sweep is put off until it is known whether it must record multipliers."""

    def __init__(self, start: Start, dtype: type, threads: Threads, momentum: float = 0.0) -> None:
        self.momentum = momentum
        self._packed = packed = start.relaxation
        self._threads, self._dtype = threads, dtype
        self._lanes, uniform = choose_lanes(packed, dtype)
        self._layout, self._ragged = lay_out(packed, self._lanes, uniform, threads)
        self._cuts = [*packed.ordering.part_start, packed.n_variables]
        size = packed.most_labels + len(self._lanes)
        self._scratch = [
            (
                aligned_empty(size, dtype),
                aligned_empty(size, dtype),
                aligned_empty(size, dtype),
                np.empty(3 * size),
            )
            for _ in packed.ordering.part_start
        ]
        self._nothing: np.ndarray = np.empty(0, dtype)
        self._recorded = self._previous = self._nothing
        self._backward_is_due = False
        self._n_done, self._push = 0, 0.0
        self._layout.messages.fill(0)
        if start.multipliers is not None:
            costs = packed.workspace().belief
            _load_messages(packed.graph, start.multipliers, self._layout, len(self._lanes), costs)
        self.work = packed.pass_work * (1.0 if dtype is np.float32 else 2.0)

    def iterate(self, n_iter: int) -> None:
        rest = len(self._cuts) - 2
        self._recorded = self._nothing
        if self.momentum and not len(self._previous):
            self._previous = aligned_empty(len(self._layout.messages), self._dtype)
        for _ in range(n_iter):
            # The second forward sweep is the first to see messages that a backward sweep has sent.
            self._push = self.momentum if self._n_done > 1 else 0.0
            self._n_done += 1
            if self._backward_is_due:
                self._sweep(rest, True, self._nothing)
            self._threads.run(self._turn_around, rest)
            self._sweep(rest, False, self._nothing)
            self._backward_is_due = True

    def forget_momentum(self) -> None:
        """Free the earlier messages. The next iteration then goes without momentum."""
        self._previous, self._n_done = self._nothing, min(self._n_done, 1)

    def multipliers(self) -> np.ndarray:
        if self._backward_is_due:
            rest = len(self._cuts) - 2
            record: np.ndarray = np.empty(self._packed.n_multipliers, self._dtype)
            self._sweep(rest, True, record)
            self._threads.run(lambda part: self._sweep(part, True, record), rest)
            self._recorded, self._backward_is_due = record, False
        return self._recorded

    def labels(self) -> np.ndarray:
        """A label per variable, each the best given the earlier labels and the later messages."""
        self.multipliers()
        layout, lanes, rest = self._layout, self._lanes, len(self._cuts) - 2
        by_node, by_variable = np.empty((2, len(layout.variables)), np.int32)
        edge_labels = np.empty(len(layout.messages) // len(lanes), np.int32)

        def decode_part(part: int) -> None:
            costs = self._scratch[part][0]
            arrays = np.arange(len(costs), dtype=costs.dtype), costs, edge_labels, by_node
            decode(self._cuts[part], self._cuts[part + 1], layout, self._ragged, *arrays, lanes)

        self._threads.run(decode_part, rest)
        decode_part(rest)
        by_variable[layout.variables] = by_node
        return by_variable

    def _turn_around(self, part: int) -> None:
        if self._backward_is_due:
            self._sweep(part, True, self._nothing)
        self._sweep(part, False, self._nothing)

    def _sweep(self, part: int, backward: bool, record: np.ndarray) -> None:
        start, stop, slot_start = self._cuts[part], self._cuts[part + 1], self._packed.graph.slot_start
        if start < stop:
            state = self._layout, self._ragged, self._scratch[part], self._lanes
            previous = self._nothing if backward or self._n_done == 1 else self._previous
            _sweep(start, stop, backward, previous, self._push, record, slot_start, *state)


@lean_kernel
def _sweep(
    start: int,
    stop: int,
    backward: bool,
    previous: np.ndarray,
    momentum: float,
    record: np.ndarray,
    slot_start: np.ndarray,
    layout: Layout,
    ragged: Ragged | None,
    scratch: Any,
    lanes: Lanes,
) -> None:
    """Sweep a range of nodes.

    Unless ``previous`` is empty, extrapolate the messages from later nodes away from their values in it.
    Unless ``record`` is empty, write both multipliers of each edge to it.
    """
    belief, source, outgoing, spare = scratch
    width, infinite, messages = len(lanes), splat(np.inf, lanes), layout.messages
    piece = lanes[:8]  # short vectors leave less for the slow masked store
    for step in range(stop - start):
        node = np.uint32(stop - 1 - step if backward else start + step)
        first, middle, last = (
            layout.arc_start[2 * node],
            layout.arc_start[2 * node + 1],
            layout.arc_start[2 * node + 2],
        )
        if ragged is None:
            unary_at, size = node * width, width
        else:
            unary_at = ragged.node_start[node] * width
            size = ragged.node_start[node + 1] * width - unary_at
        for arc in range(middle, last if len(previous) else middle):
            at = layout.arc_message[arc] * width
            for offset in range(at, at + size, width):
                message = load(messages, offset, lanes)
                if momentum:
                    change = message - load(previous, offset, lanes)
                    store(messages, offset, message + splat(momentum, lanes) * change)
                store(previous, offset, message)
        share = splat(layout.shares[as_index(backward), node], lanes)
        for offset in range(0, size, width):
            total = load(layout.unaries, unary_at + offset, lanes)
            for arc in range(first, last):
                total = total + load(messages, layout.arc_message[arc] * width + offset, lanes)
            # A share of 0 would turn a dead label's inf into NaN.
            store(belief, offset, minimum(share * total, infinite))

        for arc in range(first if backward else middle, middle if backward else last):
            at, form, weight = layout.arc_message[arc] * width, layout.arc_form[arc], layout.arc_weight[arc]
            best = infinite
            for offset in range(0, size, width):
                costs = load(belief, offset, lanes) - load(messages, at + offset, lanes)
                store(source, offset, costs)
                best = minimum(costs, best)
            if len(record):
                _record_source(record, slot_start, layout.arc_slot[arc], source, piece)
            if form < 0:
                truncation = layout.truncation[np.uint32(~form)]
                if truncation > 1:
                    spread(source, size, layout.kind[np.uint32(~form)], truncation, weight, spare, lanes)
                low, cap = splat(lowest(best), lanes), splat(weight * truncation, lanes)
                cap = minimum(cap, splat(layout.ceiling, lanes))
                for offset in range(0, size, width):
                    store(messages, at + offset, minimum(load(source, offset, lanes) - low, cap))
            else:
                target_size = width
                if ragged is not None:
                    target_size = ragged.arc_size[arc] * width
                best = infinite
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


@lean_kernel
def _load_messages(
    graph: Graph, multipliers: np.ndarray, layout: Layout, width: int, costs: np.ndarray
) -> None:
    """Take each edge's multipliers at its earlier node. A forward sweep then can only raise the bound."""
    for node in range(len(layout.n_labels)):
        count = as_index(layout.n_labels[node])
        for arc in range(layout.arc_start[2 * node + 1], layout.arc_start[2 * node + 2]):
            gather_slot(graph, multipliers, as_index(layout.arc_slot[arc]), costs, as_index(0))
            for label in range(count):
                costs[label] = -costs[label] if costs[label] < np.inf else np.inf
            low = least(costs, as_index(0), count)
            for label in range(count):
                excess = costs[label] - low if costs[label] < np.inf else 0.0
                layout.messages[layout.arc_message[arc] * width + label] = excess
