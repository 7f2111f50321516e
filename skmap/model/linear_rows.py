"""A global term as linear constraints. `PrimalDualMAP` and the integer programs both read this one form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_NONE = np.zeros(0, np.int64)


class LinearRows(NamedTuple):
    """Constraints ``sum(weight * x[column]) <= total``, given by an item for each coefficient.

    ``x`` is 1 for a label that is taken, and 0 for any other. The first columns are the labels of the term's
    members, laid out like its multipliers. The labels of its *auxiliary* variables follow. The term costs a
    labeling what the cheapest auxiliary labels do that meet all rows.
    """

    row: np.ndarray  # per item
    column: np.ndarray  # per item
    weight: np.ndarray  # per item
    total: np.ndarray  # per row
    is_equality: np.ndarray  # per row
    auxiliary_sizes: np.ndarray = _NONE  # the label count of each
    auxiliary_costs: np.ndarray = np.zeros(0)  # per label; inf forbids
    auxiliary_labels: Callable[[np.ndarray], np.ndarray] = lambda labels: _NONE  # the best, given a labeling
    is_tight: bool = True  # whether `Term.expected_cost` is finite wherever marginals meet the rows
