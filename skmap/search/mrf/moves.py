"""The ways to a better labeling, among which the search divides its work."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.randomness import log_uniform
from skmap.kernels.work import PYTHON_STEP
from skmap.search.base import Resources
from skmap.search.landscape import landscape_of
from skmap.search.mrf.annealing import Annealing
from skmap.search.mrf.current import CurrentLabeling
from skmap.search.mrf.cuts import CutMoves
from skmap.search.mrf.deep import DeepSearch
from skmap.search.mrf.repair import Repair
from skmap.search.mrf.tabu import TabuSearch
from skmap.search.rounding import round_sequentially
from skmap.search.schedule import Move

_N_MUTANTS = 6  # that are crossed at once; more would split the clusters too finely
_FEW_LOCKED = 0.2  # of the variables


class Moves:
    """Each move yields the work of its steps. Parts are built on first use."""

    dual: DualPoint
    work_so_far = 0.0
    deep: DeepSearch | None = None

    def __init__(self, resources: Resources) -> None:
        self._resources, self._landscape = resources, landscape_of(resources.packed)
        self._repair = Repair(resources, self._landscape)
        self._elite: deque[np.ndarray] = deque(maxlen=8)  # the current labelings before each restart
        self._uncrossed: deque[np.ndarray] = deque(maxlen=4)  # the latest candidates

    @cached_property
    def current(self) -> CurrentLabeling:
        return CurrentLabeling(self._resources, self._landscape)

    @cached_property
    def _annealing(self) -> Annealing:
        return Annealing(self._resources, self._landscape)

    @cached_property
    def _tabu(self) -> TabuSearch:
        return TabuSearch(self._resources, self._landscape)

    def deepen(self) -> None:
        """Use block moves from now on."""
        self.deep = DeepSearch(self._resources, self._landscape, self.current)

    def use_cuts(self) -> None:
        self.current.cuts = CutMoves(self._resources, self._landscape)

    def usable(self) -> dict[Move, float]:
        """Each with its share of the work while none gains."""
        moves = [self.anneal, self.round_again, self.refine]
        if self.deep is not None:
            # Where hard factors tie most variables together, only block moves get anywhere.
            is_locked = self._annealing.locked_share(self.current.labels) > 0.5
            moves = [self.refine, self.kick] if is_locked else [*moves, self.kick]
        if self.current.cuts:
            moves.append(self.expand)
        return dict.fromkeys(moves, 1.0) | ({self.tabu: float(len(moves))} if self.suits_tabu() else {})

    def suits_tabu(self) -> bool:
        """Its single changes mend broken hard factors, but get nowhere among many that hold."""
        labels = self.current.labels
        if self._resources.packed.terms or not self._tabu.suits(labels):
            return False
        return self.current.ordinary_energy() == np.inf or self._annealing.locked_share(labels) < _FEW_LOCKED

    def round(self, dual: DualPoint, noise: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """A labeling that follows the multipliers, and the work."""
        packed = self._resources.packed
        labels = round_sequentially(*dual, self._resources.threads, noise)[: packed.n_variables]
        labels, work = self._repair(labels, dual)
        return labels, work + 2 * dual.objective.relaxation.pass_work

    def take(self, candidate: np.ndarray) -> float:
        """Polish and fuse a labeling from elsewhere; return the work."""
        self._uncrossed.append(candidate[: self._resources.packed.n_variables].astype(np.int32))
        return self.current.absorb(self._uncrossed[-1])

    def refine(self) -> Iterator[float]:
        if self.deep is None:
            yield self.current.revisit()
        else:
            yield from self.deep.refine(self.dual)

    def anneal(self) -> Iterator[float]:
        return self._fuse_mutants(lambda labels: self._annealing.run(labels, self.work_so_far))

    def expand(self) -> Iterator[float]:
        packed = self._resources.packed
        for label in self._resources.rng.permutation(packed.most_labels).tolist():
            yield self.current.fuse_by_cut(np.minimum(packed.graph.n_labels - 1, label))

    def tabu(self) -> Iterator[float]:
        labels = self.current.labels.copy()
        yield from self._fuse_mutant(labels, self._tabu.run(labels, self.work_so_far))

    def round_again(self) -> Iterator[float]:
        return self._fuse_mutants(self._round_with_noise)

    def kick(self) -> Iterator[float]:
        deep = self.deep
        assert deep is not None
        return self._fuse_mutants(lambda labels: deep.kick(labels, self.dual))

    def restart(self) -> Iterator[float]:
        """Cross the current labeling with those before it, and replace it by a fresh labeling."""
        best = self._resources.incumbent.labels
        assert self.deep is not None
        assert best is not None
        self._elite.append(self.current.labels)
        yield self.current.fuse(best)
        yield from self.deep.cross(list(self._elite))
        yield from self.deep.refine(self.dual)
        fresh = np.empty_like(best)
        yield from self._round_with_noise(fresh, least_noise=1.0)
        self.current.clear()
        yield self.current.absorb(fresh)

    def _fuse_mutants(self, mutate: Callable[[np.ndarray], Iterator[float]]) -> Iterator[float]:
        """Fuse a few mutants of the current labeling with it one by one, and then all at once."""
        mutants = []
        for _ in range(_N_MUTANTS):
            mutants.append(self.current.labels.copy())
            yield from self._fuse_mutant(mutants[-1], mutate(mutants[-1]))
        if self.deep is not None:
            mutants += self._uncrossed
            self._uncrossed.clear()
            yield from self.deep.cross(mutants)

    def _fuse_mutant(self, labels: np.ndarray, steps: Iterator[float]) -> Iterator[float]:
        # Reporting lags by a step, so that a search never ends with a mutant made but not fused.
        unreported = next(steps)
        for work in steps:
            yield unreported
            unreported = work
        yield unreported + self.current.absorb(labels)

    def _round_with_noise(self, labels: np.ndarray, least_noise: float = 0.01) -> Iterator[float]:
        rng = self._resources.rng
        noise = rng.random(len(self.dual.objective.relaxation.graph.unaries))
        noise *= self._resources.packed.scale.typical * log_uniform(rng, least_noise, 2)
        labels[:], work = self.round(self.dual, noise)
        yield 2 * work + 10 * len(noise) + PYTHON_STEP
