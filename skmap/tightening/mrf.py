"""Searches a model's edges for frustrated cycles and clusters. `frustration` explains the terms.

See Sontag, Choe and Li, "Efficiently Searching for Frustrated Cycles in MAP Inference".
"""

import numpy as np

from skmap.kernels.arrays import concatenated_ranges
from skmap.kernels.jit import lean_kernel
from skmap.kernels.keys import number_keys, pair_keys, pairs_of
from skmap.kernels.union_find import find_root
from skmap.model.packing import Packed
from skmap.tightening.beliefs import Beliefs
from skmap.tightening.clusters import with_clusters
from skmap.tightening.cycles import Conflicts, find_conflicts
from skmap.tightening.frustration import (
    MOST_SINGLED,
    Additions,
    Axes,
    factor_order,
    most_growth,
    relaxation_of,
)
from skmap.tightening.growth import Allowance, carried_over, with_taken
from skmap.tightening.separator import Separator
from skmap.tightening.sweep import cut_costs

_SPARE_WORK = 2**24  # that a pass may grow by, beyond doubling


def separator(packed: Packed) -> Separator:
    graph = packed.graph
    is_binary = (graph.n_labels == 2).all() and len(graph.slot_variable) == 2 * graph.n_edges > 0
    return BinarySeparator(packed) if is_binary and (graph.tables < np.inf).all() else LabelSeparator(packed)


class BinarySeparator(Separator):
    """Ties a link to every edge at once. The relaxation then consists of triangles alone."""

    def separate(
        self, relaxation: Packed, multipliers: np.ndarray, least: float
    ) -> tuple[Packed, np.ndarray] | None:
        packed, old = self.packed, Additions.of(self.packed, relaxation.tightening)
        if relaxation.tightening is None:
            each = np.arange(packed.graph.n_edges, dtype=np.int32)
            new = old._replace(links=2 * packed.edges + 1, ties=np.column_stack([each, each]))
            self.work = 20 * packed.pass_work
            return _moved(packed, relaxation, multipliers, new)
        if len(old.clusters):  # a warm start, from when the tables held inf
            return LabelSeparator(packed).separate(relaxation, multipliers, least)
        weights = cut_costs(relaxation, multipliers, packed.scale.ceiling)[packed.n_variables :]
        allowance = Allowance.for_graph(packed.graph.n_edges, old.triangulation)
        conflicts = _frustrated(packed, old.links, weights, least, allowance)
        self.work = conflicts.work + 6 * relaxation.pass_work
        if not len(conflicts.corners):
            return None
        (links, triangles), taken = old.triangulation.with_conflicts(conflicts)
        tighter = relaxation
        if len(triangles) > len(old.triangles):
            tighter = relaxation_of(packed, old._replace(links=links, triangles=triangles))
        return tighter, with_taken(tighter, carried_over(relaxation, multipliers, tighter), taken)

    def labelings(self, relaxation: Packed, multipliers: np.ndarray) -> list[np.ndarray]:
        """Follow the most decided links and variables, as far as they form a forest."""
        packed, additions = self.packed, Additions.of(self.packed, relaxation.tightening)
        if not len(additions.triangles) or len(additions.clusters):
            return []
        # A variable is a link between its label 1 and one more node, which is false.
        false = len(packed.graph.unaries)
        own = np.column_stack([np.arange(1, false, 2), np.full(packed.n_variables, false)])
        ends = np.concatenate([own, additions.links], dtype=np.int32)
        signs = _forest_signs(ends, cut_costs(relaxation, multipliers, packed.scale.ceiling), false + 1)
        return [(signs[1::2] != signs[false]).astype(np.int32)]


class LabelSeparator(Separator):
    """Adds clusters, and cycles where those run short. Both make tables grow, so few come at a time."""

    def __init__(self, packed: Packed) -> None:
        super().__init__(packed)
        self._most_growth = most_growth(packed)
        self._n_clusters, self._n_triangles = 10 + packed.n_variables // 50, 50 + packed.n_variables // 8

    def separate(
        self, relaxation: Packed, multipliers: np.ndarray, least: float
    ) -> tuple[Packed, np.ndarray] | None:
        packed = self.packed
        if not (self._most_growth > 1).any() or relaxation.pass_work > 2 * packed.pass_work + _SPARE_WORK:
            return None
        self.work = 20 * relaxation.pass_work + 3000 * packed.graph.n_edges
        beliefs = Beliefs(packed, relaxation, multipliers)
        old, new = beliefs.additions, with_clusters(beliefs, self._most_growth, least, self._n_clusters)
        if len(new.clusters) < len(old.clusters) + self._n_clusters:
            new = self._with_cycles(beliefs, new, least)
        if list(map(len, new)) == list(map(len, old)):
            return None
        return _moved(packed, relaxation, multipliers, new)

    def expected_work(self, relaxation: Packed) -> float:
        return 60 * relaxation.pass_work + 10_000 * self.packed.graph.n_edges

    def _with_cycles(self, beliefs: Beliefs, additions: Additions, least: float) -> Additions:
        """Search the present links and those between best labels; keep and tie what cycles use."""
        room = np.log2(self._most_growth / Axes.of(self.packed, additions).growth).astype(int)
        ends, weights, edges = _weighed_links(beliefs, room > 0)
        allowance = Allowance.for_graph(len(ends), additions.triangulation)
        allowance = allowance._replace(triangles=min(allowance.triangles, self._n_triangles))
        conflicts = _frustrated(self.packed, ends, weights, least, allowance)
        self.work += conflicts.work
        (links, triangles), _ = additions.triangulation.with_conflicts(conflicts)
        number, _ = number_keys(np.concatenate([pair_keys(ends), pair_keys(links)]))
        edge_of_link = np.append(edges, -1)[np.minimum(number[len(ends) :], len(ends))]
        added = []
        for link in np.setdiff1d(np.flatnonzero(edge_of_link >= 0), additions.ties[:, 0]):
            if room[edge := edge_of_link[link]]:
                room[edge] -= 1
                added.append((link, edge))
        ties = np.concatenate([additions.ties, np.array(added, np.int32).reshape(-1, 2)])
        return additions._replace(links=links, triangles=triangles, ties=ties)


