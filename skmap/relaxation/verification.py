"""Checks a result against its model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, get_args

import numpy as np

from skmap.model.base import BaseModel
from skmap.model.packing import Packed
from skmap.model.result import Dual, MAPResult, Proof, Status
from skmap.model.term import Term
from skmap.relaxation import plain
from skmap.tightening.choice import tightened

_UNKNOWN_TOL = 1e-4  # the gap that "optimal" may have when a result does not say its `tol`
# Two ways of adding up the same costs may differ by this share of their sizes.
_ROUNDING = 1e-11
# Multipliers that stand in for inf are a million times the costs, and leave fewer digits.
_BOUND_ROUNDING = 1e-8
_PROVERS = {"elimination": "exact elimination", "milp": "branch and bound"}


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is true if the result holds.

    Attributes
    ----------
    energy : float
        The energy of the labeling, recomputed; NaN if it is no labeling of the model.
    lower_bound : float
        The bound that the multipliers prove; ``-inf`` if they do not fit the model.
    faults : tuple of str
        The result's claims that are wrong, or that its multipliers do not back.
    unchecked : tuple of str
        The claims that rest on more than the labeling and the multipliers.
    """

    energy: float
    lower_bound: float
    faults: tuple[str, ...]
    unchecked: tuple[str, ...]

    @property
    def holds(self) -> bool:
        """Whether no fault was found."""
        return not self.faults

    def __bool__(self) -> bool:
        return self.holds


def verify(model: BaseModel, result: Any, *, tol: float | None = None) -> Verification:
    """Recompute a result's energy and lower bound, and check its status.

    The arithmetic is plain NumPy, and shares no kernel with the solvers. It trusts the model's packing
    into arrays, the code that rebuilds a tightened relaxation, and the ``minimize`` of your own oracles.

    Parameters
    ----------
    model : GraphicalModel
        What was solved.
    result : MAPResult or estimator
        A result, or an estimator that was fitted to this one model.
    tol : float, optional
        The relative gap that "optimal" and "relaxation_solved" may leave. By default the estimator's own.
        A `MAPResult` does not record it: "optimal" is then held to 1e-4, and "relaxation_solved" only
        to a finite gap.

    Returns
    -------
    Verification
        A wrong result raises no error: it has ``faults``, and the report is false.

    Examples
    --------
    >>> import skmap
    >>> model = skmap.datasets.make_random_grid((5, 5), random_state=0)
    >>> skmap.verify(model, skmap.DualAscentMAP().fit(model)).holds
    True
    """
    if not isinstance(model, BaseModel):
        raise ValueError(f"model must be a GraphicalModel, got a {type(model).__name__}")
    tol = getattr(result, "tol", None) if tol is None else tol
    if tol is not None and not (isinstance(tol, Real) and float(tol) >= 0):
        raise ValueError(f"tol must be a number from 0 on, got {tol!r}")
    with np.errstate(over="ignore"):
        check = _Check(model, _one_result(result))
        check.compare(tol)
    return Verification(check.energy, check.bound, tuple(check.faults), tuple(check.unchecked))


def _one_result(result: Any) -> MAPResult:
    results = [result] if isinstance(result, MAPResult) else getattr(result, "results_", None)
    if results is None:
        raise ValueError(
            f"result must be a MAPResult or a fitted estimator; this {type(result).__name__} is neither"
        )
    if len(results) != 1:
        raise ValueError(f"the estimator was fitted to {len(results)} models; pass one entry of its results_")
    # An estimator's attributes are what its user sees, so those are checked.
    if isinstance(getattr(result, "status_", None), str):
        names = "labels", "primal", "lower_bound", "relaxed_primal", "status", "dual"
        return replace(results[0], **{name: getattr(result, f"{name}_") for name in names})
    return results[0]


