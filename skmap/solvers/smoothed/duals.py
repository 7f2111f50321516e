"""Two ways to maximise the smoothed dual: the sum of the soft minima of trees that cover the model.

It is the dual of minimising, over the local polytope, the energy less ``temperature`` times the
trees' entropies. Those add up to the factors' entropies plus ``n_trees - degree`` times each
variable's, so the problem depends on ``n_trees`` alone, and not on which trees they are.
"""

from abc import ABC, abstractmethod

import numpy as np

from skmap.dual.points import Start
from skmap.dual.soft_forests import SoftForests
from skmap.dual.soft_sweep import BACKWARD, FORWARD, SoftSweep
from skmap.kernels.threads import Threads
from skmap.kernels.work import SCATTERED_VISIT
from skmap.model.packing import Packed

# Marginals are not resolved below this, and a label at this floor can still come back.
_LEAST_MARGINAL = 1e-16

# FISTA's step is counted in units of the temperature.
_STEP_GROWTH, _LONGEST_STEP = 1.1, 1e4


def negative_log(marginals: np.ndarray) -> np.ndarray:
    """``-log(marginals)``, kept finite."""
    return -np.log(np.maximum(marginals, _LEAST_MARGINAL))


class SmoothedDual(ABC):
    """Monotone ascent with Nesterov's momentum, which is dropped whenever a step fails to ascend."""

    work: float  # of one iteration

    def __init__(self, packed: Packed, n_trees: np.ndarray) -> None:
        self.packed, self.n_trees = packed, n_trees
        # Without their minima the unaries keep their digits, whatever constants they hold.
        self.own_unaries = packed.graph.unaries - self.per_label(packed.scale.unary_floor)
        self._offset = float(packed.scale.unary_floor.sum())
        self._unaries, self._temperature = self.own_unaries, 1.0
        self._point = self._previous = np.empty(0)
        self._value, self._n_ascents = -np.inf, 0

    @property
    def value(self) -> float:
        """The smoothed dual after the last iteration."""
        return self._value + self._offset

    def per_label(self, per_variable: np.ndarray) -> np.ndarray:
        return np.repeat(per_variable, self.packed.graph.n_labels)

    def normalised(self, weights: np.ndarray) -> np.ndarray:
        return weights / self.per_label(np.add.reduceat(weights, self.packed.graph.label_start[:-1]))

    def linearise_entropies(self, weights: np.ndarray, marginals: np.ndarray) -> None:
        """From now on, add to the energy each variable's entropy, as its tangent at ``marginals``.

        ``weights`` has an entry per label.
        """
        self._unaries = self.own_unaries + weights * negative_log(marginals)
        self._value, self._n_ascents = -np.inf, 0

    def iterate(self, temperature: float) -> None:
        if temperature != self._temperature:
            self._temperature, self._value = temperature, -np.inf
        probe = self._point - self._previous
        probe *= max(self._n_ascents - 1, 0) / (self._n_ascents + 2)
        probe += self._point
        point, value = self._ascend(probe)
        if self._n_ascents < 2 or value >= self._value - self._noise(value):
            self._previous, self._point, self._value = self._point, point, value
            self._n_ascents += 1
        else:
            self._n_ascents = 0

    def _noise(self, value: float) -> float:
        return 1e-15 * (abs(value) + self.packed.scale.typical * self.packed.n_variables)

    @abstractmethod
    def _ascend(self, probe: np.ndarray) -> tuple[np.ndarray, float]:
        """A point that is no worse than ``probe``, which may be overwritten, and its value."""

    @abstractmethod
    def marginals(self) -> tuple[np.ndarray, float]:
        """Node marginals, and the mean over the variables of how far the trees are from them (in L1)."""

    @abstractmethod
    def multipliers(self) -> np.ndarray:
        """A fresh array, in the dual form that all solvers share."""


class ChainAscent(SmoothedDual):
    """Block ascent: TRW-S with soft messages. ``n_trees`` must be at least `fewest_chains`."""

    def __init__(self, start: Start, n_trees: np.ndarray, threads: Threads) -> None:
        super().__init__(start.relaxation, n_trees)
        self._sweep = SoftSweep(self.packed, self.packed.ordering, n_trees, threads)
        self._point = self._previous = start.own_multipliers()
        self.work = 2 * self._sweep.work

    def marginals(self) -> tuple[np.ndarray, float]:
        forward, backward = (self._sweep.marginals(way, self._temperature) for way in (FORWARD, BACKWARD))
        mean = 0.5 * (forward + backward)
        return mean, float(np.abs(forward - mean).sum()) / self.packed.n_variables

    def multipliers(self) -> np.ndarray:
        return self._point.copy()

    def _ascend(self, probe: np.ndarray) -> tuple[np.ndarray, float]:
        self._sweep.run(FORWARD, self._temperature, self._unaries, probe)
        return probe, self._sweep.run(BACKWARD, self._temperature, self._unaries, probe)


class ForestFISTA(SmoothedDual):
    """Gradient steps with a line search, on forests that each have their own copies of the variables.

    A point holds what each copy of a label costs beyond its equal share; that adds up to 0 per label.
    """

    def __init__(self, start: Start, threads: Threads, spanning: bool = False) -> None:
        self._forests = forests = SoftForests(start.relaxation, threads, spanning)
        super().__init__(start.relaxation, forests.n_trees)
        self._share = 1 / self.per_label(self.n_trees)
        self._costs = self._shared_unaries()
        held = forests.gather(start.own_multipliers())
        self._point = self._previous = self._mean(held)[forests.origin] - held
        self._marginals, self._gradient = np.zeros(len(self._share)), np.zeros(len(held))
        self._step = 1.0
        self.work = 3.2 * forests.work + SCATTERED_VISIT * len(held)

    def linearise_entropies(self, weights: np.ndarray, marginals: np.ndarray) -> None:
        super().linearise_entropies(weights, marginals)
        self._costs = self._shared_unaries()

    def marginals(self) -> tuple[np.ndarray, float]:
        return self._marginals, float(np.abs(self._gradient).sum() / self.n_trees.sum())

    def multipliers(self) -> np.ndarray:
        self._forests.soft_minimum(self._costs + self._point, self._temperature)
        return self._forests.multipliers.copy()

    def _ascend(self, probe: np.ndarray) -> tuple[np.ndarray, float]:
        value, marginals = self._forests.soft_minimum_and_marginals(self._costs + probe, self._temperature)
        self._marginals = self._mean(marginals)
        self._gradient = marginals - self._marginals[self._forests.origin]
        return self._search_line(probe, value)

    def _search_line(self, probe: np.ndarray, probe_value: float) -> tuple[np.ndarray, float]:
        slope = self._temperature * float(np.square(self._gradient).sum())
        noise = self._noise(probe_value)
        if self._step * slope > 100 * noise:
            self._step = min(self._step * _STEP_GROWTH, _LONGEST_STEP)
        while True:
            point = probe + self._step * self._temperature * self._gradient
            value = self._forests.soft_minimum(self._costs + point, self._temperature)
            # The curvature is at most n_variables / temperature, so such a step needs no test.
            is_safe = self._step * self.packed.n_variables <= 1
            if is_safe or value >= probe_value + 0.5 * self._step * slope - noise:
                return point, value
            self._step /= 2

    def _shared_unaries(self) -> np.ndarray:
        return (self._unaries * self._share)[self._forests.origin]

    def _mean(self, per_copy: np.ndarray) -> np.ndarray:
        return np.bincount(self._forests.origin, per_copy, len(self._share)) * self._share
