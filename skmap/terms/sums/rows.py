"""Sum constraints for linear programs: as a row each, or as tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skmap.kernels.arrays import concatenated_ranges
from skmap.model.linear_rows import LinearRows
from skmap.model.packing import Packed

if TYPE_CHECKING:
    from skmap.terms.sums.term import SumConstraints


def linear_rows(term: SumConstraints, packed: Packed) -> LinearRows:
    """An auxiliary variable takes one of the allowed sums, and the members' labels add up to it."""
    members, n_sums = term.counters(packed), np.diff(term.cost_start)
    rows, sizes = np.arange(len(n_sums)), np.maximum(n_sums, 1)
    costs = np.full(sizes.sum(), np.inf)
    costs[np.repeat(n_sums > 0, sizes)] = term.costs
    sums = concatenated_ranges(term.least_sum, sizes)
    return LinearRows(
        row=np.r_[members.counter, np.repeat(rows, sizes)],
        column=np.arange(len(members.column) + len(sums)),
        weight=np.r_[members.weight, -sums].astype(float),
        total=np.zeros(len(rows)),
        is_equality=np.ones(len(rows), bool),
        auxiliary_sizes=sizes,
        auxiliary_costs=costs,
        auxiliary_labels=lambda labeling: term.sums(labeling) - term.least_sum,
        # With more than two labels, the right expected sum seldom gives a joint distribution.
        is_tight=packed.most_labels <= 2,
    )


def table_of(term: SumConstraints, factor: int, n_labels: np.ndarray) -> np.ndarray:
    sums = np.array([-term.least_sum[factor]])
    for count in n_labels[term.variables[term.start[factor] : term.start[factor + 1]]]:
        sums = np.add.outer(sums, np.arange(count)).ravel()
    costs = np.append(term.costs[term.cost_start[factor] : term.cost_start[factor + 1]], np.inf)
    return costs[np.clip(sums, -1, len(costs) - 1)]
