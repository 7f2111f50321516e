"""What the multipliers say about an MRF's edges, seen through a few best labels of each variable."""

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.kernels.graph import Graph, edge_cost
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, edge_message
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import WIDTH
from skmap.model.packing import Packed
from skmap.tightening.frustration import (
    MOST_SINGLED,
    Additions,
    Axes,
    factor_order,
    is_cut,
    pair_label,
)

_LEAST_LABELS_FOR_MESSAGES = 8  # smaller tables are quicker to write out


class Beliefs:
    """``best_labels`` holds each variable's cheapest live labels but never all of them, padded with -1."""

    def __init__(self, packed: Packed, relaxation: Packed, multipliers: np.ndarray) -> None:
        self.packed, self._multipliers = packed, multipliers
        self.additions = Additions.of(packed, relaxation.tightening)
        self.axes = Axes.of(packed, self.additions)
        places = np.argsort(np.concatenate(factor_order(packed, self.additions)))
        self._first_multiplier = relaxation.graph.slot_start[relaxation.graph.scope_start[places]]
        costs, n_nodes = (
            DualObjective(relaxation, Threads()).node_costs(multipliers),
            len(packed.graph.unaries),
        )
        self.best_labels = np.full((packed.n_variables, MOST_SINGLED), -1)
        _write_best_labels(packed.graph, costs[:n_nodes].copy(), self.best_labels)
        of_links = costs[n_nodes:][: 2 * len(self.additions.links)]
        self.cut_costs = of_links[1::2] - of_links[::2]

    def coarse_tables(self, best_labels: np.ndarray) -> np.ndarray:
        """Each edge's excess over its least reparametrised cost, with all other labels merged into a last."""
        graph = self.packed.graph
        tables = np.full((graph.n_edges, MOST_SINGLED + 1, MOST_SINGLED + 1), np.inf)
        is_plain = (self.axes.pair < 0) & (np.diff(self.axes.tie_start) == 0)
        by_messages = is_plain & (graph.n_labels[self.packed.edges[:, 0]] >= _LEAST_LABELS_FOR_MESSAGES)
        state = self._first_multiplier, self._multipliers, best_labels, tables
        _coarsen(graph, np.flatnonzero(~by_messages), self.axes, *state)
        if by_messages.any():
            _coarsen_by_messages(graph, np.flatnonzero(by_messages), self.packed.workspace(), *state)
        least = tables.min(axis=(1, 2), keepdims=True)
        tables -= np.where(least < np.inf, least, 0.0)
        return tables


@lean_kernel
def _write_best_labels(graph: Graph, costs: np.ndarray, best_labels: np.ndarray) -> None:
    """Overwrites ``costs``."""
    for variable in range(len(graph.n_labels)):
        first, stop = graph.label_start[variable], graph.label_start[variable + 1]
        n_live = 0
        for node in range(first, stop):
            n_live += costs[node] < np.inf
        for rank in range(min(MOST_SINGLED, n_live - 1)):
            best = first
            for node in range(first, stop):
                # Either of just two labels says it all, so keep to the first.
                if costs[node] < costs[best] and (n_live > 2 or costs[best] == np.inf):
                    best = node
            best_labels[variable, rank], costs[best] = best - first, np.inf


@lean_kernel
def _coarsen(
    graph: Graph,
    edges: np.ndarray,
    axes: Axes,
    first_multiplier: np.ndarray,
    multipliers: np.ndarray,
    best_labels: np.ndarray,
    tables: np.ndarray,
) -> None:
    for edge in edges:
        first, second = graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
        of_rows = first_multiplier[edge]
        of_columns = of_rows + graph.n_labels[first]
        of_pairs = of_columns + graph.n_labels[second]
        of_ties = of_pairs + axes.n_pairs[edge] * (axes.pair[edge] >= 0) - 2 * axes.tie_start[edge]
        for row in range(graph.n_labels[first]):
            if graph.unaries[graph.label_start[first] + row] == np.inf:
                continue
            coarse_row = _rank_among(best_labels, first, row)
            for column in range(graph.n_labels[second]):
                if graph.unaries[graph.label_start[second] + column] == np.inf:
                    continue
                cost = edge_cost(graph, edge, row, column)
                cost -= multipliers[of_rows + row] + multipliers[of_columns + column]
                if axes.pair[edge] >= 0:
                    cost -= multipliers[of_pairs + pair_label(graph, axes, edge, row, column)]
                for tie in range(axes.tie_start[edge], axes.tie_start[edge + 1]):
                    cost -= multipliers[of_ties + 2 * tie + is_cut(axes, tie, row, column)]
                coarse_column = _rank_among(best_labels, second, column)
                tables[edge, coarse_row, coarse_column] = min(tables[edge, coarse_row, coarse_column], cost)


@lean_kernel
def _coarsen_by_messages(
    graph: Graph,
    edges: np.ndarray,
    workspace: Workspace,
    first_multiplier: np.ndarray,
    multipliers: np.ndarray,
    best_labels: np.ndarray,
    tables: np.ndarray,
) -> None:
    """For edges without added axes: a row for each best label, and one message from all other labels."""
    source, message = workspace.incoming, workspace.message
    for edge in edges:
        first, second = graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
        n_rows, of_rows = graph.n_labels[first], first_multiplier[edge]
        row_nodes, of_columns = graph.label_start[first], of_rows + n_rows
        for row in range(n_rows + WIDTH):
            source[row] = np.inf
            if row < n_rows and graph.unaries[row_nodes + row] < np.inf:
                source[row] = -multipliers[of_rows + row]
        for rank in range(MOST_SINGLED):
            if best_labels[first, rank] >= 0:
                source[best_labels[first, rank]] = np.inf
        edge_message(graph, as_index(2 * edge + 1), message, source, workspace.spare)
        for column in range(graph.n_labels[second]):
            if graph.unaries[graph.label_start[second] + column] == np.inf:
                continue
            at, own = _rank_among(best_labels, second, column), multipliers[of_columns + column]
            tables[edge, MOST_SINGLED, at] = min(tables[edge, MOST_SINGLED, at], message[column] - own)
            for rank in range(MOST_SINGLED):
                label = best_labels[first, rank]
                if label >= 0 and graph.unaries[row_nodes + label] < np.inf:
                    cost = edge_cost(graph, edge, label, column) - multipliers[of_rows + label] - own
                    tables[edge, rank, at] = min(tables[edge, rank, at], cost)


@inline
def _rank_among(best_labels: np.ndarray, variable: int, label: int) -> int:
    for rank in range(MOST_SINGLED):
        if best_labels[variable, rank] == label:
            return rank
    return MOST_SINGLED
