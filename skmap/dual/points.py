"""Multipliers together with the relaxation that they belong to."""

from typing import NamedTuple

import numpy as np

from skmap.dual.objective import DualObjective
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
