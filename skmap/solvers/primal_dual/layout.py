"""Lays out the linear program on some of a model's labels, with its costs taken after given multipliers."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, group_by, starts_of
from skmap.kernels.graph import Graph, factor_cost
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import WIDTH, aligned_empty
from skmap.model.packing import Packed
from skmap.relaxation.transport import advance
from skmap.solvers.primal_dual.batches import Batches, make_batches
from skmap.solvers.primal_dual.iteration import Program, SideRows
from skmap.solvers.primal_dual.side_rows import LinearTerms

# Node marginals take steps this much longer than entries do, since each stands for a whole row.
_NODE_SCALE = 2.0


class _Kept(NamedTuple):
    start: np.ndarray  # per node
    labels: np.ndarray  # as positions among the unaries


class Layout:
    """The program, and the way between its points and the model's marginals and multipliers.

    Attributes
    ----------
    keys : ndarray
        For each entry, a number that is the same in every layout of the model; -1 in the padding.
    """

    def __init__(
        self, packed: Packed, terms: LinearTerms, kept: np.ndarray, multipliers: np.ndarray, unit: float
    ) -> None:
        self._packed, self._terms, self._unit = packed, terms, unit
        graph, n_slots = packed.graph, packed.graph.scope_start[-1]
        self.labels = np.flatnonzero(np.concatenate([kept, terms.own_costs < np.inf]))
        node_start = starts_of(np.concatenate([graph.n_labels, terms.own_sizes]))
        label_start = np.searchsorted(self.labels, node_start)
        counts, variables = np.diff(label_start), graph.slot_variable[:n_slots]
        batches = make_batches(graph, counts)

        # One item for each kept label of each slot.
        sizes = counts[variables]
        item_labels = concatenated_ranges(label_start[variables], sizes)
        self._rows = WIDTH * item_labels + np.repeat(
            batches.first_row - WIDTH * label_start[variables], sizes
        )
        shift = graph.slot_start[:n_slots] - graph.label_start[variables]
        self._row_multipliers = self.labels[item_labels] + np.repeat(shift, sizes)
        row_label = np.zeros(batches.row_start[-1] + 1, np.uint32)
        row_label[self._rows] = item_labels
        nodes = len(row_label) + np.repeat(np.arange(len(counts)), counts)
        owners = np.concatenate([item_labels, np.arange(len(self.labels))])
        groups = _interleaved(owners, np.concatenate([self._rows, nodes]), padding=len(row_label) - 1)

        self.side = _side_rows(terms, self.labels, node_start[-1])
        self.n_entries = int(batches.entry_start[-1])
        self.n_primal = self.n_entries + len(self.labels)
        self.size = self.n_primal + len(row_label) + len(counts) + len(terms.total)
        self.program = Program(
            *batches[:4],
            row_label,
            label_start,
            *groups,
            aligned_empty(self.n_primal, np.float64),
            np.zeros(self.size, np.float32),
            on_simplex=False,
        )
        self._base = multipliers.copy()
        self._base[graph.slot_start[n_slots] :] = 0.0
        self.prices = _fitted_prices(packed, terms, multipliers) / unit
        self.keys = np.full(self.n_entries, -1)
        row_sizes = self._write_entry_costs(batches)
        self._write_label_costs(item_labels)
        self._write_diagonal_steps(row_sizes, np.bincount(owners))

    def _write_entry_costs(self, batches: Batches) -> np.ndarray:
        """Returns the number of finite entries in each row."""
        packed, program = self._packed, self.program
        program.costs[: self.n_entries] = np.inf
        kept, row_sizes = _Kept(program.label_start, self.labels), np.zeros(len(program.row_label))
        outputs = program.costs, self.keys, row_sizes
        scratch = np.zeros(packed.n_variables, np.int32), np.zeros((2, len(batches.shape)), np.int64)
        _write_entries(
            packed.graph, batches, kept, self._base, packed.scale.ceiling, self._unit, *outputs, *scratch
        )
        return row_sizes

    def _write_label_costs(self, item_labels: np.ndarray) -> None:
        packed, start = self._packed, self.program.label_start
        costs = np.concatenate([packed.graph.unaries, self._terms.own_costs])[self.labels]
        costs += np.bincount(item_labels, self._base[self._row_multipliers], len(costs))
        charges = self._label_sums(self._unit * self.side.weights * self.prices[self._side_row_of_items()])
        costs -= np.repeat(np.minimum.reduceat(costs + charges, start[:-1]), np.diff(start))
        self.program.costs[self.n_entries :] = np.minimum(costs, packed.scale.ceiling) / self._unit

    def _write_diagonal_steps(self, row_sizes: np.ndarray, column_sizes: np.ndarray) -> None:
        """Pock and Chambolle's preconditioner: 1 over the absolute sum of each column and each row."""
        program, (side_columns, side_rows) = self.program, self._side_sums()
        orders = np.diff(program.axis_start)
        program.steps[: self.n_entries] = np.repeat(
            1 / orders.astype(np.float32), np.diff(program.entry_start)
        )
        label_steps = _NODE_SCALE / (column_sizes + side_columns)
        row_steps = np.zeros(len(row_sizes))
        row_steps[self._rows] = 1 / (_NODE_SCALE + row_sizes[self._rows])
        other_steps = 1 / (_NODE_SCALE * np.concatenate([np.diff(program.label_start), side_rows]))
        program.steps[self.n_entries :] = np.concatenate([label_steps, row_steps, other_steps])

    def use_one_step(self, eigenvalue: float, on_simplex: bool) -> None:
        """The paper's step. Side rows are scaled so that they add at most 1 to the ``eigenvalue``."""
        steps, (side_columns, side_rows) = self.program.steps, self._side_sums()
        # The margin covers the rounding to float32.
        steps[steps > 0] = (1 - 1e-6) / np.sqrt(eigenvalue + bool(len(side_rows)))
        first_side_row = self.size - len(side_rows)
        steps[first_side_row:] /= side_rows * side_columns.max(initial=1.0)
        if on_simplex:
            steps[self.n_primal + len(self.program.row_label) : first_side_row] = 0.0
        self.program = self.program._replace(on_simplex=on_simplex)

    def _side_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The absolute sums of the side rows' weights, by label and, at least 1, by row."""
        sizes = np.abs(self.side.weights)
        by_row = np.bincount(self._side_row_of_items(), sizes, len(self.side.total))
        return self._label_sums(sizes), np.maximum(by_row, 1.0)

    def _label_sums(self, per_side_item: np.ndarray) -> np.ndarray:
        return np.bincount(self.side.labels, per_side_item, len(self.labels))

    def _side_row_of_items(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.side.total)), np.diff(self.side.start))

    def multipliers(self, point: np.ndarray) -> np.ndarray:
        multipliers, terms, duals = self._base.copy(), self._terms, point[self.n_primal :].astype(np.float64)
        multipliers[self._row_multipliers] += self._unit * duals[self._rows]
        prices, on_model = duals[len(duals) - len(terms.total) :], terms.multiplier >= 0
        np.add.at(
            multipliers, terms.multiplier[on_model], (self._unit * prices[terms.row] * terms.weight)[on_model]
        )
        return multipliers

    def rebase(self, multipliers: np.ndarray) -> None:
        """Take over the multipliers of the labels that are not kept."""
        own = self._base[self._row_multipliers]
        self._base = multipliers.copy()
        self._base[self._row_multipliers] = own

    def spread(self, per_label: np.ndarray) -> np.ndarray:
        """Values of the kept labels, laid out like the unaries and the constraints' own nodes."""
        spread = np.zeros(len(self._packed.graph.unaries) + len(self._terms.own_costs))
        spread[self.labels] = per_label
        return spread


