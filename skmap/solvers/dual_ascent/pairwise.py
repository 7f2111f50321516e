"""TRW-S for large pairwise models, with one message per edge, on vectors and threads.

Kolmogorov, "Convergent Tree-Reweighted Message Passing for Energy Minimization".
"""

import numpy as np

from skmap.dual.points import Start
from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index, unsigned
from skmap.kernels.jit import lean_kernel
from skmap.kernels.messages import gather_slot
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import aligned_empty, keep_loops_rolled
from skmap.kernels.work import VISIT
from skmap.solvers.dual_ascent.decoding import decode
from skmap.solvers.dual_ascent.layout import Layout, choose_lanes, lay_out
from skmap.solvers.dual_ascent.sweeps import sweep_ragged, sweep_uniform


class TRWSSweep:
    """An iteration's backward sweep is put off until it is known whether it must record multipliers.

    With momentum, two arrays of messages take turns: a forward sweep writes over the older one.
    """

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
        self._recorded = self._older = self._nothing
        self._backward_is_due = False
        self._n_done = 0
        self._messages = messages = aligned_empty(self._layout.message_size * len(self._lanes), dtype)
        threads.split(lambda first, stop: messages[first:stop].fill(0), len(messages), len(messages) / 4)
        if start.multipliers is not None:
            self.resume_from(start.multipliers)
        self.work = packed.pass_work * (1.0 if dtype is np.float32 else 2.0)
        # Recording, decoding and pricing the labels. Of a table, they read one row at most.
        self.report_work = 4.0 * (packed.n_multipliers + VISIT * (packed.n_variables + 2 * packed.n_factors))

    def iterate(self, n_iter: int) -> None:
        rest = len(self._cuts) - 2
        self._recorded = self._nothing
        for _ in range(n_iter):
            if self._backward_is_due:
                self._sweep_backward(rest, self._nothing)
            if self.momentum and self._n_done and not len(self._older):
                self._older = aligned_empty(len(self._messages), self._dtype)
            self._threads.run(self._turn_around, rest)
            self._sweep_forward(rest)
            if len(self._older):
                self._messages, self._older = self._older, self._messages
            self._n_done, self._backward_is_due = self._n_done + 1, True

    def resume_from(self, multipliers: np.ndarray) -> None:
        """Go on from other multipliers, as a new sweep would."""
        packed = self._packed
        arguments = packed.graph, multipliers, self._layout, self._messages, len(self._lanes)

        def load_messages(start: int, stop: int) -> None:
            _load_messages(start, stop, *arguments, packed.workspace().belief)

        self._threads.split(load_messages, packed.n_variables, packed.pass_work)
        self._recorded, self._backward_is_due, self._n_done = self._nothing, False, 0

    def forget_momentum(self) -> None:
        """Free the earlier messages. The next iteration then goes without momentum."""
        self._older, self._n_done = self._nothing, min(self._n_done, 1)

    def multipliers(self) -> np.ndarray:
        if self._backward_is_due:
            rest = len(self._cuts) - 2
            record: np.ndarray = np.empty(self._packed.n_multipliers, self._dtype)
            self._sweep_backward(rest, record)
            self._threads.run(lambda part: self._sweep_backward(part, record), rest)
            self._recorded, self._backward_is_due = record, False
        return self._recorded

    def labels(self) -> np.ndarray:
        """A label per variable, each the best given the earlier labels and the later messages."""
        self.multipliers()
        layout, lanes, rest = self._layout, self._lanes, len(self._cuts) - 2
        by_node, by_variable = np.empty((2, len(layout.variables)), np.int32)
        edge_labels = np.empty(layout.message_size, np.int32)

        def decode_part(part: int) -> None:
            costs = self._scratch[part][0]
            arrays = self._messages, np.arange(len(costs), dtype=costs.dtype), costs, edge_labels, by_node
            decode(self._cuts[part], self._cuts[part + 1], layout, self._ragged, *arrays, lanes)

        self._threads.run(decode_part, rest)
        decode_part(rest)
        by_variable[layout.variables] = by_node
        return by_variable

    def _turn_around(self, part: int) -> None:
        if self._backward_is_due:
            self._sweep_backward(part, self._nothing)
        self._sweep_forward(part)

    def _sweep_backward(self, part: int, record: np.ndarray) -> None:
        self._sweep(part, (True, self._messages, self._nothing, 0.0, record))

    def _sweep_forward(self, part: int) -> None:
        # The third forward sweep is the first that can compare the messages of two backward sweeps.
        momentum = self.momentum if self._n_done > 1 else 0.0
        arrays = (self._older, self._messages) if len(self._older) else (self._messages, self._nothing)
        self._sweep(part, (False, *arrays, momentum, self._nothing))

    def _sweep(self, part: int, task: tuple[bool, np.ndarray, np.ndarray, float, np.ndarray]) -> None:
        start, stop, scratch = self._cuts[part], self._cuts[part + 1], self._scratch[part]
        if start == stop:
            return
        common = start, stop, *task, self._packed.graph.slot_start, self._layout
        if self._ragged is None:
            sweep_uniform(*common, scratch[0], self._lanes)
        else:
            sweep_ragged(*common, self._ragged, scratch, self._lanes)


@lean_kernel
def _load_messages(
    start: int,
    stop: int,
    graph: Graph,
    multipliers: np.ndarray,
    layout: Layout,
    messages: np.ndarray,
    width: int,
    costs: np.ndarray,
) -> None:
    """Take each edge's multipliers at its earlier node. A forward sweep then can only raise the bound."""
    keep_loops_rolled()
    for node in range(unsigned(start), unsigned(stop)):
        count = layout.n_labels[node]
        for arc in range(layout.arc_start[2 * node + 1], layout.arc_start[2 * node + 2]):
            gather_slot(graph, multipliers, as_index(layout.arc_slot[arc]), costs, as_index(0))
            low, at = np.inf, layout.arc_message[arc] * width
            for label in range(count):
                low = min(low, -costs[label] if costs[label] < np.inf else np.inf)
            for label in range(count):
                messages[np.uint64(at + label)] = -costs[label] - low if costs[label] < np.inf else 0.0
