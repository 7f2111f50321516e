"""The labeling that the moves work on, and into which all others are fused."""

import numpy as np

from skmap.rounding.mrf.fusion import fuse_regions
from skmap.rounding.mrf.landscape import Landscape
from skmap.rounding.mrf.trees import PATIENCE, TreeMoves
from skmap.rounding.search import Resources

_PYTHON_WORK = 100_000
_MOST_PASSES = 200  # for one descent


class Champion:
    """Unlike the incumbent, it has been polished, and it tells few violations from many."""

    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        self._trees = TreeMoves(resources, landscape)
        self._energy = np.inf
        self.labels = np.full(resources.packed.n_variables, -1, np.int32)  # replaced, never written to

    def catch_up(self) -> float:
        """Take in what others have offered to the incumbent; return the work."""
        incumbent = self._resources.incumbent
        if incumbent.labels is None or (incumbent.energy >= self._energy and self.labels[0] >= 0):
            return 0.0
        return self.absorb(incumbent.labels.copy())

    def absorb(self, labels: np.ndarray) -> float:
        """Polish ``labels`` in place where they differ from the champion, and fuse them; return the work."""
        unrest = (labels != self.labels) * np.int8(PATIENCE)
        if not unrest.any():
            return _PYTHON_WORK
        work = self._trees.descend(labels, unrest, _MOST_PASSES * self._resources.packed.pass_work + 10**6)
        return work + self.fuse(labels)

    def revisit(self) -> float:
        """Try fresh trees all over the champion; return the work."""
        labels = self.labels.copy()
        work = self._trees.descend(
            labels, np.ones(len(labels), np.int8), 10 * self._resources.packed.pass_work
        )
        return work + self.fuse(labels)

    def fuse(self, labels: np.ndarray) -> float:
        """Keep the regions in which ``labels`` are better, and offer the result; return the work."""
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
            self.labels, self._energy = fused, incumbent.offer(fused)
        if packed.terms and incumbent.labels is not None:
            # The moves do not see global terms, so they must not wander off.
            self.labels, self._energy = incumbent.labels, incumbent.energy
        return _PYTHON_WORK + (15 + 40 * share) * (packed.n_variables + packed.n_factors)
