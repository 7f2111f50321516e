"""The oracle of the term that makes a labeling a matching."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from skmap.kernels.threads import Threads
from skmap.model.assignment import UNMATCHED, Assignment
from skmap.model.packing import Packed
from skmap.oracles.base import Subproblems

_CALL_WORK = 100_000


class AssignmentOracle(Subproblems):
    def __init__(self, packed: Packed, term: Assignment) -> None:
        super().__init__(packed, term.start, term.variables)
        self._term, self._owners = term, term.owners
        self.work = _CALL_WORK + 60.0 * len(term.targets)
        self._columns = np.where(term.targets == UNMATCHED, term.n_targets + self._owners, term.targets)
        self._shape = len(term.variables), max(int(self._columns.max()) + 1, len(term.variables))

    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        if not len(chosen):
            return
        matrix = np.full(self._shape, np.inf)
        matrix[self._owners, self._columns] = costs
        try:
            columns = linear_sum_assignment(matrix)[1]
        except ValueError:
            labels[:], own_costs[0] = 0, np.inf
            return
        labels[:] = np.flatnonzero(self._columns == columns[self._owners]) - self.cost_start[:-1]
        own_costs[0] = 0.0
