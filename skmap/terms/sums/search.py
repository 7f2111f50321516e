"""Cools a labeling again and again, each time more slowly, until it satisfies every sum."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.randomness import log_uniform
from skmap.kernels.work import (
    LONGEST_CALL,
    PYTHON_STEP,
)
from skmap.search.base import Resources, Search
from skmap.terms.sums.annealing import AnnealingParameters, SumAnnealing

if TYPE_CHECKING:
    from skmap.terms.sums.term import SumConstraints

# From the first stage of a cooling to its last, in units of the typical cost.
_TEMPERATURES, _PENALTIES = (0.75, 0.35), (0.15, 3.0)
_PRICE_RATE = 0.005  # of the penalty
_N_STAGES = 16  # of one cooling, each at one temperature and penalty
_MOST_FINISH_WORK = 3e10  # unless there is a time limit, or the solver did more


class SumSearch(Search):
    """While nothing feasible is known, the incumbent is the labeling that misses the sums by least."""

    polish_share = 1.0

    def __init__(self, resources: Resources, term: SumConstraints) -> None:
        super().__init__(resources)
        self._term = term
        self._closest: tuple[float, np.ndarray] | None = None
        self._fresh: tuple[np.ndarray, DualPoint]
        self._balance, self._n_sweeps, self._n_idle_coolings = 0.0, 0, 0

    def round(self, dual: DualPoint) -> np.ndarray:
        return self.admit(super().round(dual))

    def admit(self, labels: np.ndarray) -> np.ndarray:
        term, labels = self._term, labels[: self.resources.packed.n_variables]
        excess = term.sums(labels) - term.least_sum
        violation = float(np.abs(excess - np.clip(excess, 0, np.diff(term.cost_start) - 1)).sum())
        if self._closest is None or violation <= self._closest[0]:
            self._closest = violation, labels.copy()
        return self._closest[1] if self.resources.incumbent.energy == np.inf else labels

    def improve(self, candidates: list[np.ndarray], dual: DualPoint, work: float) -> None:
        self._fresh = super().round(dual), dual
        self._balance = min(self._balance, 0.0) + work
        while self._balance > 0 and not self._is_over():
            self._balance -= next(self._coolings)

    def finish(self, dual: DualPoint, solver_work: float) -> None:
        self._fresh = super().round(dual), dual
        left = math.inf if self.resources.clock.is_limit_set else max(_MOST_FINISH_WORK, solver_work)
        while left > 0 and not self._is_over() and not self._has_given_up():
            left -= next(self._coolings)

    def _is_over(self) -> bool:
        is_hopeless = not self.resources.packed.n_variables or not np.diff(self._term.cost_start).all()
        return is_hopeless or self.resources.incumbent.is_optimal() or self.resources.clock.expired()

    def _has_given_up(self) -> bool:
        is_feasible = self.resources.incumbent.energy < np.inf
        patience = (20 if is_feasible else 400) * self.resources.packed.n_variables
        return self._n_sweeps > patience and self._n_idle_coolings >= 2

    @cached_property
    def _coolings(self) -> Iterator[float]:
        return self._cool_repeatedly()

    def _cool_repeatedly(self) -> Iterator[float]:
        resources, incumbent = self.resources, self.resources.incumbent
        chain, best_unit = (
            SumAnnealing(resources.packed, self._term, resources.rng),
            resources.packed.scale.typical,
        )
        self._n_sweeps = 4 * _N_STAGES
        while True:
            before = incumbent.energy, self._closest[0] if self._closest else math.inf
            unit = best_unit * log_uniform(resources.rng, 0.5, 1.5) if self._n_idle_coolings else best_unit
            chain.labels[:], chain.prices[:] = self._fresh[0], self._prices(self._fresh[1])
            yield from self._cool(chain, unit)
            if self._closest and (incumbent.energy, self._closest[0]) < before:
                best_unit, self._n_idle_coolings = math.sqrt(best_unit) * math.sqrt(unit), 0
            else:
                self._n_idle_coolings += 1
            self._n_sweeps *= 2

    def _cool(self, chain: SumAnnealing, unit: float) -> Iterator[float]:
        """Past the last stage the penalty goes on growing, in case the other costs still outweigh it."""
        most_sweeps = max(int(LONGEST_CALL / self.resources.packed.pass_work), 1)
        for stage in range(_N_STAGES + 6):
            progress, overtime = min(stage / (_N_STAGES - 1), 1.0), max(stage + 1 - _N_STAGES, 0)
            temperature, penalty = (unit * a * (b / a) ** progress for a, b in (_TEMPERATURES, _PENALTIES))
            penalty *= 4**overtime
            parameters = AnnealingParameters(temperature / (1 + overtime), penalty, _PRICE_RATE * penalty)
            left = max(self._n_sweeps // (_N_STAGES * (4 if overtime else 1)), 4)
            while left > 0:
                violation, work = chain.run(min(left, most_sweeps), parameters)
                left -= most_sweeps
                if self._closest is None or violation <= self._closest[0]:
                    self.resources.incumbent.offer(self.admit(chain.best))
                yield work + PYTHON_STEP

    def _prices(self, dual: DualPoint) -> np.ndarray:
        """What a unit of each sum is worth to the multipliers: their mean slope along the labels."""
        relaxation, term = dual.objective.relaxation, self._term
        slots = relaxation.term_slots[self.resources.packed.terms.index(term)]
        start = relaxation.graph.slot_start[slots.start : slots.stop + 1]
        rise = dual.multipliers[start[1:] - 1] - dual.multipliers[start[:-1]]
        limit = 10 * self.resources.packed.scale.ordinary  # labels that a sum forbids have huge multipliers
        slopes = np.clip(rise / np.maximum(np.diff(start) - 1, 1), -limit, limit)
        ray = np.repeat(np.arange(len(term.least_sum)), np.diff(term.start))
        return np.bincount(ray, slopes, len(term.least_sum)) / np.maximum(np.diff(term.start), 1)
