"""From multipliers to matchings."""

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.graph import Graph
from skmap.kernels.jit import lean_kernel
from skmap.kernels.messages import Workspace
from skmap.search.rounding import write_conditional_costs
from skmap.terms.assignment import UNMATCHED
from skmap.terms.assignment.oracle import Claims


def round_in_order(dual: DualPoint, claims: Claims) -> np.ndarray:
    """Sequential rounding in which a target is taken only once, as long as a variable has the choice."""
    relaxation = dual.objective.relaxation
    multipliers = dual.multipliers.astype(np.float64, copy=False)
    unaries = np.array(dual.objective.unaries_with_terms(multipliers))
    labels, order = np.full(relaxation.n_variables, -1, np.int32), relaxation.ordering.variables
    _label_with_free_targets(
        order, relaxation.graph, claims, unaries, multipliers, labels, relaxation.workspace()
    )
    return labels[: len(claims.label_start) - 1]


def assignment_costs(dual: DualPoint, index: int) -> np.ndarray:
    """The reparametrised cost of each label, without the prices of the assignment, ``terms[index]``."""
    prices = dual.multipliers[dual.objective.relaxation.term_multipliers(index)]
    return dual.objective.node_costs(dual.multipliers)[: len(prices)] - prices


@lean_kernel
def _label_with_free_targets(
    variables: np.ndarray,
    graph: Graph,
    term: Claims,
    unaries: np.ndarray,
    multipliers: np.ndarray,
    labels: np.ndarray,
    workspace: Workspace,
) -> None:
    for index in range(len(variables)):
        variable = variables[index]
        write_conditional_costs(graph, unaries, multipliers, labels, variable, workspace)
        best = 0
        for label in range(1, graph.n_labels[variable]):
            if workspace.belief[label] < workspace.belief[best]:
                best = label
        labels[variable] = best
        position = graph.label_start[variable] + best
        if position < len(term.targets) and term.targets[position] != UNMATCHED:
            target = term.targets[position]
            for at in range(term.claim_start[target], term.claim_start[target + 1]):
                unaries[term.claims[at]] = np.inf
