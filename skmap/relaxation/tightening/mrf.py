"""Searches a model's edges for frustrated cycles. `frustration` explains nodes, links and ties."""

import numpy as np

from skmap.kernels.arrays import concatenated_ranges
from skmap.kernels.graph import Graph, edge_cost
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed
from skmap.model.partition import find_root, pair_keys, pairs_of
from skmap.relaxation.bound import DualObjective
from skmap.relaxation.tightening.cycles import Conflicts, find_conflicts
from skmap.relaxation.tightening.frustration import (
    Cycles,
    Ties,
    factor_order,
    is_cut,
    most_ties,
    relaxation_of,
)
from skmap.relaxation.tightening.growth import Allowance, carried_over, with_taken
from skmap.relaxation.tightening.separator import Separator
from skmap.relaxation.tightening.sweep import cut_costs
from skmap.relaxation.tightening.triangles import number_keys

_FAVOURITES = 3  # the labels of each variable that become nodes in one search
_SPARE_ENTRIES = 2**24  # that tables may grow by, beyond doubling


class BinarySeparator(Separator):
    """Ties a link to every edge at once. The relaxation then consists of triangles alone."""

    def separate(
        self, relaxation: Packed, multipliers: np.ndarray, least: float
    ) -> tuple[Packed, np.ndarray] | None:
        packed, old = self.packed, Cycles.of(self.packed, relaxation.tightening)
        if relaxation.tightening is None:
            each = np.arange(packed.graph.n_edges, dtype=np.int32)
            new = Cycles(old.triangulation._replace(ends=2 * packed.edges + 1), np.column_stack([each, each]))
            self.work = 20 * packed.pass_work
            return _moved(packed, relaxation, multipliers, old, new)
        weights = cut_costs(relaxation, multipliers, packed.scale.ceiling)[packed.n_variables :]
        allowance = Allowance.for_graph(packed.graph.n_edges, old.triangulation)
        conflicts = _frustrated(packed, old.triangulation.ends, weights, least, allowance)
        self.work = conflicts.work + 6 * relaxation.pass_work
        if not len(conflicts.corners):
            return None
        triangulation, taken = old.triangulation.with_conflicts(conflicts)
        has_grown = len(triangulation.sides) > len(old.triangulation.sides)
        tighter = relaxation_of(packed, Cycles(triangulation, old.ties)) if has_grown else relaxation
        return tighter, with_taken(tighter, carried_over(relaxation, multipliers, tighter), taken)


