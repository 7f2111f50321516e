"""Scorers for the ``scoring`` parameter of scikit-learn's searches. Higher is better for all of them.

Each takes a fitted solver, or a pipeline or search that ends in one, and gives the mean over the
models. Several scorers on the same models share one solve.
"""

import functools
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmap.model.result import MAPResult
from skmap.solvers.base import MAPEstimator, as_models

__all__ = [
    "accuracy_scorer",
    "lower_bound_scorer",
    "make_time_to_gap_scorer",
    "neg_energy_scorer",
    "neg_gap_scorer",
    "time_to_gap",
]


def lower_bound_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """The mean lower bound on ``X``. It ignores ``y``."""
    return _mean(estimator, X, lambda result: result.lower_bound)


def neg_energy_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the mean energy of the labelings for ``X``. It ignores ``y``."""
    return -_mean(estimator, X, lambda result: result.primal)


def neg_gap_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the mean gap between energy and lower bound on ``X``. It ignores ``y``."""
    return -_mean(estimator, X, lambda result: result.gap)


def accuracy_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """The mean share of variables that are labelled as in ``y``; for multicut, the adjusted Rand index."""
    if y is None:
        raise ValueError("accuracy_scorer needs the true labelings y")
    solver, models = _solver_and_models(estimator, X)
    return solver.score(models, y)


def time_to_gap(result: MAPResult, gap: float, *, relative: bool = False) -> float:
    """The seconds until a fit's gap was first seen to be at most ``gap``.

    Parameters
    ----------
    result : MAPResult
        An entry of a solver's ``results_``.
    gap : float
        The gap to reach. A proof of optimality reaches any.
    relative : bool, default=False
        Whether ``gap`` is a share of the magnitude of the final energy.

    Returns
    -------
    float
        ``inf`` if the fit never got there.
    """
    _check_not_negative(gap=gap)
    gaps = result.gap_history
    is_share = relative and math.isfinite(result.primal)
    reached = np.isfinite(gaps) & (gaps <= (gap * abs(result.primal) if is_share else gap))
    reached[-1] |= result.status == "optimal"
    return float(result.history["time"][reached].min(initial=math.inf))


def make_time_to_gap_scorer(
    gap: float, *, relative: bool = False, timeout: float = math.inf
) -> Callable[..., float]:
    """Make a scorer that gives minus the mean `time_to_gap`.

    Parameters
    ----------
    gap : float
        The gap to reach.
    relative : bool, default=False
        Whether ``gap`` is a share of the magnitude of each model's final energy.
    timeout : float, default=inf
        The seconds that a model counts at most, also if it never reaches the gap. A finite one
        lets a search rank the candidates that fail on some models.

    Returns
    -------
    callable
        For ``scoring``.
    """
    _check_not_negative(gap=gap, timeout=timeout)
    return functools.partial(_neg_time_to_gap, gap=gap, relative=relative, timeout=timeout)


def _neg_time_to_gap(
    estimator: Any, X: Any, y: Any = None, *, gap: float, relative: bool, timeout: float
) -> float:
    return -_mean(estimator, X, lambda result: min(time_to_gap(result, gap, relative=relative), timeout))


def _check_not_negative(**values: Any) -> None:
    for name, value in values.items():
        if not (isinstance(value, Real) and float(value) >= 0):
            raise ValueError(f"{name} must be a number from 0 on; got {value!r}")


def _mean(estimator: Any, X: Any, measure: Callable[[MAPResult], float]) -> float:
    solver, models = _solver_and_models(estimator, X)
    return float(np.mean([measure(result) for result in solver._results_for(as_models(models), keep=True)]))


def _solver_and_models(estimator: Any, X: Any) -> tuple[MAPEstimator, Any]:
    check_is_fitted(estimator)
    if isinstance(estimator, MAPEstimator):
        return estimator, X
    if hasattr(estimator, "best_estimator_"):
        return _solver_and_models(estimator.best_estimator_, X)
    if not isinstance(estimator, Pipeline):
        raise ValueError(f"this scorer needs a solver or a pipeline with one, not {type(estimator).__name__}")
    for _, step in estimator.steps[:-1]:
        X = X if step in (None, "passthrough") else step.transform(X)
    return _solver_and_models(estimator[-1], X)
