"""Coolings by ejection chains, from the best labeling."""

from collections.abc import Iterator

import numpy as np

from skmap.kernels.randomness import log_uniform
from skmap.kernels.work import LONGEST_CALL, PYTHON_STEP, SCATTERED_VISIT
from skmap.model.counters import Counters
from skmap.search.base import Resources
from skmap.search.composed.chains import (
    COST,
    FORBIDDEN,
    LONGEST_CHAIN,
    MISSES,
    ChainState,
    anneal,
    count_labels,
)
from skmap.search.composed.tally import tally_of
from skmap.search.landscape import conditional_costs, landscape_of
from skmap.search.rounding import likeliest_labels

# In units of what a change typically costs. Which heat suits a model is unknown, so each cooling draws one.
_HEATS = 0.01, 0.5
_LEAST_SWEEPS = 30  # enough for the penalties to grow tenfold


class ChainAnnealing:
    def __init__(self, resources: Resources, offered: list[Counters | None]) -> None:
        self._resources, packed = resources, resources.packed
        self.landscape, self._tally = landscape_of(packed), tally_of(packed, offered)
        n_counters, labels = len(self._tally.costs.least), resources.incumbent.labels
        assert labels is not None
        graph = packed.graph
        self._any_live = likeliest_labels(graph, -graph.unaries)
        self.unit = self._typical_change(self._live(labels))
        dearest = self._tally.costs.dearest
        self._dearest = float(dearest.max(where=dearest < self.landscape.penalty, initial=self.unit))
        self._state = ChainState(
            labels=np.zeros(packed.n_variables, np.int32),
            values=np.zeros(n_counters, np.int64),
            penalties=np.ones(n_counters + 1),
            totals=np.zeros(4),
            best=np.zeros(packed.n_variables, np.int32),
            best_totals=np.zeros(2),
            chain=np.zeros((LONGEST_CHAIN, 2), np.int64),
            row=np.zeros(packed.most_labels),
            random=resources.rng.integers(2**63, size=1, dtype=np.uint64),
            n_visits=np.zeros(1, np.int64),
            unit=self.unit,
        )
        self.load_work = PYTHON_STEP + SCATTERED_VISIT * (2 * packed.n_variables + packed.n_factors)
        self._n_coolings = 0

    def draw_heat(self) -> float:
        """Every other time in units of the dearest counter, which may have to be paid on the way."""
        rng = self._resources.rng
        return (self.unit, self._dearest)[rng.integers(2)] * log_uniform(rng, *_HEATS)

    def cool(self) -> Iterator[float]:
        """One cooling, a little slower than the last. Yields the work of each step."""
        incumbent, state = self._resources.incumbent, self._state
        assert incumbent.labels is not None
        # Until some labeling is feasible, the chain's own has fewer violations than a rounded one.
        self.load(state.labels if self._n_coolings and incumbent.energy == np.inf else incumbent.labels)
        self._n_coolings += 1
        left = self.draw_heat() * np.linspace(1, 0, _LEAST_SWEEPS + self._n_coolings)
        np.maximum(state.penalties, left[0] / self.unit, out=state.penalties)
        n_sweeps, offered_cost = 1, np.inf
        while len(left):
            work = self._run(left[:n_sweeps], len(state.labels)) + self.load_work
            if state.best_totals[0] == 0 and state.best_totals[1] < offered_cost:
                offered_cost = state.best_totals[1]
                incumbent.offer(state.best)
            left, n_sweeps = left[n_sweeps:], int(n_sweeps * LONGEST_CALL / work) + 1
            yield work

    def load(self, labels: np.ndarray) -> tuple[float, float]:
        """Go on from these labels. Returns their violations, and their cost up to a constant."""
        packed, state, landscape = self._resources.packed, self._state, self.landscape
        state.labels[:] = self._live(labels)
        excess = packed.costs_at(state.labels)[packed.n_variables :] - landscape.floor
        is_forbidden = excess >= landscape.penalty
        state.totals[:], state.best_totals[:] = 0.0, np.inf
        state.totals[COST] = landscape.unaries[packed.graph.label_start[:-1] + state.labels].sum()
        state.totals[COST] += excess[~is_forbidden].sum()
        state.totals[FORBIDDEN] = np.count_nonzero(is_forbidden)
        count_labels(packed.graph, self._tally, state)
        return state.totals[MISSES] + state.totals[FORBIDDEN], state.totals[COST]

    def random_move(self, labels: np.ndarray) -> np.ndarray:
        """``labels`` after one chain, whatever that costs."""
        self.load(labels)
        self._run(np.array([np.inf]), 1)
        return self._state.labels.copy()

    def _run(self, temperatures: np.ndarray, n_chains: int) -> float:
        self._state.n_visits[0] = 0
        anneal(self._resources.packed.graph, self.landscape, self._tally, self._state, temperatures, n_chains)
        return float(SCATTERED_VISIT * (self._state.n_visits[0] + len(temperatures) * n_chains))

    def _live(self, labels: np.ndarray) -> np.ndarray:
        graph = self._resources.packed.graph
        return np.where(graph.unaries[graph.label_start[:-1] + labels] < np.inf, labels, self._any_live)

    def _typical_change(self, labels: np.ndarray) -> float:
        """The median, over all changes of one label that meet nothing forbidden; at least a typical cost."""
        packed, graph = self._resources.packed, self._resources.packed.graph
        costs = conditional_costs(graph, self.landscape, labels)
        changes = np.abs(costs - np.repeat(costs[graph.label_start[:-1] + labels], graph.n_labels))
        changes = changes[(changes > 0) & (changes < self.landscape.penalty / 2)]
        return max(float(np.median(changes)) if len(changes) else 0.0, packed.scale.typical)
