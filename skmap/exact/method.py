"""What an exact method is given, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmap.dual.points import BestDuals
from skmap.exact.budget import Budget
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.simplify import affordable
from skmap.kernels.threads import Threads
from skmap.model.incumbent import Incumbent
from skmap.model.packing import Packed
from skmap.model.result import Proof


@dataclass(frozen=True)
class SolveState:
    """How far the bound and the search have come on one model."""

    packed: Packed
    incumbent: Incumbent
    duals: BestDuals
    is_bound_final: bool
    threads: Threads

    @property
    def gap(self) -> float:
        return self.incumbent.energy - self.duals.bound

    @property
    def labels(self) -> np.ndarray:
        assert self.incumbent.labels is not None
        return self.incumbent.labels

    def plain_costs(self) -> ReducedCosts:
        return ReducedCosts(self.packed, self.duals.plain.own_multipliers(), self.threads)

    def best_costs(self) -> ReducedCosts:
        assert self.duals.best is not None
        objective, multipliers = self.duals.best
        return ReducedCosts(objective.relaxation, multipliers, self.threads)

    def allowed_by_tightening(self) -> np.ndarray | None:
        """The labels that a tighter relaxation leaves to an optimal labeling, if there is one."""
        if self.duals.best is None or self.duals.best.objective.relaxation.tightening is None:
            return None
        return affordable(self.best_costs(), self.gap)[: len(self.packed.graph.unaries)]


class ExactResult(NamedTuple):
    """What an exact method found out."""

    labels: np.ndarray | None
    bound: float
    proof: Proof
    is_complete: bool  # if so, what gap is left is HiGHS's tolerance


NOTHING = ExactResult(None, -np.inf, "elimination", False)


class ExactMethod(ABC):
    """Serves one model during one fit, so it may resume where its last budget ended."""

    @abstractmethod
    def solve(self, state: SolveState, budget: Budget) -> ExactResult:
        """Solve as much as the budget allows."""
