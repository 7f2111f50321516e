"""A model as an integer program over the local polytope, on its reduced costs."""

import numpy as np
from scipy import sparse

from skmap.exact.highs.answer import Program, Rows
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.reduction.restriction import LiveLabels
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.model.linear_rows import LinearRows
from skmap.model.term import Term


class LabelProgram:
    """A column for each live label, then for each table entry that costs no more than ``gap``.

    If a labeling's reduced costs come to no more than ``gap``, its energy is at least ``offset`` plus the
    program's cost. Unless it ``is_exact``, some global terms count only with their least cost.
    """

    def __init__(self, costs: ReducedCosts, live: LiveLabels, gap: float, labels: np.ndarray | None) -> None:
        self._reduced, self._live, self._labels = costs, live, labels
        self._graph, n_variables = costs.packed.graph, costs.packed.n_variables
        self._costs = [costs.of_nodes[live.positions]]
        self._known = [np.zeros(len(live.positions), bool)]
        if labels is not None:
            self._known[0][live.start[:-1] + live.ranks(labels)] = True
        owners = np.repeat(np.arange(n_variables), live.counts)
        self._rows = [_rows(owners, np.arange(len(owners)), 1.0, np.ones(n_variables))]
        self.offset = float(costs.minima.sum())
        n_entries = self._add_factors(gap)
        self.is_exact, self._most_ones = True, len(costs.minima)
        self._add_terms()
        self.offset -= self._rounding_error()
        all_costs = np.concatenate(self._costs)
        is_whole = np.ones(len(all_costs), bool)
        is_whole[len(owners) : len(owners) + n_entries] = False
        known = None if labels is None else np.concatenate(self._known)
        self.program = Program(all_costs, self._rows, is_whole, self._most_ones, known)

    def labels_at(self, point: np.ndarray) -> np.ndarray:
        live = self._live
        chosen = np.where(point[: len(live.labels)] > 0.5, live.labels, 0)
        return np.maximum.reduceat(chosen, live.start[:-1])

    def _rounding_error(self) -> float:
        """Of the reduced costs that one labeling pays, which are differences of multipliers."""
        graph, live = self._graph, self._live
        is_live = np.zeros(len(graph.unaries), bool)
        is_live[live.positions] = True
        positions = self._reduced.packed.slot_labels(range(len(graph.slot_variable)))
        sizes = np.abs(self._reduced.multipliers) * is_live[positions]
        return (
            float(np.finfo(float).eps * np.maximum.reduceat(sizes, graph.slot_start[:-1]).sum())
            if len(sizes)
            else 0.0
        )

    def _add_factors(self, gap: float) -> int:
        graph, live, reduced = self._graph, self._live, self._reduced
        factor = np.repeat(np.arange(len(live.table_sizes)), live.table_sizes)
        rest = np.arange(len(factor)) - starts_of(live.table_sizes)[factor]
        costs = live.tables() - reduced.minima[len(live.counts) + factor]
        at_nodes, is_known = np.zeros(len(costs)), np.ones(len(costs), bool)
        arity, row_start, links = np.diff(graph.scope_start), starts_of(live.slot_counts), []
        for axis in range(arity.max(initial=0)):  # counted from the last
            entries = np.flatnonzero(arity[factor] > axis)
            slots = graph.scope_start[factor[entries] + 1] - 1 - axis
            rest[entries], ranks = np.divmod(rest[entries], live.slot_counts[slots])
            columns = live.start[graph.slot_variable[slots]] + ranks
            costs[entries] -= reduced.multipliers[graph.slot_start[slots] + live.labels[columns]]
            at_nodes[entries] += self._costs[0][columns]
            is_known[entries] &= self._known[0][columns]
            links.append((row_start[slots] + ranks, entries))
        kept = is_known | ((costs + at_nodes <= gap) & (costs < np.inf))
        column = len(live.labels) + np.cumsum(kept) - 1
        marginals = concatenated_ranges(
            live.start[graph.slot_variable[: len(row_start) - 1]], live.slot_counts
        )
        rows = np.concatenate([np.arange(len(marginals)), *(row[kept[at]] for row, at in links)])
        columns = np.concatenate([marginals, *(column[at[kept[at]]] for _, at in links)])
        signs = np.where(columns < len(live.labels), -1.0, 1.0)
        self._rows.append(_rows(rows, columns, signs, np.zeros(len(marginals))))
        self._costs.append(costs[kept])
        self._known.append(is_known[kept])
        return int(kept.sum())

    def _add_terms(self) -> None:
        reduced, packed = self._reduced, self._reduced.packed
        for term, slots, oracle in zip(
            packed.terms, packed.term_slots, reduced.objective.oracles, strict=True
        ):
            moved, positions = reduced.multipliers[packed.multiplier_range(slots)], packed.slot_labels(slots)
            if (rows := term.linear_rows(packed)) is None:
                is_live = np.isin(positions, self._live.positions)
                self.offset += oracle.minimum(np.where(is_live, -moved, np.inf), reduced.threads)
                self.is_exact = False
            else:
                self._add_rows(self._without_dear_labels(term, rows), positions)
                self._costs[0] -= np.bincount(positions, moved, len(self._graph.unaries))[
                    self._live.positions
                ]

    def _without_dear_labels(self, term: Term, rows: LinearRows) -> LinearRows:
        """Forbid auxiliary labels too dear to beat the known labeling, lest they drown the other costs."""
        packed, costs = self._reduced.packed, rows.auxiliary_costs
        least = np.minimum.reduceat(costs, starts_of(rows.auxiliary_sizes)[:-1])
        if self._labels is None or not len(costs):
            return rows
        floor, energy = (
            packed.scale.floor - term.cost_range(packed).floor + least.sum(),
            packed.energy(self._labels),
        )
        room = energy - floor + 1e-9 * (abs(energy) + abs(packed.scale.floor) + np.abs(least).sum())
        is_dear = costs - np.repeat(least, rows.auxiliary_sizes) > room
        return rows._replace(auxiliary_costs=np.where(is_dear, np.inf, costs))

    def _add_rows(self, rows: LinearRows, positions: np.ndarray) -> None:
        """Each allowed auxiliary label gets a column. ``positions`` are the members' labels."""
        sizes, allowed = rows.auxiliary_sizes, np.flatnonzero(rows.auxiliary_costs < np.inf)
        of_labels, of_auxiliary = np.full(len(self._graph.unaries), -1), np.full(sizes.sum(), -1)
        of_labels[self._live.positions] = np.arange(len(self._live.positions))
        of_auxiliary[allowed] = sum(map(len, self._costs)) + np.arange(len(allowed))
        columns = np.concatenate([of_labels[positions], of_auxiliary])[rows.column]
        kept, owner = columns >= 0, np.repeat(np.arange(len(sizes)), sizes)[allowed]
        own = _rows(rows.row[kept], columns[kept], rows.weight[kept], rows.total)
        self._rows.append(own._replace(low=np.where(rows.is_equality, rows.total, -np.inf)))
        self._rows.append(_rows(owner, of_auxiliary[allowed], 1.0, np.ones(len(sizes))))
        first = starts_of(sizes)[:-1]
        least = np.minimum.reduceat(rows.auxiliary_costs, first)
        self.offset += float(least.sum())
        self._costs.append(rows.auxiliary_costs[allowed] - least[owner])
        self._most_ones += len(sizes)
        if self._labels is not None:
            self._known.append(np.isin(allowed, first + rows.auxiliary_labels(self._labels)))


def _rows(rows: np.ndarray, columns: np.ndarray, values: np.ndarray | float, totals: np.ndarray) -> Rows:
    shape = len(totals), int(columns.max(initial=0)) + 1
    matrix = sparse.coo_array(
        (np.broadcast_to(values, len(rows)).astype(float), (rows, columns)), shape=shape
    )
    return Rows(matrix, totals, totals)