def _interleaved(owners: np.ndarray, duals: np.ndarray, padding: int) -> tuple[np.ndarray, np.ndarray]:
    """List each label's duals in a lane of its group: where each group starts, and the lanes."""
    start, order = group_by(owners, owners[-1] + 1)
    sizes, labels = np.diff(start), np.arange(len(start) - 1)
    group_start = starts_of(WIDTH * np.maximum.reduceat(sizes, labels[::WIDTH]).astype(np.int64))
    lanes = np.full(group_start[-1], padding, np.uint32)
    first = group_start[labels // WIDTH] + labels % WIDTH - WIDTH * start[:-1].astype(np.int64)
    lanes[np.repeat(first, sizes) + WIDTH * np.arange(len(order))] = duals[order]
    return group_start, lanes


def _side_rows(terms: LinearTerms, labels: np.ndarray, n_labels: int) -> SideRows:
    renumbered = np.full(n_labels, -1)
    renumbered[labels] = np.arange(len(labels))
    used = (renumbered[terms.label] >= 0) & (terms.weight != 0)
    rows, columns, weights = terms.row[used], renumbered[terms.label[used]], terms.weight[used]
    (start, by_row), (label_start, by_label) = (
        group_by(rows, len(terms.total)),
        group_by(columns, len(labels)),
    )
    return SideRows(
        start.astype(np.int64),
        columns[by_row],
        weights[by_row],
        terms.total,
        terms.least_price,
        label_start.astype(np.int64),
        rows[by_label],
        weights[by_label],
    )


def _fitted_prices(packed: Packed, terms: LinearTerms, multipliers: np.ndarray) -> np.ndarray:
    """The price per side row that comes nearest to the global terms' multipliers."""
    on_model, n_rows = terms.multiplier >= 0, len(terms.total)
    rows, weights = terms.row[on_model], terms.weight[on_model]
    moments = np.bincount(rows, weights * multipliers[terms.multiplier[on_model]], n_rows)
    return np.maximum(moments / np.maximum(np.bincount(rows, weights**2, n_rows), 1e-9), terms.least_price)


@lean_kernel
def _write_entries(
    graph: Graph,
    batches: Batches,
    kept: _Kept,
    multipliers: np.ndarray,
    ceiling: float,
    unit: float,
    costs: np.ndarray,
    keys: np.ndarray,
    row_sizes: np.ndarray,
    labels: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Each factor's costs above its cheapest, its keys, and how many finite entries each row has."""
    first_key, position, counts = 0, scratch[0], scratch[1]
    for factor in range(len(graph.form)):
        slots = batches.axes[graph.scope_start[factor] : graph.scope_start[factor + 1]]
        batch, lane = divmod(batches.place[factor], WIDTH)
        shape, first = batches.shape[batches.axis_start[batch] :], batches.entry_start[batch] + lane
        n_entries, n_keys, least = 1, 1, np.inf
        for axis in range(len(slots)):
            variable = graph.slot_variable[slots[axis]]
            counts[axis] = kept.start[variable + 1] - kept.start[variable]
            n_entries *= counts[axis]
            n_keys *= graph.n_labels[variable]
        for _ in range(n_entries):
            at, moved = 0, 0.0
            for axis in range(len(slots)):
                variable = graph.slot_variable[slots[axis]]
                labels[variable] = (
                    kept.labels[kept.start[variable] + position[axis]] - graph.label_start[variable]
                )
                moved += multipliers[graph.slot_start[slots[axis]] + labels[variable]]
                at = at * shape[axis] + position[axis]
            cost = factor_cost(graph, factor, labels) - moved
            if cost < np.inf:
                costs[first + WIDTH * at], least = cost, min(least, cost)
                keys[first + WIDTH * at] = first_key + _table_index(graph, factor, labels)
                for axis in range(len(slots)):
                    row_sizes[batches.first_row[slots[axis]] + WIDTH * position[axis]] += 1
            advance(position, counts, len(slots))
        for at in range(first, batches.entry_start[batch + 1], WIDTH):
            if costs[at] < np.inf:
                costs[at] = min(costs[at] - least, ceiling) / unit
        first_key += n_keys


@inline
def _table_index(graph: Graph, factor: int, labels: np.ndarray) -> int:
    index = 0
    for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
        index = index * graph.n_labels[graph.slot_variable[slot]] + labels[graph.slot_variable[slot]]
    return index
