"""The labeling that the moves work on, and into which all others are fused."""

import numpy as np

from skmap.kernels.work import PYTHON_STEP
from skmap.search.base import Resources
from skmap.search.landscape import Landscape
from skmap.search.mrf.cuts import CutMoves
from skmap.search.mrf.fusion import fuse_regions
from skmap.search.mrf.trees import PATIENCE, TreeMoves

_MOST_PASSES = 200  # for one descent
_LEAST_SHARE_TO_CUT = 0.01  # of the variables, on which two labelings must still differ


class CurrentLabeling:
    """Unlike the incumbent, it is polished, tells few violations from many, and may start over."""

    cuts: CutMoves | None = None

    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        self._trees = TreeMoves(resources, landscape)
        self._known_energy = np.inf  # the incumbent's, when it was last taken in or offered to
        self.clear()

    def clear(self) -> None:
        self.energy = np.inf
        self.labels = np.full(self._resources.packed.n_variables, -1, np.int32)  # replaced, never written to

    def ordinary_energy(self) -> float:
        """The energy, or ``inf`` while it includes a cost that stands for "forbidden"."""
        is_ordinary = self.energy - self._resources.packed.scale.floor < self._landscape.penalty
        return self.energy if is_ordinary else np.inf

    def catch_up(self) -> float:
        """Take in what others have offered to the incumbent; return the work."""
        incumbent = self._resources.incumbent
        if incumbent.labels is None or (incumbent.energy >= self._known_energy and self.labels[0] >= 0):
            return 0.0
        self._known_energy = incumbent.energy
        return self.absorb(incumbent.labels.copy())

    def absorb(self, labels: np.ndarray) -> float:
        """Polish ``labels`` in place where they differ from these, and fuse them; return the work."""
        visits_left = (labels != self.labels) * np.int8(PATIENCE)
        if not visits_left.any():
            return PYTHON_STEP
        work = self._trees.descend(
            labels, visits_left, _MOST_PASSES * self._resources.packed.pass_work + 10**6
        )
        return work + self.fuse(labels)

    def revisit(self) -> float:
        """Try fresh trees all over the current labeling; return the work."""
        labels = self.labels.copy()
        work = self._trees.descend(
            labels, np.ones(len(labels), np.int8), 10 * self._resources.packed.pass_work
        )
        return work + self.fuse(labels)

    def fuse(self, labels: np.ndarray) -> float:
        """Keep the parts in which ``labels`` are better, and offer the result; return the work."""
        work = self._fuse_regions(labels)
        if self.cuts and np.count_nonzero(labels != self.labels) > _LEAST_SHARE_TO_CUT * len(labels):
            work += self.fuse_by_cut(labels)
        return work

    def fuse_by_cut(self, proposal: np.ndarray) -> float:
        assert self.cuts is not None
        labels, work = self.cuts.fused(self.labels, proposal)
        return work + self._fuse_regions(labels)

    def _fuse_regions(self, labels: np.ndarray) -> float:
        packed, incumbent = self._resources.packed, self._resources.incumbent
        share = np.count_nonzero(labels != self.labels) / len(labels)
        if packed.terms and share:
            incumbent.offer(labels)
        fused = (
            labels.copy()
            if self.labels[0] < 0
            else fuse_regions(packed.graph, self._landscape, self.labels, labels)
        )
        if (fused != self.labels).any():
            self.labels, self.energy = fused, incumbent.offer(fused)
            self._known_energy = min(self._known_energy, self.energy)
        if packed.terms and incumbent.labels is not None:
            # The moves do not see global terms, so they must not wander off.
            self.labels, self.energy = incumbent.labels, incumbent.energy
        return PYTHON_STEP + (15 + 40 * share) * (packed.n_variables + packed.n_factors)
