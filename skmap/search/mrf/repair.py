"""Replaces a rounded labeling that hits something forbidden by a near one that does not."""

import numpy as np

from skmap.dual.points import DualPoint
from skmap.search.base import Resources
from skmap.search.landscape import Landscape
from skmap.search.mrf.backtracking import Backtracking
from skmap.search.rounding import reduced_costs


class Repair:
    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        self._searches: dict[float, Backtracking] = {}

    def __call__(self, labels: np.ndarray, dual: DualPoint) -> tuple[np.ndarray, float]:
        """The repaired labels, or else the given ones; and the work."""
        packed, done = self._resources.packed, 0.0
        if not packed.scale.forbids and packed.scale.largest < self._landscape.penalty:
            return labels, done
        with np.errstate(over="ignore"):
            excess = packed.costs_at(labels).sum() - packed.scale.floor
        # Huge costs are avoided like inf. Where that fails, a finite energy is still worth having.
        for margin in (self._landscape.penalty, np.inf)[
            : 1 + (packed.scale.largest >= self._landscape.penalty)
        ]:
            if excess >= margin:
                repaired, work = self._avoid(margin, labels, dual)
                done += work
                if repaired is not None:
                    return repaired, done
        return labels, done

    def _avoid(self, margin: float, labels: np.ndarray, dual: DualPoint) -> tuple[np.ndarray | None, float]:
        packed = self._resources.packed
        if margin not in self._searches:
            self._searches[margin] = Backtracking(self._resources, self._landscape.floor, margin)
        if self._searches[margin].is_impossible:
            return None, 0.0
        preference = reduced_costs(*dual, self._resources.threads)
        preference[packed.graph.label_start[:-1] + labels] = -1.0
        repaired, work = self._searches[margin].search(preference)
        return repaired, work + 2 * packed.pass_work
