"""What solvers may ask of a batch of subproblems."""

from abc import ABC, abstractmethod

import numpy as np

from skmap.kernels.arrays import plain, starts_of
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed


class Subproblems(ABC):
    """Subproblems of one kind, which may overlap. An instance serves one fit, and may keep scratch.

    Subproblem ``s`` has the *members* ``start[s]`` to ``start[s + 1]``. Member ``m`` is the variable
    ``variables[m]``, and the costs of its labels begin at ``cost_start[m]``. For a global term the
    members are its slots, so its costs are laid out like its multipliers.
    """

    work: float  # of minimising every subproblem once, in the units of `Packed.pass_work`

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

    def minimum(self, costs: np.ndarray, threads: Threads) -> float:
        """The sum of all subproblems' minima under ``costs``: their share of the lower bound."""
        labels, own_costs = np.zeros(len(self.variables), np.int32), np.zeros(self.count)
        self.minimize(np.arange(self.count, dtype=np.int32), costs, labels, own_costs, threads)
        return float(own_costs.sum() + costs[self.cost_start[:-1] + labels].sum())

    def exchange(self, node_costs: np.ndarray, multipliers: np.ndarray, ceiling: float) -> None:
        """The dual ascent step: move costs between the variables and these subproblems, in place.

        ``node_costs`` is laid out like the unaries. Whatever is added to a multiplier must be added to
        its label's node cost too. The bound must not fall, and multipliers must stay finite: move no
        more than ``ceiling`` at once.
        """
        raise NotImplementedError

    def exchange_obstacle(self) -> str | None:
        """Why `exchange` cannot run, if it cannot."""
        return None
