"""What sum constraints cost at given node marginals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skmap.kernels.arrays import plain
from skmap.kernels.graph import Graph
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.work import (
    KERNEL_CALL,
)
from skmap.model.packing import Packed
from skmap.relaxation.supports import Supports, gather_masses, tabulate_sums
from skmap.relaxation.transport import Coupling, couple, make_coupling, paid

if TYPE_CHECKING:
    from skmap.terms.sums.term import SumConstraints

# A factor is written out as a table, and solved exactly, if its used labels have this few combinations.
_MOST_SUM_ENTRIES, _MOST_ROWS = 4096, 128


def expected_cost(packed: Packed, term: SumConstraints, supports: Supports) -> tuple[float, float]:
    problem = make_coupling(_MOST_ROWS, _MOST_ROWS, _MOST_SUM_ENTRIES, _MOST_ROWS)
    laws = np.zeros((2, int(np.diff(term.start).max()) * packed.most_labels + 1))
    cost = _total_sum_cost(
        packed.graph,
        supports,
        plain(term.variables, np.int32),
        plain(term.start, np.int64),
        plain(term.least_sum, np.int64),
        plain(term.cost_start, np.int64),
        plain(term.costs, np.float64),
        packed.scale.ceiling,
        problem,
        np.empty(_MOST_SUM_ENTRIES, np.int64),
        laws,
    )
    return cost, KERNEL_CALL + float(problem.work[0])


@lean_kernel
def _total_sum_cost(
    graph: Graph,
    supports: Supports,
    variables: np.ndarray,
    start: np.ndarray,
    least_sum: np.ndarray,
    cost_start: np.ndarray,
    costs: np.ndarray,
    ceiling: float,
    problem: Coupling,
    sums: np.ndarray,
    laws: np.ndarray,
) -> float:
    total = 0.0
    for factor in range(len(least_sum)):
        members, row = (
            variables[start[factor] : start[factor + 1]],
            costs[cost_start[factor] : cost_start[factor + 1]],
        )
        n_entries, n_rows = 1.0, 0
        for variable in members:
            n_entries *= supports.size[variable]
            n_rows += supports.size[variable] if supports.size[variable] > 1 else 0
        problem.work[0] += 30 * (len(members) + n_rows)
        cost = _balanced_cost(graph, supports, members, row, least_sum[factor], laws)
        is_settled = len(row) == 1 and cost < np.inf
        if not is_settled and n_entries <= _MOST_SUM_ENTRIES and n_rows <= _MOST_ROWS:
            for entry in range(tabulate_sums(graph, supports, members, False, sums)):
                problem.costs[entry] = _cost_of_sum(row, sums[entry] - least_sum[factor])
            cost = min(cost, couple(problem, gather_masses(graph, supports, members, problem), ceiling))
        total += cost
        if total == np.inf:
            break
    return total


@inline
def _cost_of_sum(row: np.ndarray, at: int) -> float:
    return row[at] if 0 <= at < len(row) else np.inf


@inline
def _balanced_cost(
    graph: Graph, supports: Supports, members: np.ndarray, row: np.ndarray, least_sum: int, laws: np.ndarray
) -> float:
    """The cost if each variable's large labels go with the small sums of the variables before it.

    This keeps the sum as steady as can be if every variable uses two neighbouring labels at most.
    """
    law, following = laws[0], laws[1]
    law[0], low, high = 1.0, 0, 0
    for variable in members:
        first = graph.label_start[variable]
        position = first + supports.size[variable] - 1
        for total in range(low, high + graph.n_labels[variable]):
            following[total] = 0.0
        demand = supports.marginals[first + supports.labels[position]]
        new_low, new_high = high + graph.n_labels[variable], low
        for total in range(low, high + 1):
            supply = law[total]
            while supply > 0:
                if demand <= 0 and position > first:
                    position -= 1
                    demand = supports.marginals[first + supports.labels[position]]
                amount = min(supply, demand) if position > first else supply
                reached = total + supports.labels[position]
                following[reached] += amount
                new_low, new_high = min(new_low, reached), max(new_high, reached)
                supply, demand = supply - amount, demand - amount
        law, following, low, high = following, law, new_low, new_high
    cost = 0.0
    for total in range(low, high + 1):
        cost += paid(law[total], _cost_of_sum(row, total - least_sum))
    return cost
