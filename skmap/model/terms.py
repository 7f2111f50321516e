"""Global terms: factors whose table would be too large to write down."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from skmap.kernels.arrays import starts_of
from skmap.model.validation import as_integers

_N_EXAMPLES = 16


class CostRange(NamedTuple):
    """What is known of a term's finite costs, summed over its factors."""

    floor: float  # no labeling costs less
    span: float  # nor more than floor + span; inf if unknown
    integral: bool
    examples: tuple[float, ...] = ()  # a few costs above their factor's least, with the largest known


class Term(ABC):
    """Factors of one kind. Factor ``f`` is on ``variables[start[f] : start[f + 1]]``.

    A term never changes once it is made. `skmap.oracles.registry` pairs it with its oracle.
    """

    description: ClassVar[str]  # in the plural, for messages
    start: np.ndarray
    variables: np.ndarray

    @abstractmethod
    def energy(self, labels: np.ndarray) -> float:
        """The summed cost of the factors, given a label for every variable of the model."""

    @abstractmethod
    def cost_range(self) -> CostRange: ...

    @classmethod
    def join(cls, terms: Sequence[Self]) -> list[Self]:
        """Merge terms of this kind, where one compiled call can serve them all."""
        return list(terms)


@dataclass(frozen=True, eq=False)
class SumConstraints(Term):
    """Factors that cost ``costs[cost_start[f] + s - least_sum[f]]`` where their labels add up to ``s``.

    Sums outside a factor's row of costs are forbidden; the row may be empty.
    """

    description = "sum constraints"
    start: np.ndarray
    variables: np.ndarray
    least_sum: np.ndarray
    cost_start: np.ndarray
    costs: np.ndarray

    def sums(self, labels: np.ndarray) -> np.ndarray:
        return np.diff(starts_of(labels[self.variables])[self.start])

    def energy(self, labels: np.ndarray) -> float:
        at = self.sums(labels) - self.least_sum
        if ((at < 0) | (at >= np.diff(self.cost_start))).any():
            return np.inf
        return float(self.costs[self.cost_start[:-1] + at].sum())

    def cost_range(self) -> CostRange:
        first = self.cost_start[:-1][np.diff(self.cost_start) > 0]
        finite = np.where(self.costs < np.inf, self.costs, np.nan)
        low, high = np.fmin.reduceat(finite, first), np.fmax.reduceat(finite, first)
        integral = bool((self.costs == np.floor(self.costs)).all())
        with np.errstate(over="ignore"):
            excess = finite - np.repeat(low, np.diff(first, append=len(finite)))
            return CostRange(float(np.nansum(low)), float(np.nansum(high - low)), integral, _examples(excess))

    @classmethod
    def join(cls, terms: Sequence[Self]) -> list[Self]:
        return [
            cls(
                start=starts_of(np.concatenate([np.diff(term.start) for term in terms])),
                variables=np.concatenate([term.variables for term in terms]),
                least_sum=np.concatenate([term.least_sum for term in terms]),
                cost_start=starts_of(np.concatenate([np.diff(term.cost_start) for term in terms])),
                costs=np.concatenate([term.costs for term in terms]),
            )
        ]


class Oracle(ABC):
    """A subproblem of your own, for `GraphicalModel.add_oracle_factor`.

    Define `minimize` and `evaluate`. For `DualAscentMAP`, also define ``min_marginals(costs)``: for
    each variable, an array with the least total cost that each of its labels allows.

    `minimize` must be exact, because the lower bound rests on it.
    """

    @abstractmethod
    def minimize(self, costs: Sequence[np.ndarray]) -> tuple[Sequence[int] | np.ndarray, float]:
        """Minimise the factor's own cost plus ``costs[k][labels[k]]`` over all its variables ``k``.

        Parameters
        ----------
        costs : list of ndarray
            For each of the factor's variables, a cost per label. ``inf`` rules a label out.

        Returns
        -------
        labels : array-like of int
            A best label for each variable.
        cost : float
            The factor's own cost at ``labels``, without ``costs``; ``inf`` if all is forbidden.
        """

    @abstractmethod
    def evaluate(self, labels: np.ndarray) -> float:
        """The factor's own cost at ``labels``, one per variable; ``inf`` if they are forbidden."""


@dataclass(frozen=True, eq=False)
class OracleFactor(Term):
    description = "oracle factors"
    start: np.ndarray
    variables: np.ndarray
    oracle: Oracle
    n_labels: np.ndarray

    def energy(self, labels: np.ndarray) -> float:
        return self.cost_of(labels[self.variables])

    def cost_of(self, own_labels: np.ndarray) -> float:
        cost = float(self.oracle.evaluate(own_labels.astype(np.intp)))
        if not cost > -np.inf:
            raise ValueError(
                f"{type(self.oracle).__name__}.evaluate returned {cost}; a cost is finite or inf"
            )
        return cost

    def minimize(self, costs: np.ndarray) -> tuple[np.ndarray, float]:
        """`Oracle.minimize` on flat label costs. Its answer is checked, since bounds rest on it."""
        name, cost_start = f"{type(self.oracle).__name__}.minimize", starts_of(self.n_labels)
        answer = self.oracle.minimize(np.split(costs.copy(), cost_start[1:-1]))
        if not isinstance(answer, tuple | list) or len(answer) != 2 or np.ndim(answer[1]):
            raise ValueError(f"{name} must return the labels and their own cost")
        best, claimed = as_integers(answer[0], f"the labels from {name}"), float(answer[1])
        if best.shape != self.n_labels.shape or ((best < 0) | (best >= self.n_labels)).any():
            raise ValueError(f"{name} returned {best}, which is no labeling of its variables")
        if claimed == np.inf:
            return best, np.inf
        evaluated, size = self.cost_of(best), np.abs(costs[costs < np.inf]).sum()
        if not math.isclose(claimed, evaluated, rel_tol=1e-6, abs_tol=1e-9 * size):
            raise ValueError(
                f"{name} gave the cost {claimed} for {best}, but evaluate gives {evaluated}; "
                "minimize must return the factor's own cost, without the given label costs"
            )
        return best, evaluated if costs[cost_start[:-1] + best].max() < np.inf else np.inf

    def cost_range(self) -> CostRange:
        """Asks for the least cost, and for some that are one label away from it."""
        best, floor = self.minimize(np.zeros(self.n_labels.sum()))
        if floor == np.inf:
            return CostRange(0.0, np.inf, False)
        nearby = []
        for member in range(0, len(best), len(best) // _N_EXAMPLES + 1):
            labels = best.copy()
            labels[member] = (labels[member] + 1) % self.n_labels[member]
            nearby.append(self.cost_of(labels) - floor)
        return CostRange(floor, np.inf, False, _examples(np.array(nearby)))


def _examples(excess: np.ndarray) -> tuple[float, ...]:
    ascending = np.sort(excess[(excess > 0) & (excess < np.inf)])
    return tuple(ascending[:: -(len(ascending) // _N_EXAMPLES + 1)].tolist())
