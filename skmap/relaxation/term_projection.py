"""What global terms cost at given node marginals: the cost of some joint distribution that has them."""

import itertools
import math

import numpy as np

from skmap.dual.subproblems import Subproblems
from skmap.kernels.work import KERNEL_CALL
from skmap.model.packing import Packed
from skmap.model.term import Term
from skmap.relaxation.supports import Supports
from skmap.relaxation.transport import couple, make_coupling

_MOST_ENTRIES = 256  # of a factor that is written out, since each is a call of its oracle


def term_cost(packed: Packed, term: Term, supports: Supports) -> tuple[float, float]:
    """The cost, or ``inf`` if no distribution was found, and the work that it took."""
    if len(term.start) == 1:
        return 0.0, 0.0
    if (supports.size[term.variables] == 1).all():
        labels = supports.labels[packed.graph.label_start[:-1]]
        return term.energy(labels), KERNEL_CALL + 10.0 * len(term.variables)
    if (own := term.expected_cost(packed, supports)) is not None:
        return own
    oracle, cost, n_calls = term.subproblems(packed), 0.0, 0
    for subproblem in range(oracle.count):
        if cost < np.inf:
            own_cost, own_calls = _cheapest_joint(packed, oracle, subproblem, supports)
            cost, n_calls = cost + own_cost, n_calls + own_calls
    return cost, KERNEL_CALL * n_calls


def _cheapest_joint(
    packed: Packed, oracle: Subproblems, subproblem: int, supports: Supports
) -> tuple[float, int]:
    """Write out the combinations of labels that have mass. Returns the cost, and the oracle's calls."""
    variables = oracle.variables[oracle.members(subproblem)]
    sizes, starts = supports.size[variables].tolist(), packed.graph.label_start[variables]
    if math.prod(sizes) > _MOST_ENTRIES:
        return np.inf, 1
    used = [supports.labels[start : start + size] for start, size in zip(starts, sizes, strict=True)]
    costs = [oracle.own_cost(subproblem, np.array(labels, np.int32)) for labels in itertools.product(*used)]
    masses = [
        supports.marginals[start + own] for start, own in zip(starts, used, strict=True) if len(own) > 1
    ]
    n_rows = sum(map(len, masses))
    problem = make_coupling(len(masses), n_rows, len(costs), n_rows)
    problem.shape[:], problem.mass[:] = list(map(len, masses)), np.concatenate([[], *masses])
    problem.costs[:] = costs
    return couple(problem, len(masses), packed.scale.ceiling), len(costs)
