"""The proximal problem: maximise the bound less ``|costs - centre|² / (2 * weight)``."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skmap.dual.decomposition import Decomposition
from skmap.dual.expectation import Expectation, Iterate
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed
from skmap.solvers.frank_wolfe.planes import add_planes, first_planes
from skmap.solvers.frank_wolfe.schedule import Schedule, Step
from skmap.solvers.frank_wolfe.steps import Scratch, move_centre, step_between, step_towards, write_costs

_STEPS_PER_VISIT = 4  # further steps are cheap while a subproblem's planes are in the cache


class Evaluation(NamedTuple):
    value: float  # of the dual, up to a constant
    inner_gap: float  # the paper's A: how far the marginals are from solving the proximal problem
    disagreement: float  # the squared distance of the marginals from their mean


class ProximalProblem:
    """Holds the marginals and the plane caches, which carry over when centre and weight change."""

    def __init__(
        self,
        packed: Packed,
        parts: Decomposition,
        centre: np.ndarray,
        capacity: int,
        in_expectation: bool,
        threads: Threads,
    ) -> None:
        self._parts, self._threads = parts, threads
        self.weight, self.iteration = 1.0, 0
        parts.minimize(centre)
        marginals = np.zeros(len(centre))
        marginals[parts.chosen_entries()] = 1.0
        self.state = Iterate(
            start=parts.start,
            cost_start=parts.cost_start,
            node_start=packed.graph.label_start[parts.variables],
            share=1 / parts.n_copies[parts.variables],
            centre=centre.copy(),
            marginals=marginals,
            mean=parts.node_mean(marginals),
            own_mean=parts.own_costs.copy(),
        )
        self._planes = first_planes(parts, capacity, packed.most_labels)
        self._expected = [
            (expectation, Schedule(parts, expectation.subproblems, threads))
            for expectation in (parts.expectations() if in_expectation else ())
        ]
        has_planes = np.ones(parts.count, bool)
        for expectation, _ in self._expected:
            has_planes[expectation.subproblems] = False
        self._cached = Schedule(parts, np.flatnonzero(has_planes), threads)
        self._oracle_selection = parts.select(self._cached.subproblems)
        self._sums, self._gains, self._efforts = np.zeros((2, parts.count)), *np.zeros((2, parts.count))
        self._sizes = capacity, int(np.diff(parts.start).max(initial=0)) + 1

    @property
    def is_in_expectation(self) -> bool:
        return bool(self._expected)

    def prices(self) -> list[np.ndarray]:
        return [expectation.prices.copy() for expectation, _ in self._expected]

    def priced(self, costs: np.ndarray, prices: list[np.ndarray]) -> np.ndarray:
        """A copy in which the relaxed constraints keep only their prices. The rest falls to the variables."""
        costs = costs.copy()
        for (expectation, _), own_prices in zip(self._expected, prices, strict=True):
            expectation.write_priced_costs(self.state, own_prices, costs)
        return costs

    def evaluate(self, costs: np.ndarray) -> Evaluation:
        """Write the current costs, call every oracle on them, and cache the answers."""
        parts = self._parts

        def evaluate_expected(expectation: Expectation, chosen: np.ndarray) -> None:
            write_costs(chosen, self.state, self.weight, costs, self._sums)
            expectation.minimize(chosen, self.state, costs, parts.labels, parts.own_costs)

        for expectation, schedule in self._expected:
            schedule.side_by_side(partial(evaluate_expected, expectation))
        self._cached.side_by_side(
            lambda chosen: write_costs(chosen, self.state, self.weight, costs, self._sums)
        )
        parts.minimize(costs, self._oracle_selection)
        self._cached.side_by_side(self._add_planes)
        value = float(parts.own_costs.sum() + costs.take(parts.chosen_entries()).sum())
        expected, disagreement = self._sums.sum(axis=1)
        return Evaluation(value, max(expected - value, 0.0), disagreement)

    def exact_pass(self, costs: np.ndarray) -> float:
        """For each subproblem in turn, call its oracle and step. Returns the objective's decrease."""
        for chosen in self._cached.colours:
            write_costs(chosen, self.state, self.weight, costs, self._sums)
            self._parts.minimize(costs, self._parts.select(chosen))
            self._add_planes(chosen)
            self._step_towards(False)(chosen)
        return float(self._gains.sum())

    def dense_pass(self, only_with_unnamed_mass: bool = False) -> float:
        """Step towards each subproblem's best cached plane. Returns the objective's decrease."""
        self._cached.in_turn(self._step_towards(only_with_unnamed_mass))
        return float(self._gains.sum())

    def sparse_pass(self) -> tuple[float, float]:
        """Take pairwise steps between cached planes. Returns the objective's decrease, and the work."""
        arguments = self.state, self._planes, self.weight, self.iteration, _STEPS_PER_VISIT
        self._cached.in_turn(
            lambda chosen: step_between(chosen, *arguments, self._scratch(), self._gains, self._efforts)
        )
        work = float(self._efforts.sum())
        for expectation, schedule in self._expected:
            schedule.in_turn(partial(expectation.project, state=self.state, weight=self.weight))
            work += 20 * schedule.n_costs
        return float(self._gains.sum()), work

    def move_centre(self, costs: np.ndarray, previous: np.ndarray, momentum: float) -> None:
        self._threads.split(
            move_centre, len(costs), 2 * len(costs), self.state.centre, costs, previous, momentum
        )

    def spread(self) -> float:
        """The paper's B: the summed range of each label's marginal over the subproblems."""
        low, high = np.ones(len(self.state.mean)), np.zeros(len(self.state.mean))
        np.minimum.at(low, self._parts.label_at, self.state.marginals)
        np.maximum.at(high, self._parts.label_at, self.state.marginals)
        return float(np.maximum(high - low, 0.0).sum())

    def _scratch(self) -> Scratch:
        n_planes, n_members = self._sizes
        return Scratch(np.empty(n_planes), *np.empty((2, n_members), np.uint32))

    def _add_planes(self, chosen: np.ndarray) -> None:
        add_planes(
            chosen, self._planes, self._parts.start, self._parts.labels, self._parts.own_costs, self.iteration
        )

    def _step_towards(self, only_with_unnamed_mass: bool) -> Step:
        arguments = self.state, self._planes, self.weight, self.iteration, only_with_unnamed_mass
        return lambda chosen: step_towards(chosen, *arguments, self._scratch(), self._gains)
