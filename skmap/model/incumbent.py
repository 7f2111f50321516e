"""The best labeling of a fit, and when its bound proves it optimal."""

import math

import numpy as np

from skmap.model.packing import Packed
from skmap.model.result import Proof


class Incumbent:
    """The best labeling so far, and how far the bound is from it. Values omit the model's constant."""

    def __init__(self, packed: Packed, tol: float) -> None:
        self._packed, self._tol = packed, tol
        self.labels: np.ndarray | None = None
        self.energy = np.inf
        self.bound = -np.inf
        self.proof: Proof = "dual"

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

    def raise_bound(self, bound: float, proof: Proof) -> None:
        if bound > self.bound:
            self.bound, self.proof = bound, proof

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
