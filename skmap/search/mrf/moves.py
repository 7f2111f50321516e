"""The ways to a better labeling, among which the search divides its work."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from skmap.dual.points import Guide
from skmap.kernels.randomness import log_uniform
from skmap.search.base import Resources
from skmap.search.landscape import landscape_of
from skmap.search.mrf.annealing import Annealing
from skmap.search.mrf.champion import Champion
from skmap.search.mrf.deep import DeepSearch
from skmap.search.mrf.repair import Repair
from skmap.search.mrf.schedule import Move
from skmap.search.rounding import round_sequentially

_BROOD_SIZES = 4, 9


class Moves:
    """Each move yields the work of its steps. Parts are built on first use."""

    guide: Guide
    work_so_far = 0.0
    deep: DeepSearch | None = None

    def __init__(self, resources: Resources) -> None:
        self._resources, self._landscape = resources, landscape_of(resources.packed)
        self._repair = Repair(resources, self._landscape)
        self._elders: deque[np.ndarray] = deque(maxlen=8)  # earlier champions
        self._uncrossed: deque[np.ndarray] = deque(maxlen=4)  # the latest candidates

    @cached_property
    def champion(self) -> Champion:
        return Champion(self._resources, self._landscape)

    @cached_property
    def _annealing(self) -> Annealing:
        return Annealing(self._resources, self._landscape)

    def deepen(self) -> None:
        """Use block moves from now on."""
        self.deep = DeepSearch(self._resources, self._landscape, self.champion)

    def usable(self) -> list[Move]:
        if self.deep is None:
            return [self.anneal, self.round_again, self.refine]
        # Where hard factors tie most variables together, only block moves get anywhere.
        if self._annealing.locked_share(self.champion.labels) > 0.5:
            return [self.refine, self.kick]
        return [self.anneal, self.round_again, self.refine, self.kick]

    def round(self, guide: Guide, noise: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """A labeling that follows the multipliers, and the work."""
        packed = self._resources.packed
        labels = round_sequentially(*guide, self._resources.threads, noise)[: packed.n_variables]
        labels, work = self._repair(labels, guide)
        return labels, work + 2 * guide.objective.relaxation.pass_work

    def take(self, candidate: np.ndarray) -> float:
        """Polish and fuse a labeling from elsewhere; return the work."""
        self._uncrossed.append(candidate[: self._resources.packed.n_variables].astype(np.int32))
        return self.champion.absorb(self._uncrossed[-1])

    def refine(self) -> Iterator[float]:
        if self.deep is None:
            yield self.champion.revisit()
        else:
            yield from self.deep.refine(self.guide)

    def anneal(self) -> Iterator[float]:
        return self._breed(lambda labels: self._annealing.run(labels, self.work_so_far))

    def round_again(self) -> Iterator[float]:
        return self._breed(self._round_with_noise)

    def kick(self) -> Iterator[float]:
        deep = self.deep
        assert deep is not None
        return self._breed(lambda labels: deep.kick(labels, self.guide))

    def start_over(self) -> Iterator[float]:
        """Cross the champion with those before it, and replace it by a fresh labeling."""
        best = self._resources.incumbent.labels
        assert self.deep is not None
        assert best is not None
        self._elders.append(self.champion.labels)
        yield self.champion.fuse(best)
        yield from self.deep.cross(list(self._elders))
        yield from self.deep.refine(self.guide)
        fresh = np.empty_like(best)
        yield from self._round_with_noise(fresh, least_noise=1.0)
        self.champion.clear()
        yield self.champion.absorb(fresh)

    def _breed(self, mutate: Callable[[np.ndarray], Iterator[float]]) -> Iterator[float]:
        """Fuse a few mutants of the champion with it one by one, and then all at once."""
        brood = []
        for _ in range(self._resources.rng.integers(*_BROOD_SIZES)):
            brood.append(self.champion.labels.copy())
            # Reporting lags by a step, so that a search never ends with a mutant made but not fused.
            steps = mutate(brood[-1])
            unreported = next(steps)
            for work in steps:
                yield unreported
                unreported = work
            yield unreported + self.champion.absorb(brood[-1])
        if self.deep is not None:
            brood += self._uncrossed
            self._uncrossed.clear()
            yield from self.deep.cross(brood)

    def _round_with_noise(self, labels: np.ndarray, least_noise: float = 0.01) -> Iterator[float]:
        rng = self._resources.rng
        noise = rng.random(len(self.guide.objective.relaxation.graph.unaries))
        noise *= self._resources.packed.scale.typical * log_uniform(rng, least_noise, 2)
        labels[:], work = self.round(self.guide, noise)
        yield 2 * work + 10 * len(noise) + 100_000