class LabelSeparator(Separator):
    """Tries links between the favourite labels at each edge's ends, and ties those that cycles use."""

    def __init__(self, packed: Packed) -> None:
        super().__init__(packed)
        self._most_ties = most_ties(packed)

    def separate(
        self, relaxation: Packed, multipliers: np.ndarray, least: float
    ) -> tuple[Packed, np.ndarray] | None:
        packed, old = self.packed, Cycles.of(self.packed, relaxation.tightening)
        if len(relaxation.graph.tables) > 2 * len(packed.graph.tables) + _SPARE_ENTRIES:
            return None
        ends, weights, edges = self._weighed_links(relaxation, multipliers, old)
        allowance = Allowance.for_graph(len(ends), old.triangulation)
        # Every link may double a table, so few are added at a time.
        allowance = allowance._replace(triangles=min(allowance.triangles, 50 + packed.n_variables // 8))
        conflicts = _frustrated(packed, ends, weights, least, allowance)
        self.work = conflicts.work + 10 * relaxation.pass_work + 500 * len(ends)
        triangulation, _ = old.triangulation.with_conflicts(conflicts)
        used = triangulation.ends
        number, _ = number_keys(np.concatenate([pair_keys(ends), pair_keys(used)]))
        edge_of_link = np.append(edges, -1)[np.minimum(number[len(ends) :], len(ends))]
        new = Cycles(triangulation, self._more_ties(old.ties, edge_of_link))
        if len(new.ties) == len(old.ties) and len(triangulation.sides) == len(old.triangulation.sides):
            return None
        return _moved(packed, relaxation, multipliers, old, new)

    def _weighed_links(
        self, relaxation: Packed, multipliers: np.ndarray, cycles: Cycles
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Present and possible links: their nodes, the cost of cutting them, and their edges or -1."""
        packed, graph = self.packed, self.packed.graph
        costs = DualObjective(relaxation, Threads()).node_costs(multipliers)
        favourites = _favourite_labels(graph, costs[: len(graph.unaries)])
        ties = Ties.by_edge(packed, cycles)
        first = relaxation.graph.slot_start[
            relaxation.graph.scope_start[np.argsort(factor_order(packed, cycles))]
        ]
        weights = np.zeros((graph.n_edges, _FAVOURITES, _FAVOURITES))
        _weigh_links(graph, ties, first, multipliers, favourites, np.empty((_FAVOURITES + 1,) * 2), weights)
        edges, rows, columns = np.nonzero(weights)
        scopes = packed.edges[edges]
        labels = np.column_stack([favourites[scopes[:, 0], rows], favourites[scopes[:, 1], columns]])
        present = cycles.triangulation.ends
        keys = np.concatenate([pair_keys(present), pair_keys(graph.label_start[scopes] + labels)])
        number, places = number_keys(keys)
        is_possible = (np.diff(ties.start) < self._most_ties)[edges] | np.isin(
            number[len(present) :], ties.link
        )
        own = costs[len(graph.unaries) + 1 :: 2] - costs[len(graph.unaries) :: 2]
        ceiling = packed.scale.ceiling
        values = np.concatenate([own, np.where(is_possible, weights[edges, rows, columns], 0.0)])
        edge_of_link = np.full(len(places), -1)
        edge_of_link[number[len(present) :]] = edges
        return pairs_of(keys[places]), np.bincount(number, np.clip(values, -ceiling, ceiling)), edge_of_link

    def _more_ties(self, ties: np.ndarray, edge_of_link: np.ndarray) -> np.ndarray:
        room = self._most_ties - np.bincount(ties[:, 1], minlength=len(self._most_ties))
        added = []
        for link in np.setdiff1d(np.flatnonzero(edge_of_link >= 0), ties[:, 0]):
            if room[edge := edge_of_link[link]]:
                room[edge] -= 1
                added.append((link, edge))
        return np.concatenate([ties, np.array(added, np.int32).reshape(-1, 2)])


def separator(packed: Packed) -> Separator:
    graph = packed.graph
    is_binary = (graph.n_labels == 2).all() and len(graph.slot_variable) == 2 * graph.n_edges
    is_soft = (graph.tables < np.inf).all() and most_ties(packed).all()
    return BinarySeparator(packed) if is_binary and is_soft and graph.n_edges else LabelSeparator(packed)


def _favourite_labels(graph: Graph, costs: np.ndarray) -> np.ndarray:
    """Each variable's cheapest live labels, padded with -1. Of just two, one says it all."""
    owner = np.repeat(np.arange(len(graph.n_labels)), graph.n_labels)
    n_live = np.bincount(owner, costs < np.inf)
    order = np.lexsort((np.where((n_live[owner] == 2) & (costs < np.inf), 0.0, costs), owner))
    first, ranks = graph.label_start[:-1, None], np.arange(_FAVOURITES)
    count = np.where(n_live > 2, n_live, n_live - 1)
    return np.where(ranks < count[:, None], order.take(first + ranks, mode="clip") - first, -1)


def _frustrated(
    packed: Packed, ends: np.ndarray, weights: np.ndarray, least: float, allowance: Allowance
) -> Conflicts:
    """Cycles with an odd number of links that would be cut.

    Negating nodes keeps that number odd. Once it has made the strongest spanning forest attractive,
    there is a frustrated cycle above a threshold only if there is one with a single repulsive link.
    """
    n_nodes = len(packed.graph.unaries)
    parent, signs = np.arange(2 * n_nodes, dtype=np.int32), np.empty(n_nodes)
    _write_signs(ends, weights, np.argsort(-np.abs(weights), kind="stable"), parent, signs)
    conflicts = find_conflicts(
        ends, weights * signs[ends[:, 0]] * signs[ends[:, 1]], n_nodes, least, *allowance
    )
    at_corners = signs[conflicts.corners]
    taken = conflicts.taken * at_corners * np.roll(at_corners, -1, axis=1)
    return Conflicts(conflicts.corners, taken, conflicts.work + 300 * len(ends))


def _moved(
    packed: Packed, relaxation: Packed, multipliers: np.ndarray, old: Cycles, new: Cycles
) -> tuple[Packed, np.ndarray]:
    """The new relaxation, in which every old slot keeps its multipliers wherever its factor has gone."""
    tighter = relaxation_of(packed, new)
    graph, factors = relaxation.graph, np.arange(relaxation.n_factors)
    factors[: packed.n_factors] = np.argsort(factor_order(packed, new))[factor_order(packed, old)]
    # New ties are a table's last axes, so each factor's old multipliers stay together.
    source, target = graph.slot_start[graph.scope_start], tighter.graph.slot_start[tighter.graph.scope_start]
    moved = np.zeros(tighter.n_multipliers)
    moved[concatenated_ranges(target[factors], np.diff(source))] = multipliers[: source[-1]]
    moved[target[-1] :] = multipliers[source[-1] :]
    return tighter, moved


@lean_kernel
def _write_signs(
    ends: np.ndarray, weights: np.ndarray, order: np.ndarray, parent: np.ndarray, signs: np.ndarray
) -> None:
    """Kruskal's algorithm, on a forest with an entry for each node and one for its negation."""
    for link in order:
        first, second = 2 * ends[link, 0], 2 * ends[link, 1] + (weights[link] < 0)
        if find_root(parent, first) != find_root(parent, second ^ 1):
            parent[find_root(parent, first)] = find_root(parent, second)
            parent[find_root(parent, first ^ 1)] = find_root(parent, second ^ 1)
    for node in range(len(signs)):
        signs[node] = 1.0 if find_root(parent, 2 * node) < find_root(parent, 2 * node + 1) else -1.0


@lean_kernel
def _weigh_links(
    graph: Graph,
    ties: Ties,
    first_multiplier: np.ndarray,
    multipliers: np.ndarray,
    favourites: np.ndarray,
    least: np.ndarray,
    weights: np.ndarray,
) -> None:
    """For each edge and pair of favourites: what cutting their link adds to the edge's least cost."""
    for edge in range(graph.n_edges):
        first, second = graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
        if favourites[first, 0] < 0 or favourites[second, 0] < 0:
            continue
        _coarsen(graph, ties, edge, first_multiplier[edge], multipliers, favourites, least)
        for row in range(_FAVOURITES):
            for column in range(_FAVOURITES):
                if favourites[first, row] < 0 or favourites[second, column] < 0:
                    continue
                cut = joined = np.inf
                for other_row in range(_FAVOURITES + 1):
                    for other_column in range(_FAVOURITES + 1):
                        if (other_row == row) != (other_column == column):
                            cut = min(cut, least[other_row, other_column])
                        else:
                            joined = min(joined, least[other_row, other_column])
                weights[edge, row, column] = 0.0 if cut == joined else cut - joined


@inline
def _coarsen(
    graph: Graph,
    ties: Ties,
    edge: int,
    at: int,
    multipliers: np.ndarray,
    favourites: np.ndarray,
    least: np.ndarray,
) -> None:
    """The edge's least reparametrised costs, with all labels but the favourites merged into one."""
    first, second = graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
    n_rows, n_columns = graph.n_labels[first], graph.n_labels[second]
    for row in range(_FAVOURITES + 1):
        for column in range(_FAVOURITES + 1):
            least[row, column] = np.inf
    for row in range(n_rows):
        if graph.unaries[graph.label_start[first] + row] == np.inf:
            continue
        coarse_row = _rank_among(favourites, first, row)
        for column in range(n_columns):
            if graph.unaries[graph.label_start[second] + column] == np.inf:
                continue
            cost = (
                edge_cost(graph, edge, row, column)
                - multipliers[at + row]
                - multipliers[at + n_rows + column]
            )
            for tie in range(ties.start[edge], ties.start[edge + 1]):
                slot = at + n_rows + n_columns + 2 * (tie - ties.start[edge])
                cost -= multipliers[slot + is_cut(ties, tie, row, column)]
            coarse_column = _rank_among(favourites, second, column)
            least[coarse_row, coarse_column] = min(least[coarse_row, coarse_column], cost)


@inline
def _rank_among(favourites: np.ndarray, variable: int, label: int) -> int:
    for rank in range(_FAVOURITES):
        if favourites[variable, rank] == label:
            return rank
    return _FAVOURITES
