"""What a user's oracle must offer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np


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
