"""The oracle of sum constraints once more, for `verify`: a convolution with one member after the other."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from skmap.terms.sums.term import SumConstraints


def plain_minimum(term: SumConstraints, rows: list[np.ndarray]) -> float:
    return sum(_factor_minimum(term, factor, rows) for factor in range(len(term.least_sum)))


def _factor_minimum(term: SumConstraints, factor: int, rows: list[np.ndarray]) -> float:
    by_sum = np.zeros(1)
    for row in rows[term.start[factor] : term.start[factor + 1]]:
        before, by_sum = by_sum, np.full(len(by_sum) + len(row) - 1, np.inf)
        for label, cost in enumerate(row):
            reached = by_sum[label : label + len(before)]
            np.minimum(reached, before + cost, out=reached)
    own_costs = term.costs[term.cost_start[factor] : term.cost_start[factor + 1]]
    by_sum = by_sum[term.least_sum[factor] :][: len(own_costs)]
    return float((by_sum + own_costs[: len(by_sum)]).min(initial=np.inf))
