"""The oracle of the partition term, which has no members and so no subproblems."""

import numpy as np

from skmap.dual.subproblems import Subproblems
from skmap.kernels.threads import Threads


class PartitionOracle(Subproblems):
    work = 0.0

    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        """There is nothing to minimise."""

    def exchange(self, node_costs: np.ndarray, multipliers: np.ndarray, ceiling: float) -> None:
        """There is nothing to exchange."""
