"""What the multipliers say about an MRF's edges, seen through a few favourite labels of each variable."""

import numpy as np

from skmap.kernels.graph import Graph, edge_cost
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed
from skmap.relaxation.bound import DualObjective
from skmap.relaxation.tightening.frustration import (
    MOST_SINGLED,
    Additions,
    Axes,
    factor_order,
    is_cut,
    pair_label,
)


class Beliefs:
    """``favourites`` holds each variable's cheapest live labels but never all of them, padded with -1."""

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
        self.favourites = _cheapest_labels(packed.graph, costs[:n_nodes])
        of_links = costs[n_nodes:][: 2 * len(self.additions.links)]
        self.cut_costs = of_links[1::2] - of_links[::2]

    def coarse_tables(self, favourites: np.ndarray) -> np.ndarray:
        """Each edge's excess over its least reparametrised cost, with all other labels merged into a last."""
        graph = self.packed.graph
        tables = np.full((graph.n_edges, MOST_SINGLED + 1, MOST_SINGLED + 1), np.inf)
        _coarsen(graph, self.axes, self._first_multiplier, self._multipliers, favourites, tables)
        least = tables.min(axis=(1, 2), keepdims=True)
        return tables - np.where(least < np.inf, least, 0.0)


def _cheapest_labels(graph: Graph, costs: np.ndarray) -> np.ndarray:
    owner = np.repeat(np.arange(len(graph.n_labels)), graph.n_labels)
    n_live = np.bincount(owner, costs < np.inf)
    # Either of just two labels says it all, so keep to the first.
    order = np.lexsort((np.where((n_live[owner] == 2) & (costs < np.inf), 0.0, costs), owner))
    first, ranks = graph.label_start[:-1, None], np.arange(MOST_SINGLED)
    return np.where(ranks < n_live[:, None] - 1, order.take(first + ranks, mode="clip") - first, -1)


@lean_kernel
def _coarsen(
    graph: Graph,
    axes: Axes,
    first_multiplier: np.ndarray,
    multipliers: np.ndarray,
    favourites: np.ndarray,
    tables: np.ndarray,
) -> None:
    for edge in range(graph.n_edges):
        first, second = graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
        of_rows = first_multiplier[edge]
        of_columns = of_rows + graph.n_labels[first]
        of_pairs = of_columns + graph.n_labels[second]
        of_ties = of_pairs + axes.n_pairs[edge] * (axes.pair[edge] >= 0) - 2 * axes.tie_start[edge]
        for row in range(graph.n_labels[first]):
            if graph.unaries[graph.label_start[first] + row] == np.inf:
                continue
            coarse_row = _rank_among(favourites, first, row)
            for column in range(graph.n_labels[second]):
                if graph.unaries[graph.label_start[second] + column] == np.inf:
                    continue
                cost = edge_cost(graph, edge, row, column)
                cost -= multipliers[of_rows + row] + multipliers[of_columns + column]
                if axes.pair[edge] >= 0:
                    cost -= multipliers[of_pairs + pair_label(graph, axes, edge, row, column)]
                for tie in range(axes.tie_start[edge], axes.tie_start[edge + 1]):
                    cost -= multipliers[of_ties + 2 * tie + is_cut(axes, tie, row, column)]
                coarse_column = _rank_among(favourites, second, column)
                tables[edge, coarse_row, coarse_column] = min(tables[edge, coarse_row, coarse_column], cost)


@inline
def _rank_among(favourites: np.ndarray, variable: int, label: int) -> int:
    for rank in range(MOST_SINGLED):
        if favourites[variable, rank] == label:
            return rank
    return MOST_SINGLED