class _Check:
    def __init__(self, model: BaseModel, result: MAPResult) -> None:
        self.faults: list[str] = []
        self.unchecked: list[str] = []
        self._result, self._constant = result, model._constant
        self._packed = _pruned(model._pack())
        self._floor, self._dearest, self._is_whole = plain.cost_range(self._packed)
        charges = self._charges(model)
        self.energy = float(charges.sum()) + self._constant
        self._energy_slack = _ROUNDING * _size([*charges[np.isfinite(charges)], self._constant])
        self.bound = self._proved_bound(result.dual) + self._constant if self._constant < np.inf else np.inf

    def _charges(self, model: BaseModel) -> np.ndarray:
        try:
            labels = model._encode(self._result.labels)
        except ValueError as error:
            self.faults.append(f"the labels do not fit the model: {error}")
            return np.array([np.nan])
        if labels is None:
            return np.array([np.inf])
        terms = [term.plain_energy(labels) for term in self._packed.terms]
        return np.concatenate([plain.costs_at(self._packed.graph, labels), terms])

    def _proved_bound(self, dual: Dual) -> float:
        try:
            relaxation = self._packed
            if dual.tightening is not None:
                relaxation = _pruned(tightened(relaxation, dual.tightening))
            multipliers = np.asarray(dual.multipliers, np.float64)
            if multipliers.shape != (relaxation.n_multipliers,) or not np.abs(multipliers).sum() < np.inf:
                raise ValueError(f"it needs {relaxation.n_multipliers} finite multipliers")
        except ValueError as error:
            self.faults.append(f"the dual does not fit the model: {error}")
            return -np.inf
        trusted: list[Term] = []
        bound = plain.dual_objective(relaxation, multipliers, trusted)
        for description in dict.fromkeys(term.description for term in trusted):
            self.unchecked.append(f"that the oracle of the {description} is exact")
        # A bound above every finite energy proves that there is none.
        return np.inf if bound > self._dearest + _ROUNDING * _size([self._floor, self._dearest]) else bound

    def compare(self, tol: float | None) -> None:
        result = self._result
        if not (result.primal == self.energy or abs(result.primal - self.energy) <= self._energy_slack):
            self.faults.append(f"primal is {result.primal}, but the labels have the energy {self.energy}")
        sizes = [
            self._floor,
            self.bound - self._constant,
            self._packed.scale.typical * self._packed.n_variables,
        ]
        slack = _BOUND_ROUNDING * _size(sizes) + _ROUNDING * _size([self._constant])
        if result.lower_bound > self.energy + self._energy_slack + slack:
            self.faults.append(f"lower_bound is {result.lower_bound}, above the labels' energy {self.energy}")
        elif not result.lower_bound <= self.bound + slack:
            claim = f"lower_bound is {result.lower_bound}, but the multipliers prove only {self.bound}"
            if result.proof in _PROVERS:
                self.unchecked.append(f"{claim}; the rest is from {_PROVERS[result.proof]}")
            else:
                self.faults.append(claim)
        if result.relaxed_primal < self.energy - slack:
            self.unchecked.append("that relaxed_primal is the energy of a feasible point of the relaxation")
        self.faults += self._status_faults(tol, slack + self._energy_slack)

    def _status_faults(self, tol: float | None, slack: float) -> Iterator[str]:
        status, proof, bound = self._result.status, self._result.proof, self._result.lower_bound

        def is_close(upper: float, share: float) -> bool:
            return (
                upper < np.inf and upper - bound <= share * abs(upper - self._constant - self._floor) + slack
            )

        if status not in get_args(Status) or proof not in get_args(Proof):
            yield f"the status {status!r} or the proof {proof!r} is unknown"
        if status == "infeasible" and bound != np.inf:
            yield f"the status is 'infeasible', but lower_bound is {bound}"
        share = _UNKNOWN_TOL if tol is None else tol
        is_within_one = self._is_whole and self.energy - bound < 1
        if status == "optimal" and not (is_within_one or is_close(self.energy, share)):
            yield f"the status is 'optimal', but the gap of {self.energy - bound} is too wide for tol={share}"
        relaxed = self._result.relaxed_primal
        if status == "relaxation_solved" and not (
            relaxed < np.inf if tol is None else is_close(relaxed, tol)
        ):
            yield f"the status is 'relaxation_solved', but the relaxed gap is {relaxed - bound}"


def _pruned(packed: Packed) -> Packed:
    return replace(packed, graph=plain.arc_consistent(packed.graph))


def _size(values: list[float]) -> float:
    return float(np.abs(np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)).sum())
