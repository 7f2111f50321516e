"""Labels the variables one by one, each given the earlier labels and the multipliers of the rest.

Swoboda, Kuske and Savchynskyy, "A Dual Ascent Framework for Lagrangean Decomposition of
Combinatorial Problems", section 4.2.
"""

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, add_edge_costs, edge_message, gather_slot, least, table_message
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import DOUBLES, WIDTH, load, load_first, store
from skmap.model.packing import Packed


def round_sequentially(
    objective: DualObjective, multipliers: np.ndarray, threads: Threads, noise: np.ndarray | None = None
) -> np.ndarray:
    """A label for each variable of the relaxation. Global terms act only through their multipliers.

    ``noise`` is added to the unaries.
    """
    unaries = objective.unaries_with_terms(multipliers)
    unaries = unaries if noise is None else unaries + noise
    return _visit_all(objective.relaxation, unaries, multipliers, threads, np.empty(0))


def reduced_costs(objective: DualObjective, multipliers: np.ndarray, threads: Threads) -> np.ndarray:
    """What each label costs its variable and the factors around it, beyond the variable's best label."""
    unaries = objective.unaries_with_terms(multipliers)
    excess = np.empty(len(unaries))
    _visit_all(objective.relaxation, unaries, multipliers, threads, excess)
    return excess


def likeliest_labels(graph: Graph, marginals: np.ndarray) -> np.ndarray:
    first = graph.label_start[:-1]
    peaks = np.flatnonzero(marginals == np.repeat(np.maximum.reduceat(marginals, first), graph.n_labels))
    return (peaks[np.searchsorted(peaks, first)] - first).astype(np.int32)


def _visit_all(
    relaxation: Packed, unaries: np.ndarray, multipliers: np.ndarray, threads: Threads, excess: np.ndarray
) -> np.ndarray:
    ordering, labels = relaxation.ordering, np.full(relaxation.n_variables, -1, np.int32)
    cuts = [*ordering.part_start, relaxation.n_variables]

    def visit_part(part: int) -> None:
        variables = ordering.variables[cuts[part] : cuts[part + 1]]
        _visit(variables, relaxation.graph, unaries, multipliers, labels, excess, relaxation.workspace())

    threads.run(visit_part, len(cuts) - 2)
    visit_part(len(cuts) - 2)
    return labels


@lean_kernel
def _visit(
    variables: np.ndarray,
    graph: Graph,
    unaries: np.ndarray,
    multipliers: np.ndarray,
    labels: np.ndarray,
    excess: np.ndarray,
    workspace: Workspace,
) -> None:
    """Fill ``excess``, or if that is empty, ``labels``. One kernel does both, as it is slow to compile."""
    costs = workspace.belief
    for index in range(len(variables)):
        variable = variables[index]
        write_conditional_costs(graph, unaries, multipliers, labels, variable, workspace)
        first, count = graph.label_start[variable], as_index(graph.n_labels[variable])
        best, lowest_cost = 0, least(costs, as_index(0), count)
        for label in range(count):
            # Where all is forbidden, at least keep to the live labels.
            is_best = (costs[label] == lowest_cost) & (unaries[np.uint64(first + label)] < np.inf)
            best = max(best, is_best * (count - label))
        best = count - best if best else 0
        if len(excess):
            lowest_cost = lowest_cost if lowest_cost < np.inf else 0.0
            for label in range(graph.n_labels[variable]):
                excess[np.uint64(first + label)] = costs[label] - lowest_cost
        else:
            labels[variable] = best


@inline
def write_conditional_costs(
    graph: Graph,
    unaries: np.ndarray,
    multipliers: np.ndarray,
    labels: np.ndarray,
    variable: int,
    workspace: Workspace,
) -> None:
    """Fill ``belief`` with the cost of each label, given the ``labels`` that are not -1."""
    costs, count = workspace.belief, graph.n_labels[variable]
    for offset in range(0, count, WIDTH):
        unary = load_first(unaries, graph.label_start[variable] + offset, count - offset, np.inf, DOUBLES)
        store(costs, offset, unary)
    for position in range(graph.node_start[variable], graph.node_start[variable + 1]):
        slot = as_index(graph.node_slots[position])
        if slot >= 2 * graph.n_edges:
            _gather_given_labels(graph, multipliers, labels, graph.slot_factor[slot], workspace.incoming)
            table_message(graph, slot, workspace)
        elif labels[graph.slot_variable[slot ^ 1]] < 0:
            gather_slot(graph, multipliers, slot ^ 1, workspace.incoming, as_index(0))
            edge_message(graph, slot, workspace.message, workspace.incoming, workspace.spare)
        else:
            add_edge_costs(graph, slot, labels[graph.slot_variable[slot ^ 1]], costs)
            continue
        for offset in range(0, count, WIDTH):
            message = load_first(workspace.message, offset, count - offset, 0.0, DOUBLES)
            store(costs, offset, load(costs, offset, DOUBLES) + message)


@inline
def _gather_given_labels(
    graph: Graph, multipliers: np.ndarray, labels: np.ndarray, factor: int, incoming: np.ndarray
) -> None:
    first = graph.scope_start[factor]
    for slot in range(first, graph.scope_start[factor + 1]):
        variable, at = graph.slot_variable[slot], graph.slot_start[slot] - graph.slot_start[first]
        if labels[variable] < 0:
            gather_slot(graph, multipliers, as_index(slot), incoming, at)
        else:
            for label in range(graph.n_labels[variable]):
                incoming[at + label] = 0.0 if label == labels[variable] else np.inf
