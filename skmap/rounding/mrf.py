"""The search for labelings of models that consist of unaries, edges and tables."""

import numpy as np

from skmap.rounding.search import Guide, Search


class MRFSearch(Search):
    def improve(self, candidates: list[np.ndarray], guide: Guide, work: float) -> None:
        for labels in candidates:
            self.resources.incumbent.offer(labels)

    def finish(self, guide: Guide, solver_work: float) -> None:
        self.resources.incumbent.offer(self.round(guide))
