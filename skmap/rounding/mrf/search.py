"""Shares the work of a search among the moves."""

from functools import cached_property

import numpy as np

from skmap.rounding.mrf.annealing import Annealing
from skmap.rounding.mrf.fusion import fuse_regions
from skmap.rounding.mrf.landscape import Landscape, landscape_of
from skmap.rounding.mrf.trees import PATIENCE, TreeMoves
from skmap.rounding.search import Guide, Search


class MRFSearch(Search):
    @cached_property
    def _landscape(self) -> Landscape:
        return landscape_of(self.resources.packed)

    @cached_property
    def _trees(self) -> TreeMoves:
        return TreeMoves(self.resources, self._landscape)

    def improve(self, candidates: list[np.ndarray], guide: Guide, work: float) -> None:
        for labels in candidates:
            self._absorb(labels[: self.resources.packed.n_variables].astype(np.int32), work)

    def finish(self, guide: Guide, solver_work: float) -> None:
        work = 0.5 * solver_work + 1e6
        self._absorb(self.round(guide), work)
        annealing, labels = Annealing(self.resources, self._landscape), self.resources.incumbent.labels
        if (n_sweeps := int(work / annealing.sweep_work / 4)) > 10:
            heat = annealing.stiffness(labels) * np.geomspace(0.6, 0.05, n_sweeps)
            self._absorb(annealing.run(labels, np.tile(heat, 4))[0], work)

    def _absorb(self, labels: np.ndarray, work: float) -> None:
        incumbent = self.resources.incumbent
        self._trees.descend(labels, np.full(len(labels), PATIENCE, np.int8), work)
        if incumbent.labels is not None:
            labels = fuse_regions(self.resources.packed.graph, self._landscape, incumbent.labels, labels)
        incumbent.offer(labels)
