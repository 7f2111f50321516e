"""What the fit loop asks of the search for labelings."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed
from skmap.relaxation.bound import DualObjective
from skmap.rounding.sequential import round_sequentially


class Incumbent:
    """The best labeling so far, and how far the bound is from it. Values omit the model's constant."""

    def __init__(self, packed: Packed, tol: float) -> None:
        self._packed, self._tol = packed, tol
        self.labels: np.ndarray | None = None
        self.energy = np.inf
        self.bound = -np.inf

    def offer(self, labels: np.ndarray) -> float:
        """Keep a copy of ``labels`` if they are the best yet; return their energy.

        Labels of a relaxation's auxiliary variables may follow those of the model's own.
        """
        labels = labels[: self._packed.n_variables].astype(np.int32)
        if ((labels < 0) | (labels >= self._packed.graph.n_labels)).any():
            raise AssertionError("a solver proposed a label that does not exist")
        energy = self._packed.energy(labels)
        if energy < self.energy or self.energy == np.inf:
            self.labels, self.energy = labels, energy
        return energy

    def is_close(self, upper: float) -> bool:
        """Whether the bound is within ``tol`` of ``upper``, measured from the sum of the terms' minima."""
        packed, scale = self._packed, self._packed.scale
        # A huge reward that no labeling collects lowers that sum, but must not widen the tolerance.
        plausible = max(abs(upper), 100 * scale.typical * (packed.n_variables + packed.n_factors))
        rounding_error = 64 * math.ulp(1.0) * (abs(upper) + min(abs(scale.floor), plausible))
        slack = self._tol * min(abs(upper - scale.floor), plausible) + rounding_error
        return bool(upper < np.inf and upper - self.bound <= slack)

    def is_optimal(self) -> bool:
        # Whole energies differ by at least 1; the margin is for the rounding error in the bound.
        whole_step = 1 - 1e-6 - 1e-12 * abs(self.energy)
        proved = (
            self._packed.scale.integral and self.energy < np.inf and self.energy - self.bound < whole_step
        )
        return bool(proved or self.is_close(self.energy))


@dataclass(frozen=True)
class Resources:
    """What the algorithm and the search of one fit share."""

    packed: Packed
    incumbent: Incumbent
    threads: Threads
    rng: np.random.Generator
    clock: Clock


class Guide(NamedTuple):
    """Multipliers (float32 or float64) on a relaxation, which may be tighter than the model's."""

    objective: DualObjective
    multipliers: np.ndarray


class Search(ABC):
    """Finds labelings for one fit, and offers them to the incumbent.

    Effort is counted in the units of `Packed.pass_work`. Keep each kernel call under a tenth of a
    second, and return early once the clock expires or the incumbent is optimal.
    """

    polish_share = 0.5  # the work that `improve` gets for each unit that the solver does
    saves_memory = False  # if so, `improve` keeps no multipliers, and no move copies the costs twice

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self.round_work = 2 * resources.packed.pass_work

    def round(self, guide: Guide) -> np.ndarray:
        """A labeling of the model's variables that follows the multipliers. Runs even without ``polish``."""
        labels = round_sequentially(*guide, self.resources.threads)
        return labels[: self.resources.packed.n_variables]

    def admit(self, labels: np.ndarray) -> np.ndarray:
        """Turn labels from elsewhere into ones that the problem can show its user, such as a matching."""
        return labels

    @abstractmethod
    def improve(self, candidates: list[np.ndarray], guide: Guide, work: float) -> None:
        """Search from fresh ``candidates`` and from the incumbent, for about ``work``."""

    @abstractmethod
    def finish(self, guide: Guide, solver_work: float) -> None:
        """Search once more, after a solver that did ``solver_work`` has ended short of the optimum."""
