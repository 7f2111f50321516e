"""What the fit loop asks of an algorithm. All energies here omit the model's constant."""

import bisect
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skmap.model.packing import Packed
from skmap.model.result import Proof
from skmap.search.base import Resources


@dataclass(frozen=True)
class Context(Resources):
    tol: float
    polish: bool


class RelaxedPoint(NamedTuple):
    """A feasible point of the relaxation. Its node marginals are laid out like the unaries."""

    energy: float
    marginals: np.ndarray


@dataclass
class Report:
    """An algorithm's state at a check. The loop keeps these arrays, so do not write to them again."""

    relaxation: Packed
    multipliers: np.ndarray  # finite; the loop evaluates the bound itself
    candidates: list[np.ndarray] = field(default_factory=list)  # labelings, besides the loop's rounding
    relaxed: RelaxedPoint | None = None
    is_final_relaxation: bool = True  # False while tightening may still cut `relaxed` off
    proved: tuple[float, Proof] | None = None  # a bound that rests on more than the multipliers
    columns: dict[str, float | str] = field(default_factory=dict)  # the same keys at every check
    is_rounded: bool = False  # a candidate is what the loop's rounding would give, so it is skipped


class Algorithm(ABC):
    """Iterates on one model. The same steps must give the same state, however `step` calls divide them."""

    step_work: float  # of one iteration, in the units of `Packed.pass_work`; it may change
    report_work: float = 0.0
    # If so, its latest relaxed point is the answer, and an optimal labeling does not end the fit.
    seeks_marginals = False
    # If so, it calls a search of its own, and the loop only rounds.
    searches_itself = False
    # If so, the loop holds no multipliers while it steps, so the latest bound counts rather than the best.
    saves_memory = False

    @abstractmethod
    def step(self, n_iter: int) -> None:
        """Run that many iterations."""

    @abstractmethod
    def report(self) -> Report: ...

    @abstractmethod
    def review(self, iteration: int, bound: float) -> bool:
        """Learn the bound of the last report, and say whether more steps are pointless."""


class StallWatch:
    """Tells when the best bound has all but stopped rising."""

    def __init__(self, context: Context, least_window: int, share_of_gap: float) -> None:
        self._context, self._least_window = context, least_window
        self._share_of_gap = share_of_gap if context.tol > 0 else 0.0
        self._iterations: list[int] = []
        self._bounds: list[float] = []

    def has_stalled(self, iteration: int, bound: float, precision: float = 1e-13) -> bool:
        """Record a bound. Stalled means that the last third of the run gained next to nothing.

        That is less than ``tol`` or ``precision``, or than ``share_of_gap`` of what is left to gain.
        """
        bound = max([bound, *self._bounds[-1:]])
        self._iterations.append(iteration)
        self._bounds.append(bound)
        window = max(self._least_window, (iteration - self._iterations[0]) // 3)
        earlier = bisect.bisect_right(self._iterations, iteration - window) - 1
        if earlier < 0:
            return False
        risen = self._context.packed.scale.rise_to(bound)
        # A poor labeling must not make the gap look hopeless.
        gap = min(self._context.incumbent.energy - bound, 0.01 * risen)
        negligible = max(0.1 * self._context.tol * risen, precision * risen, self._share_of_gap * gap)
        return bound - self._bounds[earlier] <= negligible + 4 * sys.float_info.epsilon * abs(bound)
