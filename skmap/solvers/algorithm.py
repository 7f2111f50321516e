"""What the fit loop asks of an algorithm. All energies here omit the model's constant."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skmap.dual.points import BestDuals
from skmap.model.packing import Packed
from skmap.search.base import Resources


@dataclass(frozen=True)
class Context(Resources):
    duals: BestDuals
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
    columns: dict[str, float | str] = field(default_factory=dict)  # the same keys at every check
    is_rounded: bool = False  # a candidate is what the loop's rounding would give, so it is skipped
    work: float | None = None  # all that it has done, if it counts that itself


class Algorithm(ABC):
    """Iterates on one model. The same steps must give the same state, however `step` calls divide them."""

    step_work: float  # of one iteration; it may change
    report_work: float = 0.0
    # If not, the first check waits as long as a later one would. One iteration is all that a tree needs.
    wants_early_check = True
    # If so, its latest relaxed point is the answer, and an optimal labeling does not end the fit.
    seeks_marginals = False
    # If so, it rounds and searches by itself.
    searches_itself = False
    # If so, the loop holds no multipliers while it steps, so the latest bound counts rather than the best.
    saves_memory = False
    # What would help once it has stalled, as the end of a sentence.
    advice = "AutoMAP can go beyond this solver's bound"

    @abstractmethod
    def step(self, n_iter: int) -> None:
        """Run that many iterations."""

    @abstractmethod
    def report(self) -> Report: ...

    @abstractmethod
    def review(self, iteration: int, bound: float) -> bool:
        """Learn the bound of the last report, and say whether more steps are pointless."""
