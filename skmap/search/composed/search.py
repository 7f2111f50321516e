"""Shares the work among the terms' own searches and the moves that respect all terms at once."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.work import PYTHON_STEP
from skmap.search.base import Resources, Search
from skmap.search.composed.annealing import ChainAnnealing
from skmap.search.composed.walk import Walk
from skmap.search.schedule import Move, Schedule

# The last search ends once it has gained nothing for this much work, nor in its second half.
_PATIENT_PASSES, _LEAST_PATIENCE, _MOST_PATIENCE = 2000, 5e7, 1e9
_TRIALS_PER_LABEL = 50  # and for this many trials of the walk, each of which costs a step of Python
_PATIENCE_WHEN_WANTED = 20  # times as much, without a feasible labeling or with a time limit


class ComposedSearch(Search):
    """The first of the ``parts`` rounds, and has the last word on what a labeling looks like."""

    def __init__(self, resources: Resources, parts: list[Search]) -> None:
        super().__init__(resources)
        self._parts, self.round_work = parts, parts[0].round_work
        self.polish_share = max(part.polish_share for part in parts)
        self._waiting: dict[Search, list[np.ndarray]] = {}
        self._dual: DualPoint
        self._balance = self._walk_patience = 0.0

    def round(self, dual: DualPoint) -> np.ndarray:
        labels = self._parts[0].round(dual)
        self.round_work = self._parts[0].round_work
        return labels

    def admit(self, labels: np.ndarray) -> np.ndarray:
        return self._parts[0].admit(labels)

    def improve(self, candidates: list[np.ndarray], dual: DualPoint, work: float) -> None:
        self._follow(candidates, dual)
        self._balance = min(self._balance, 0.0) + work
        while self._balance > 0 and self._is_open():
            self._balance -= self._step()

    def finish(self, dual: DualPoint, solver_work: float) -> None:
        self._follow([self.round(dual)], dual)
        resources, schedule, began = self.resources, self._schedule, self._schedule.work
        usual = min(
            _LEAST_PATIENCE + _PATIENT_PASSES * resources.packed.pass_work + self._walk_patience,
            _MOST_PATIENCE,
        )
        while self._is_open():
            is_wanted = resources.incumbent.energy == np.inf or resources.clock.is_limit_set
            patience = usual * (_PATIENCE_WHEN_WANTED if is_wanted else 1)
            last_gain = min(max(schedule.work_at_last_gain - began, 0.0), patience + solver_work / 4)
            if schedule.work - began > 2 * last_gain + patience:
                break
            self._step()
        # It would search in vain for a feasible labeling, but it may know best how to improve one.
        if self._is_open() and resources.incumbent.energy < np.inf:
            self._parts[0].finish(dual, solver_work)

    def _follow(self, candidates: list[np.ndarray], dual: DualPoint) -> None:
        for labels in candidates:
            self.resources.incumbent.offer(labels)
        self._dual = dual
        if candidates:
            self._waiting = dict.fromkeys(self._parts, candidates)

    @cached_property
    def _schedule(self) -> Schedule:
        packed, incumbent = self.resources.packed, self.resources.incumbent
        offered = [term.counters(packed) for term in packed.terms]
        uncounted = [term for term, own in zip(packed.terms, offered, strict=True) if own is None]
        chains = ChainAnnealing(self.resources, offered)
        walk = Walk(self.resources, uncounted, chains) if uncounted else None
        moves: list[Move] = [partial(self._turn_of, part) for part in self._parts]
        if len(uncounted) < len(offered) and not (walk and walk.has_own_moves):
            moves.append(chains.cool)
        if walk:
            moves.append(walk.cool)
            self._walk_patience = _TRIALS_PER_LABEL * len(packed.graph.unaries) * 2 * chains.load_work
        # Where chains see several terms, a part's results are mostly forbidden by one that it does not see.
        weights = [1.0 if len(offered) - len(uncounted) <= 1 else 0.25] * len(self._parts) + [1.0] * (
            len(moves) - len(self._parts)
        )
        return Schedule(moves, lambda: incumbent.energy, weights)

    def _turn_of(self, part: Search) -> Iterator[float]:
        work = 2 * part.round_work + 10 * PYTHON_STEP
        part.improve(self._waiting.pop(part, []), self._dual, work)
        yield work

    def _step(self) -> float:
        work, incumbent = self._schedule.step(), self.resources.incumbent
        if incumbent.energy == np.inf and incumbent.labels is not None:
            incumbent.offer(self.admit(incumbent.labels))
        return work

    def _is_open(self) -> bool:
        return not self.resources.incumbent.is_optimal() and not self.resources.clock.expired()
