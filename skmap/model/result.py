"""What a fit reports, as plain data that knows no solver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from skmap.model.packing import Tightening

Status = Literal["optimal", "relaxation_solved", "stalled", "max_iter", "max_time", "stopped", "infeasible"]
Proof = Literal["dual", "elimination", "milp"]


def gap_between(primal: float, lower_bound: float) -> float:
    """``primal - lower_bound``, and 0 if both are infinite."""
    return 0.0 if primal == lower_bound else primal - lower_bound


@dataclass(frozen=True, eq=False)
class Dual:
    """The Lagrange multipliers behind a lower bound.

    Attributes
    ----------
    multipliers : ndarray
        For each factor, each of its variables and each label, the cost that moves from the factor to
        the variable. The bound is the sum of all variables' and factors' least costs after that move.
    tightening : tuple or None
        The cycles or clusters that were added to the relaxation, which have multipliers too.
    structure : int
        A checksum of the model's variables and scopes, which tells whether the multipliers fit a model.
    """

    multipliers: np.ndarray = field(repr=False)
    tightening: Tightening | None = field(repr=False)
    structure: int

    @classmethod
    def _deferred(cls, write_multipliers: Callable[[], np.ndarray], structure: int) -> Self:
        """Multipliers that are written out on first use, from a form that takes less memory."""
        dual = object.__new__(cls)
        vars(dual).update(_write=write_multipliers, tightening=None, structure=structure)
        return dual

    if not TYPE_CHECKING:  # a type checker would take any misspelt attribute for this one's

        def __getattr__(self, name: str) -> Any:
            if name == "multipliers" and (write := vars(self).get("_write")):
                vars(self).setdefault(name, write())
                vars(self).pop("_write", None)
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {"multipliers": self.multipliers, "tightening": self.tightening, "structure": self.structure}


@dataclass(frozen=True, eq=False)
class MAPResult:
    """The outcome of solving one model. An estimator shows each field with a trailing underscore.

    Attributes
    ----------
    labels : ndarray
        The best labeling found, in the problem's own terms.
    primal : float
        Its energy; ``inf`` if it is forbidden.
    lower_bound : float
        No labeling has a lower energy.
    status : str
        Why the fit ended.
    n_iter : int
        The iterations run.
    history : dict of ndarray
        A row per check.
    relaxed_primal : float
        The energy of a feasible point of the relaxation; ``inf`` if the solver has none.
    marginals : ndarray or None
        That point's node marginals, with labels along the last axis.
    dual : Dual
        The multipliers behind the bound.
    proof : {"dual", "elimination", "milp"}
        What the bound rests on: ``dual`` alone, or also exact elimination, or branch and bound.
    message : str
        What was reached, why the fit ended, and what would help. Empty in results of release 0.1.0.
    """

    labels: np.ndarray = field(repr=False)
    primal: float
    lower_bound: float
    status: Status
    n_iter: int
    history: dict[str, np.ndarray] = field(repr=False)
    relaxed_primal: float = field(repr=False)
    marginals: np.ndarray | None = field(repr=False)
    dual: Dual = field(repr=False)
    proof: Proof = field(default="dual", repr=False)
    message: str = field(default="", repr=False)

    @property
    def gap(self) -> float:
        """``primal - lower_bound``; 0 if the model is proved infeasible."""
        return gap_between(self.primal, self.lower_bound)

    @property
    def gap_history(self) -> np.ndarray:
        """The gap at each check."""
        return np.array(list(map(gap_between, self.history["primal"], self.history["lower_bound"])))


@dataclass(frozen=True, eq=False)
class Progress:
    """What a ``callback`` sees at each check: the best values so far.

    Attributes
    ----------
    iteration : int
        The iterations run.
    time : float
        Seconds since the fit began, without compilation.
    lower_bound, primal, relaxed_primal : float
        As in `MAPResult`.
    labels : ndarray
        The labeling whose energy is ``primal``.
    """

    iteration: int
    time: float
    lower_bound: float
    primal: float
    relaxed_primal: float
    labels: np.ndarray = field(repr=False)

    @property
    def gap(self) -> float:
        """``primal - lower_bound``."""
        return gap_between(self.primal, self.lower_bound)
