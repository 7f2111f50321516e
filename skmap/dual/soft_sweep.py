"""Sum-product passes along an ordering of the variables.

Factors that follow one another in the ordering form chains, which a pass treats as trees that share
their variables: see Kolmogorov, "Convergent Tree-Reweighted Message Passing for Energy Minimization".
"""

from itertools import pairwise

import numpy as np

from skmap.kernels.arrays import plain
from skmap.kernels.soft_messages import soft_workspace
from skmap.kernels.soft_sweep import SweepPlan, sweep_softly, write_marginals
from skmap.kernels.threads import Threads
from skmap.kernels.work import KERNEL_CALL, SOFT_PASS
from skmap.model.ordering import Ordering
from skmap.model.packing import Packed

FORWARD, BACKWARD = 0, 1


def fewest_chains(packed: Packed, whole_trees: bool = True) -> np.ndarray:
    """How many chains must meet in each variable. ``whole_trees`` keeps each hanging tree in one piece."""
    graph, ordering = packed.graph, packed.ordering
    position = ordering.position
    if whole_trees:
        # A hanging variable extends the chain of the factor that it hangs from.
        position = np.where(position < ordering.n_core, position, -1)
    has_later = _has_higher(packed, position)
    has_earlier = _has_higher(packed, -ordering.position)
    n_later, n_earlier = (
        np.bincount(graph.slot_variable, side, packed.n_variables) for side in (has_later, has_earlier)
    )
    return np.maximum(np.maximum(n_earlier, np.where(position < 0, 0, n_later)), 1.0)


def _has_higher(packed: Packed, rank: np.ndarray) -> np.ndarray:
    """For each slot, whether its factor has a variable of higher rank than the slot's own."""
    graph = packed.graph
    ranks = rank[graph.slot_variable]
    return ranks < np.maximum.reduceat(ranks, graph.scope_start[:-1])[graph.slot_factor]


class SoftSweep:
    """Passes over a model without global terms, with ``n_trees`` trees through each variable."""

    def __init__(self, packed: Packed, ordering: Ordering, n_trees: np.ndarray, threads: Threads) -> None:
        leads_on = np.stack([_has_higher(packed, sign * ordering.position) for sign in (1, -1)])
        self._plan = SweepPlan(ordering.variables, plain(n_trees, np.float64), leads_on, packed.scale.ceiling)
        self._graph, self._threads = packed.graph, threads
        self._parts = list(pairwise([*ordering.part_start, packed.n_variables]))
        self._workspaces = [soft_workspace(packed.workspace()) for _ in self._parts]
        self._beliefs = np.zeros((2, len(packed.graph.unaries)))
        self.work = SOFT_PASS * packed.pass_work + 2 * KERNEL_CALL

    def run(self, direction: int, temperature: float, unaries: np.ndarray, multipliers: np.ndarray) -> float:
        """One pass. A backward one returns the sum of the trees' soft minima."""
        values = np.zeros(len(self._parts))
        state = self._graph, self._plan, float(temperature), unaries, multipliers, self._beliefs[direction]

        def visit(part: int) -> None:
            start, stop = self._parts[part]
            if start < stop:
                values[part] = sweep_softly(start, stop, direction, *state, self._workspaces[part])

        rest = len(self._parts) - 1
        if direction == BACKWARD:
            visit(rest)
        self._threads.run(visit, rest)
        if direction == FORWARD:
            visit(rest)
        return float(values.sum())

    def marginals(self, direction: int, temperature: float) -> np.ndarray:
        """What each variable believed when the last pass in that direction visited it."""
        graph, marginals = self._graph, np.empty(len(self._graph.unaries))
        arguments = graph.label_start, graph.unaries, self._beliefs[direction], float(temperature), marginals
        self._threads.split(write_marginals, len(graph.n_labels), 8 * len(marginals), *arguments)
        return marginals
