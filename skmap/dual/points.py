"""Multipliers together with the relaxation that they belong to."""

from typing import NamedTuple

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed


class Start(NamedTuple):
    """Where an algorithm begins: a relaxation, and float64 multipliers on it or None for zeros."""

    relaxation: Packed
    multipliers: np.ndarray | None = None

    def own_multipliers(self) -> np.ndarray:
        """An array that the algorithm may write to."""
        if self.multipliers is None:
            return np.zeros(self.relaxation.n_multipliers)
        return self.multipliers.astype(np.float64)


class DualPoint(NamedTuple):
    """Multipliers (float32 or float64) on a relaxation, which may be tighter than the model's."""

    objective: DualObjective
    multipliers: np.ndarray


class BestDuals:
    """Evaluates the multipliers that algorithms report on one model, and keeps the best."""

    def __init__(self, packed: Packed, threads: Threads) -> None:
        self._packed, self._threads = packed, threads
        self.objective = DualObjective(packed, threads)  # of the latest relaxation
        self.forget()

    def forget(self) -> None:
        """Let go of all multipliers."""
        self.best: DualPoint | None = None
        self.resumable = Start(self._packed)  # the best on the latest relaxation
        self.plain = Start(self._packed)  # and without tightening
        self.bound = self._resumable_bound = self._plain_bound = -np.inf

    def evaluate(self, relaxation: Packed, multipliers: np.ndarray) -> float:
        """Their bound. They are kept without a copy."""
        if (
            self.best
            and self.best.multipliers is multipliers
            and self.best.objective.relaxation is relaxation
        ):
            return self.bound
        if relaxation is not self.objective.relaxation:
            self.objective, self._resumable_bound = DualObjective(relaxation, self._threads), -np.inf
        bound = self.objective(multipliers)
        if bound >= self.bound or self.best is None:
            self.best, self.bound = DualPoint(self.objective, multipliers), bound
        if bound >= self._resumable_bound:
            self.resumable, self._resumable_bound = Start(relaxation, multipliers), bound
        if bound >= self._plain_bound and relaxation.tightening is None:
            self.plain, self._plain_bound = Start(relaxation, multipliers), bound
        return bound
