"""Decides which moves a model gets, and for how long."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from skmap.rounding.mrf.annealing import Annealing
from skmap.rounding.mrf.champion import Champion
from skmap.rounding.mrf.deep import DeepSearch
from skmap.rounding.mrf.landscape import Landscape, landscape_of, log_uniform
from skmap.rounding.mrf.repair import Repair
from skmap.rounding.mrf.schedule import Move, Schedule
from skmap.rounding.search import Guide, Resources, Search
from skmap.rounding.sequential import round_sequentially

_LEAST_FINISH_WORK = 1_500_000
_BROOD_SIZES = 4, 9
# Block moves take seconds to compile, so they join only a search that has been granted this much.
_BLOCKS_AFTER_WORK, _BLOCKS_AFTER_PASSES = 50_000_000, 100


class MRFSearch(Search):
    """Fuses every labeling into the best one, and makes new ones by the moves that pay on this model."""

    def __init__(self, resources: Resources) -> None:
        super().__init__(resources)
        self._guide: Guide
        self._granted = 0.0
        self._balance = 0.0  # a step may overdraw the work, which the next call then lacks
        self._deep: DeepSearch | None = None
        self._uncrossed: deque[np.ndarray] = deque(maxlen=4)  # the latest candidates

    def round(self, guide: Guide) -> np.ndarray:
        labels, self.round_work = self._round(guide, None)
        return labels

    def improve(self, candidates: list[np.ndarray], guide: Guide, work: float) -> None:
        self._guide, self._granted = guide, self._granted + work
        self._balance = min(self._balance, 0.0) + work
        if self._balance <= 0 or self._is_over():
            return
        if self.resources.incumbent.labels is None:
            self.resources.incumbent.offer(candidates[0] if candidates else self.round(guide))
        self._balance -= self._champion.catch_up()
        for labels in reversed(candidates):
            if self._balance > 0 and not self._is_over():
                self._uncrossed.append(labels[: self.resources.packed.n_variables].astype(np.int32))
                self._balance -= self._champion.absorb(self._uncrossed[-1])
        while self._balance > 0 and not self._is_over():
            self._admit_blocks()
            self._balance -= self._schedule.step()

    def finish(self, guide: Guide, solver_work: float) -> None:
        self._balance = 0.0
        self.improve([self.round(guide)], guide, 0.5 * solver_work + _LEAST_FINISH_WORK)

    def _is_over(self) -> bool:
        resources = self.resources
        return (
            not resources.packed.n_variables or resources.incumbent.is_optimal() or resources.clock.expired()
        )

    @cached_property
    def _landscape(self) -> Landscape:
        return landscape_of(self.resources.packed)

    @cached_property
    def _champion(self) -> Champion:
        return Champion(self.resources, self._landscape)

    @cached_property
    def _annealing(self) -> Annealing:
        return Annealing(self.resources, self._landscape)

    @cached_property
    def _repair(self) -> Repair:
        return Repair(self.resources, self._landscape)

    @cached_property
    def _schedule(self) -> Schedule:
        moves: list[Move] = [
            partial(self._breed, self._anneal),
            partial(self._breed, self._round_with_noise),
            self._revisit,
        ]
        return Schedule(moves, lambda: self.resources.incumbent.energy)

    def _admit_blocks(self) -> None:
        packed = self.resources.packed
        if (
            self._deep is None
            and self._granted >= _BLOCKS_AFTER_WORK + _BLOCKS_AFTER_PASSES * packed.pass_work
        ):
            self._deep = DeepSearch(self.resources, self._landscape, self._champion, lambda: self._guide)
            self._schedule.add(partial(self._breed, self._deep.kick))

    def _revisit(self) -> Iterator[float]:
        if self._deep is None:
            yield self._champion.revisit()
        else:
            yield from self._deep.refine()

    def _breed(self, mutate: Callable[[np.ndarray], Iterator[float]]) -> Iterator[float]:
        """Fuse a few mutants of the champion with it one by one, and then all at once."""
        brood = []
        for _ in range(self.resources.rng.integers(*_BROOD_SIZES)):
            brood.append(self._champion.labels.copy())
            yield from mutate(brood[-1])
            yield self._champion.absorb(brood[-1])
        if self._deep is not None:
            brood += self._uncrossed
            self._uncrossed.clear()
            yield from self._deep.cross(brood)

    def _round(self, guide: Guide, noise: np.ndarray | None) -> tuple[np.ndarray, float]:
        packed = self.resources.packed
        labels = round_sequentially(*guide, self.resources.threads, noise)[: packed.n_variables]
        work = 0.0
        if packed.scale.forbids or packed.scale.largest >= packed.scale.ceiling:
            labels, work = self._repair(labels, guide)
        return labels, work + 2 * guide.objective.relaxation.pass_work

    def _round_with_noise(self, labels: np.ndarray) -> Iterator[float]:
        rng = self.resources.rng
        noise = rng.random(len(self._guide.objective.relaxation.graph.unaries))
        noise *= self.resources.packed.scale.typical * log_uniform(rng, 0.01, 1)
        labels[:], work = self._round(self._guide, noise)
        yield work + 10 * len(noise) + 100_000

    def _anneal(self, labels: np.ndarray) -> Iterator[float]:
        return self._annealing.run(labels, self._schedule.work)
