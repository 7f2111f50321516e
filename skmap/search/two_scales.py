"""Searches a model in which some huge cost must be paid, so that it hides no small ones."""

import numpy as np

from skmap.dual.points import DualPoint
from skmap.search.base import Search


class TwoScales(Search):
    """The ``coarse`` search weighs huge costs. The ``fine`` one only counts them, and keeps its precision."""

    def __init__(self, coarse: Search, fine: Search) -> None:
        super().__init__(coarse.resources)
        self._coarse, self._fine = coarse, fine

    def round(self, dual: DualPoint) -> np.ndarray:
        labels, self.round_work = self._coarse.round(dual), self._coarse.round_work
        return labels

    def admit(self, labels: np.ndarray) -> np.ndarray:
        return self._coarse.admit(labels)

    def improve(self, candidates: list[np.ndarray], dual: DualPoint, work: float) -> None:
        self._coarse.improve(candidates, dual, work / 2)
        self._fine.improve(candidates, dual, work / 2)
        self.polish_share = self._coarse.polish_share + self._fine.polish_share

    def finish(self, dual: DualPoint, solver_work: float) -> None:
        self._coarse.finish(dual, solver_work / 2)
        self._fine.finish(dual, solver_work / 2)
