"""Hard constraints that need only hold in expectation, for the first stage of Frank-Wolfe."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np


class Iterate(NamedTuple):
    """Frank-Wolfe's marginals on a `Decomposition`. Costs are ``centre + weight * (marginals - mean)``."""

    start: np.ndarray
    cost_start: np.ndarray
    node_start: np.ndarray  # by member: its variable's first label in `mean`
    share: np.ndarray  # by member: one over the number of subproblems that hold its variable
    centre: np.ndarray  # inf for dead labels
    marginals: np.ndarray
    mean: np.ndarray
    own_mean: np.ndarray  # by subproblem: its own cost, averaged as the marginals are


class Expectation(ABC):
    """Stands in for some subproblems' oracles, with a price for each in place of its constraint."""

    subproblems: np.ndarray  # ascending
    prices: np.ndarray

    @abstractmethod
    def project(self, chosen: np.ndarray, state: Iterate, weight: float) -> None:
        """Move each chosen one's marginals to the best point that meets it in expectation, and price it."""

    @abstractmethod
    def minimize(
        self, chosen: np.ndarray, state: Iterate, costs: np.ndarray, labels: np.ndarray, own_costs: np.ndarray
    ) -> None:
        """`Subproblems.minimize`, where missing a constraint costs its price."""

    @abstractmethod
    def write_priced_costs(self, state: Iterate, prices: np.ndarray, costs: np.ndarray) -> None:
        """Replace its subproblems' costs by what ``prices`` charge, which is valid for the true ones too."""
