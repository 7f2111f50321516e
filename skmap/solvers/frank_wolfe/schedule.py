"""Runs a kernel over subproblems, on threads where that cannot change the result."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from skmap.dual.decomposition import Decomposition
from skmap.kernels.arrays import group_by
from skmap.kernels.jit import lean_kernel
from skmap.kernels.threads import Threads
from skmap.kernels.work import THREAD_WAKE, VISIT

Step = Callable[[np.ndarray], None]

_LAST_COLOUR = 63  # takes all the rest, so its subproblems may overlap


class Schedule:
    """Some subproblems, sorted into colours. Those of one colour share no variable."""

    def __init__(self, parts: Decomposition, subproblems: np.ndarray, threads: Threads) -> None:
        self.subproblems, self._threads = subproblems.astype(np.int32), threads
        colours = np.empty(len(subproblems), np.int32)
        _colour(
            self.subproblems, parts.start, parts.variables, np.zeros(len(parts.n_copies), np.int64), colours
        )
        start, order = group_by(colours, _LAST_COLOUR + 1)
        self._in_order = self.subproblems[order]
        self.colours = [
            self._in_order[first:stop] for first, stop in pairwise(start.tolist()) if first < stop
        ]
        self.n_costs = int(np.diff(parts.cost_start[parts.start])[subproblems].sum())

    def side_by_side(self, step: Step, chosen: np.ndarray | None = None) -> None:
        """For steps that write only to their own subproblem."""
        chosen = self.subproblems if chosen is None else chosen
        if len(chosen):
            work = VISIT * self.n_costs * len(chosen) / len(self.subproblems)
            self._threads.split(lambda start, stop: step(chosen[start:stop]), len(chosen), work)

    def in_turn(self, step: Step) -> None:
        """For steps that also change what overlapping subproblems see."""
        if self._threads.count > 1 and VISIT * self.n_costs > 2 * THREAD_WAKE * len(self.colours):
            for colour, chosen in enumerate(self.colours):
                self.side_by_side(step, chosen) if colour < _LAST_COLOUR else step(chosen)
        elif len(self._in_order):
            step(self._in_order)


@lean_kernel
def _colour(
    subproblems: np.ndarray,
    start: np.ndarray,
    variables: np.ndarray,
    colours_at: np.ndarray,
    colours: np.ndarray,
) -> None:
    for index in range(len(subproblems)):
        first, stop, taken, colour = start[subproblems[index]], start[subproblems[index] + 1], 0, 0
        for member in range(first, stop):
            taken |= colours_at[variables[member]]
        while colour < _LAST_COLOUR and taken >> colour & 1:
            colour += 1
        colours[index] = colour
        for member in range(first, stop):
            colours_at[variables[member]] |= 1 << colour