def _weighed_links(beliefs: Beliefs, has_room: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Present and possible links: their nodes, the cost of cutting them, and their edges or -1."""
    packed, best_labels, present = beliefs.packed, beliefs.best_labels, beliefs.additions.links
    weights = np.zeros((packed.graph.n_edges, MOST_SINGLED, MOST_SINGLED))
    _weigh_links(beliefs.coarse_tables(best_labels), weights)
    exists = best_labels[packed.edges] >= 0
    edges, rows, columns = np.nonzero((weights != 0) & exists[:, 0, :, None] & exists[:, 1, None, :])
    scopes = packed.edges[edges]
    nodes = packed.graph.label_start[scopes] + best_labels[scopes, np.column_stack([rows, columns])]
    keys = np.concatenate([pair_keys(present), pair_keys(nodes)])
    number, places = number_keys(keys)
    on_edges, ceiling = number[len(present) :], packed.scale.ceiling
    counts = has_room[edges] | np.isin(on_edges, beliefs.axes.tie_link)
    values = np.concatenate([beliefs.cut_costs, np.where(counts, weights[edges, rows, columns], 0.0)])
    edge_of_link = np.full(len(places), -1)
    edge_of_link[on_edges] = edges
    summed = np.bincount(number, np.clip(values, -ceiling, ceiling)).astype(np.float64)
    return pairs_of(keys[places]), summed, edge_of_link


@lean_kernel
def _weigh_links(tables: np.ndarray, weights: np.ndarray) -> None:
    """For each edge and pair of best labels: what cutting their link adds to the edge's least cost."""
    for edge in range(len(tables)):
        for row in range(MOST_SINGLED):
            for column in range(MOST_SINGLED):
                cut = joined = np.inf
                for other_row in range(MOST_SINGLED + 1):
                    for other_column in range(MOST_SINGLED + 1):
                        if (other_row == row) != (other_column == column):
                            cut = min(cut, tables[edge, other_row, other_column])
                        else:
                            joined = min(joined, tables[edge, other_row, other_column])
                weights[edge, row, column] = 0.0 if cut == joined else cut - joined


def _frustrated(
    packed: Packed, ends: np.ndarray, weights: np.ndarray, least: float, allowance: Allowance
) -> Conflicts:
    """Cycles with an odd number of links that would be cut.

    Negating nodes keeps that number odd. Once it has made the strongest spanning forest attractive,
    there is a frustrated cycle above a threshold only if there is one with a single repulsive link.
    """
    n_nodes = len(packed.graph.unaries)
    signs = _forest_signs(ends, weights, n_nodes)
    conflicts = find_conflicts(
        ends, weights * signs[ends[:, 0]] * signs[ends[:, 1]], n_nodes, least, *allowance
    )
    at_corners = signs[conflicts.corners]
    taken = conflicts.taken * at_corners * np.roll(at_corners, -1, axis=1)
    return Conflicts(conflicts.corners, taken, conflicts.work + 300 * len(ends))


def _forest_signs(ends: np.ndarray, weights: np.ndarray, n_nodes: int) -> np.ndarray:
    """1 or -1 for each node, so that the links of the strongest spanning forest have their way."""
    parent, signs = np.arange(2 * n_nodes, dtype=np.int32), np.empty(n_nodes)
    _write_signs(ends, weights, np.argsort(-np.abs(weights), kind="stable"), parent, signs)
    return signs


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


def _moved(
    packed: Packed, relaxation: Packed, multipliers: np.ndarray, new: Additions
) -> tuple[Packed, np.ndarray]:
    """The new relaxation, in which every old slot keeps its multipliers wherever it has gone."""
    tighter = relaxation_of(packed, new)
    keys = [_slot_keys(packed, each) for each in (tighter, relaxation)]
    slots = number_keys(np.concatenate(keys))[0][len(keys[0]) :]
    moved = np.zeros(tighter.n_multipliers)
    moved[concatenated_ranges(tighter.graph.slot_start[slots], np.diff(relaxation.graph.slot_start))] = (
        multipliers
    )
    return tighter, moved


def _slot_keys(packed: Packed, relaxation: Packed) -> np.ndarray:
    """A name for each slot, made of its factor's and its variable's, that further additions leave alone."""

    def names(own: np.ndarray, *counts: int) -> np.ndarray:
        added = (len(own) + 2 * np.arange(count) + kind for kind, count in enumerate(counts))
        return np.concatenate([own, *added])

    graph, additions = relaxation.graph, Additions.of(packed, relaxation.tightening)
    own_factors = np.concatenate(factor_order(packed, additions))
    factors = names(own_factors, len(additions.clusters), len(additions.triangles))
    variables = names(np.arange(packed.n_variables), len(additions.links), len(additions.paired_edges))
    end = graph.scope_start[-1]
    of_terms = -1 - np.arange(len(graph.slot_variable) - end)
    return np.concatenate([factors[graph.slot_factor] << 32 | variables[graph.slot_variable[:end]], of_terms])
