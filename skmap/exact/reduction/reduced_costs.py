"""Reduced costs: given multipliers, every energy is the bound plus a sum of costs that are not negative."""

from functools import cached_property

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, edge_message, gather_slot, least, table_message
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed


class ReducedCosts:
    """A model seen through multipliers. The reduced costs of global terms are left out."""

    def __init__(self, packed: Packed, multipliers: np.ndarray, threads: Threads) -> None:
        self.packed, self.threads = packed, threads
        self.multipliers = np.asarray(multipliers, np.float64)
        self.objective = DualObjective(packed, threads)

    @cached_property
    def minima(self) -> np.ndarray:
        """Each variable's least reparametrised cost, then each factor's."""
        return self.objective.minima(self.multipliers)

    @cached_property
    def of_nodes(self) -> np.ndarray:
        """The reduced unaries."""
        graph = self.packed.graph
        costs = self.objective.node_costs(self.multipliers)
        return costs - np.repeat(np.minimum.reduceat(costs, graph.label_start[:-1]), graph.n_labels)

    def paid_by(self, labels: np.ndarray) -> np.ndarray:
        """The reduced cost that a labeling pays at each variable, then at each factor."""
        graph, n_variables = self.packed.graph, self.packed.n_variables
        n_slots = graph.scope_start[-1]
        moved = self.multipliers[graph.slot_start[:n_slots] + labels[graph.slot_variable[:n_slots]]]
        paid = self.packed.costs_at(labels) - self.minima
        paid[:n_variables] = self.of_nodes[graph.label_start[:-1] + labels]
        paid[n_variables:] -= np.bincount(graph.slot_factor, moved, self.packed.n_factors)
        return np.maximum(paid, 0.0)

    def of_labels(self) -> np.ndarray:
        """For each label, what a labeling that uses it pays at the least, in and next to its variable."""
        packed, costs = self.packed, self.of_nodes.copy()
        last_user = np.full(packed.n_variables, -1, np.int32)
        state = self.multipliers, self.of_nodes, self.minima[packed.n_variables :], last_user
        _add_min_marginals(packed.graph, *state, costs, packed.workspace())
        return costs

    def drawn_from(self, slots: np.ndarray) -> "ReducedCosts":
        """Move the min-marginals at these slots to their variables. The bound does not fall."""
        packed, multipliers = self.packed, self.multipliers.copy()
        _receive(packed.graph, slots.astype(np.int64), packed.scale.ceiling, multipliers, packed.workspace())
        return ReducedCosts(packed, multipliers, self.threads)


@inline
def _gather_factor(graph: Graph, multipliers: np.ndarray, slot: int, incoming: np.ndarray) -> None:
    first = graph.scope_start[graph.slot_factor[slot]]
    for other in range(first, graph.scope_start[graph.slot_factor[slot] + 1]):
        if other != slot:
            gather_slot(graph, multipliers, as_index(other), incoming, _place(graph, slot, other))


@inline
def _place(graph: Graph, slot: int, other: int) -> int:
    """Where the message to ``slot`` expects the costs of ``other``."""
    first = other if slot < 2 * graph.n_edges else graph.scope_start[graph.slot_factor[slot]]
    return graph.slot_start[other] - graph.slot_start[first]


@lean_kernel
def _message(graph: Graph, slot: int, workspace: Workspace) -> None:
    if slot < 2 * graph.n_edges:
        edge_message(graph, slot, workspace.message, workspace.incoming, workspace.spare)
    else:
        table_message(graph, slot, workspace)


@lean_kernel
def _add_min_marginals(
    graph: Graph,
    multipliers: np.ndarray,
    node_costs: np.ndarray,
    factor_minima: np.ndarray,
    last_user: np.ndarray,
    costs: np.ndarray,
    workspace: Workspace,
) -> None:
    for variable in range(len(graph.n_labels)):
        for position in range(graph.node_start[variable], graph.node_start[variable + 1]):
            slot = as_index(graph.node_slots[position])
            factor = graph.slot_factor[slot]
            _gather_factor(graph, multipliers, slot, workspace.incoming)
            for other in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                neighbour = graph.slot_variable[other]
                # A neighbour in several of these factors must count only once.
                if other != slot and last_user[neighbour] != variable:
                    last_user[neighbour], at = variable, _place(graph, slot, other)
                    for label in range(graph.n_labels[neighbour]):
                        workspace.incoming[at + label] += node_costs[graph.label_start[neighbour] + label]
            _message(graph, slot, workspace)
            for label in range(graph.n_labels[variable]):
                own = multipliers[graph.slot_start[slot] + label] + factor_minima[factor]
                costs[graph.label_start[variable] + label] += max(workspace.message[label] - own, 0.0)


@lean_kernel
def _receive(
    graph: Graph, slots: np.ndarray, ceiling: float, multipliers: np.ndarray, workspace: Workspace
) -> None:
    for index in range(len(slots)):
        slot = slots[index]
        _gather_factor(graph, multipliers, slot, workspace.incoming)
        _message(graph, slot, workspace)
        count = as_index(graph.n_labels[graph.slot_variable[slot]])
        low = least(workspace.message, as_index(0), count)
        for label in range(count):
            multipliers[graph.slot_start[slot] + label] = min(workspace.message[label] - low, ceiling)
