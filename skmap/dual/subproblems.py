"""What solvers may ask of a batch of subproblems."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from skmap.dual.expectation import Expectation
from skmap.kernels.arrays import plain, starts_of
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed


class Subproblems(ABC):
    """Subproblems of one kind, which may overlap. An instance serves one fit, and may keep scratch.

    Subproblem ``s`` has the *members* ``start[s]`` to ``start[s + 1]``. Member ``m`` is the variable
    ``variables[m]``, and the costs of its labels begin at ``cost_start[m]``. By default the members
    are the slots, so that the costs are laid out like the multipliers. A batch with other members overrides
    `minimum`, `bound_work`, `subtract_multipliers` and `write_multipliers`.
    """

    work: float  # of minimising every subproblem once

    def __init__(self, packed: Packed, start: np.ndarray, variables: np.ndarray) -> None:
        self.start = plain(start, np.int64)
        self.variables = plain(variables, np.int32)
        self.cost_start = starts_of(packed.graph.n_labels[self.variables])

    @property
    def count(self) -> int:
        return len(self.start) - 1

    @abstractmethod
    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        """Minimise each ``chosen`` (int32) subproblem's own cost plus its members' ``costs``, exactly.

        ``costs`` is float64, holds ``inf`` for dead labels, and must stay as it is. Write each member's
        label to ``labels`` (int32), and the subproblem's own cost to ``own_costs[s]``. Where all is
        forbidden, write any labels that exist and the own cost ``inf``.
        """

    @property
    def bound_work(self) -> float:
        """Of `minimum`."""
        return self.work

    def members(self, subproblem: int) -> slice:
        return slice(self.start[subproblem], self.start[subproblem + 1])

    def minimize_all(
        self, costs: np.ndarray, threads: Threads | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The members' labels and the subproblems' own costs."""
        labels, own_costs = np.zeros(len(self.variables), np.int32), np.zeros(self.count)
        self.minimize(np.arange(self.count, dtype=np.int32), costs, labels, own_costs, threads or Threads())
        return labels, own_costs

    def minimum(self, costs: np.ndarray, threads: Threads) -> float:
        """This batch's share of the lower bound. ``costs`` are the negated multipliers, or ``inf``."""
        labels, own_costs = self.minimize_all(costs, threads)
        return float(own_costs.sum() + costs[self.cost_start[:-1] + labels].sum())

    def minimize_one(self, subproblem: int, own_label_costs: np.ndarray) -> tuple[np.ndarray, float]:
        """One subproblem's best labels and its own cost, given the costs of its members alone."""
        (costs, labels, own_costs), members = self._scratch, self.members(subproblem)
        costs[self.cost_start[members.start] : self.cost_start[members.stop]] = own_label_costs
        self.minimize(np.array([subproblem], np.int32), costs, labels, own_costs, Threads())
        return labels[members].copy(), float(own_costs[subproblem])

    def own_cost(self, subproblem: int, labels: np.ndarray) -> float:
        """Its cost at a label per member. By default the oracle is asked, with all other labels dead."""
        start = self.cost_start[self.start[subproblem] : self.start[subproblem + 1] + 1]
        costs = np.full(start[-1] - start[0], np.inf)
        costs[start[:-1] - start[0] + labels] = 0.0
        return self.minimize_one(subproblem, costs)[1]

    @cached_property
    def _scratch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            np.zeros(self.cost_start[-1]),
            np.zeros(len(self.variables), np.int32),
            np.zeros(self.count),
        )

    def subtract_multipliers(self, multipliers: np.ndarray, costs: np.ndarray) -> None:
        """Take this batch's multipliers from its members' costs, each once."""
        costs -= multipliers

    def write_multipliers(self, costs: np.ndarray, multipliers: np.ndarray, threads: Threads) -> None:
        """Fill this batch's multipliers so that they prove what its minima under ``costs`` do."""
        multipliers[:] = np.where(costs < np.inf, -costs, 0.0)

    def exchange(self, node_costs: np.ndarray, multipliers: np.ndarray, ceiling: float) -> None:
        """The dual ascent step, for terms that offer min-marginals: move costs to and from the variables.

        ``node_costs`` is laid out like the unaries. Whatever is added to a multiplier must be added to
        its label's node cost too. The bound must not fall, and multipliers must stay finite: move no
        more than ``ceiling`` at once.
        """
        raise NotImplementedError

    def in_expectation(self, first: int) -> Expectation | None:
        """A looser form on which Frank-Wolfe can take exact steps. It numbers subproblems from ``first``."""
        return None


def term_oracles(packed: Packed) -> list[Subproblems]:
    return [term.subproblems(packed) for term in packed.terms]
