"""The assignment oracle once more, for `verify`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from skmap.terms.assignment import UNMATCHED

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

_MOST_DENSE_ENTRIES = 50_000_000  # 400 MB


def plain_minimum(term: Assignment, rows: list[np.ndarray]) -> float:
    costs, owners = np.concatenate(rows), term.owners
    # Each variable gets a column of its own for staying unmatched.
    columns = np.where(term.targets == UNMATCHED, term.n_targets + owners, term.targets)
    shape = len(rows), term.n_targets + len(rows)
    try:
        if shape[0] * shape[1] <= _MOST_DENSE_ENTRIES:
            matrix = np.full(shape, np.inf)
            matrix[owners, columns] = costs
            chosen = linear_sum_assignment(matrix)[1]
        else:
            # SciPy takes a weight of 0 for no edge.
            weights = np.maximum(np.concatenate([row - row.min() for row in rows]), np.finfo(float).tiny)
            live = costs < np.inf
            sparse = csr_array((weights[live], (owners[live], columns[live])), shape)
            chosen = min_weight_full_bipartite_matching(sparse)[1]
    except ValueError:  # no assignment has a finite cost
        return np.inf
    return float(costs[columns == chosen[owners]].sum())
