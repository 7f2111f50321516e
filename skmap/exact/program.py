"""A model as an integer program over the local polytope, on its reduced costs."""

import numpy as np
from scipy import sparse

from skmap.exact.highs import Program, Rows
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.reduction.restriction import LiveLabels
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.terms.assignment import UNMATCHED
from skmap.terms.assignment.term import Assignment
from skmap.terms.sums.term import SumConstraints


class LabelProgram:
    """A column for each live label, then for each table entry that costs no more than ``gap``.

    If a labeling's reduced costs come to no more than ``gap``, its energy is ``offset`` plus the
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
        self.is_exact = True
        self._add_terms()
        all_costs = np.concatenate(self._costs)
        is_whole = np.ones(len(all_costs), bool)
        is_whole[len(owners) : len(owners) + n_entries] = False
        known = None if labels is None else np.concatenate(self._known)
        most_ones = len(costs.minima) + sum(len(term.start) for term in costs.packed.terms)
        self.program = Program(all_costs, self._rows, is_whole, most_ones, known)

    def labels_at(self, point: np.ndarray) -> np.ndarray:
        live = self._live
        chosen = np.where(point[: len(live.labels)] > 0.5, live.labels, 0)
        return np.maximum.reduceat(chosen, live.start[:-1])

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
            if isinstance(term, SumConstraints):
                self._add_sums(term)
            elif isinstance(term, Assignment):
                self._add_assignment(term)
            else:
                is_live = np.isin(positions, self._live.positions)
                self.offset += oracle.minimum(np.where(is_live, -moved, np.inf), reduced.threads)
                self.is_exact = False
                continue
            self._costs[0] -= np.bincount(positions, moved, len(self._graph.unaries))[self._live.positions]

    def _add_sums(self, term: SumConstraints) -> None:
        """Each allowed sum gets a column; one of them is chosen, and the labels add up to it."""
        live, count = self._live, len(term.least_sum)
        allowed = np.flatnonzero(term.costs < np.inf)
        owner = np.searchsorted(term.cost_start, allowed, side="right") - 1
        sums = term.least_sum[owner] + allowed - term.cost_start[owner]
        own_columns = sum(map(len, self._costs)) + np.arange(len(allowed))
        members = concatenated_ranges(live.start[term.variables], live.counts[term.variables])
        rows = np.repeat(np.repeat(np.arange(count), np.diff(term.start)), live.counts[term.variables])
        values = np.r_[live.labels[members], -sums]
        self._rows.append(_rows(np.r_[rows, owner], np.r_[members, own_columns], values, np.zeros(count)))
        self._rows.append(_rows(owner, own_columns, 1.0, np.ones(count)))
        least = np.full(count, np.inf)
        np.minimum.at(least, owner, term.costs[allowed])
        self.offset += float(least.sum())
        self._costs.append(term.costs[allowed] - least[owner])
        if self._labels is not None:
            self._known.append(sums == term.sums(self._labels)[owner])

    def _add_assignment(self, term: Assignment) -> None:
        positions = self._live.positions
        targets = term.targets[positions[positions < len(term.targets)]]
        columns = np.flatnonzero(targets != UNMATCHED)
        rows = _rows(targets[columns], columns, 1.0, np.ones(term.n_targets))
        self._rows.append(rows._replace(low=np.zeros(term.n_targets)))


def _rows(rows: np.ndarray, columns: np.ndarray, values: np.ndarray | float, totals: np.ndarray) -> Rows:
    shape = len(totals), int(columns.max(initial=0)) + 1
    matrix = sparse.coo_array(
        (np.broadcast_to(values, len(rows)).astype(float), (rows, columns)), shape=shape
    )
    return Rows(matrix, totals, totals)
