"""The best labeling of a fit, and when its bound proves it optimal."""

import math

import numpy as np

from skmap.model.packing import Packed
from skmap.model.result import Proof
from skmap.model.scale import rounded_up


class Incumbent:
    """The best labeling so far, and how far the bound is from it. Values omit the model's constant."""

    def __init__(self, packed: Packed, tol: float) -> None:
        self._packed, self._tol = packed, tol
        self.labels: np.ndarray | None = None
        self.energy = np.inf
        self.bound = -np.inf
        self.proof: Proof = "dual"
        self._dual_bound = -np.inf

    @property
    def whole_bound(self) -> float:
        """The bound, rounded up if all energies are whole."""
        bound = self.bound
        return max(bound, rounded_up(bound, abs(bound))) if self._packed.scale.integral else bound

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
            if self.proof != "dual" and self._refutes(self.bound):
                self.bound, self.proof = self._dual_bound, "dual"
        return energy

    def raise_bound(self, bound: float, proof: Proof) -> None:
        """A bound that rests on more than multipliers is believed only while no labeling refutes it."""
        if proof == "dual":
            self._dual_bound = max(self._dual_bound, bound)
        if bound > self.bound and (proof == "dual" or not self._refutes(bound)):
            self.bound, self.proof = bound, proof

    def _refutes(self, bound: float) -> bool:
        """Whether the energy lies below ``bound`` by more than rounding errors explain."""
        if self.energy == np.inf:
            return False
        return bound - self.energy > 1e-9 * self.rise(self.energy) + self._rounding_error(self.energy)

    def rise(self, upper: float) -> float:
        """An energy's excess over the sum of the terms' minima, against which a gap is measured.

        A huge cost that must be paid, or a huge reward that cannot be had, must not make the rest look small.
        """
        rise = abs(upper - self._packed.scale.floor)
        return self._packed.usual_rise if self.is_huge(rise) else rise

    def is_huge(self, difference: float) -> bool:
        """Whether ordinary costs cannot explain a difference of energies."""
        return difference > self._packed.huge_rise

    def is_close(self, upper: float) -> bool:
        """Whether the bound is within ``tol`` of ``upper``."""
        slack = self._tol * self.rise(upper) + self._rounding_error(upper)
        return bool(upper < np.inf and upper - self.bound <= slack)

    def _rounding_error(self, upper: float) -> float:
        floor = min(abs(self._packed.scale.floor), max(abs(upper), self._packed.huge_rise))
        return 64 * math.ulp(1.0) * (abs(upper) + floor)

    def is_optimal(self) -> bool:
        return self.energy <= self.whole_bound < np.inf or self.is_close(self.energy)

    def is_exact(self) -> bool:
        """Whether no more than a rounding error is left of the gap."""
        return self.energy - self.whole_bound <= self._rounding_error(self.energy)

    def may_hide_a_term(self) -> bool:
        """Whether a gap that passes for closed is no longer small beside the costs of some term."""
        return self.energy - self.whole_bound > 1e-3 * self._packed.scale.finest
