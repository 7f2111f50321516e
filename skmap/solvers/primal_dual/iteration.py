"""One primal-dual step on the linear program, without its matrix.

Factors of like shape are stacked in *batches*, one to a vector lane, so that tables of any order and
size fill whole vectors. A *row* is the constraint that ties one label of one slot to its node marginal.
"""

from typing import Any, NamedTuple

import numpy as np

from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import DOUBLES, WIDTH, load, load_first, splat, store, store_first, where_less
from skmap.relaxation.supports import project_to_simplex
from skmap.relaxation.transport import advance
from skmap.solvers.primal_dual.gathering import gather


class Program(NamedTuple):
    """The linear program. A point of it is one array: entries, labels, rows, nodes, then side rows."""

    axis_start: np.ndarray  # int64, per batch, into shape
    shape: np.ndarray  # int64
    entry_start: np.ndarray  # int64, per batch; its lanes are interleaved
    row_start: np.ndarray  # int64, per batch, likewise
    row_label: np.ndarray  # uint32, per row; the last row is padding, and its multiplier stays 0
    label_start: np.ndarray  # int64, per node
    group_start: np.ndarray  # int64, per group of labels that fills a vector, into label_duals
    label_duals: np.ndarray  # uint32, interleaved: each label's rows and node, counted from the first row
    costs: np.ndarray  # per entry, then per label; inf in the padding
    steps: np.ndarray  # float32, laid out like a point; 0 for padding rows
    on_simplex: bool  # whether nodes are projected, instead of having a constraint each


class SideRows(NamedTuple):
    """Further linear constraints on the node marginals, stored by row and by label."""

    start: np.ndarray  # int64, per side row
    labels: np.ndarray  # int64
    weights: np.ndarray
    total: np.ndarray  # per side row
    least_price: np.ndarray  # 0 where the total is only an upper limit, else -inf
    label_start: np.ndarray  # int64, per label
    rows: np.ndarray  # int64
    row_weights: np.ndarray


class State(NamedTuple):
    point: np.ndarray
    anchor: np.ndarray
    marginals: np.ndarray  # per label, after the latest plain step
    reflected: np.ndarray  # per label: twice that, less the marginals before it


class Rule(NamedTuple):
    """Primal steps are divided by ``weight``, and dual ones multiplied."""

    weight: float
    age: int  # the steps since the anchor was set, or -1 for plain steps


@inline
def _mixture(age: int) -> tuple[float, float, float]:
    """The shares of the reflected step, the point and the anchor in the next point."""
    return (0.5, 0.5, 0.0) if age < 0 else ((age + 1) / (age + 2), 0.0, 1 / (age + 2))


@inline
def _move(state: State, at: Any, reflected: float, shares: tuple[float, float, float]) -> None:
    state.point[at] = shares[0] * reflected + shares[1] * state.point[at] + shares[2] * state.anchor[at]


@inline
def _move_lanes(
    state: State, at: int, reflected: float, old: float, shares: tuple[float, float, float]
) -> None:
    kept = splat(shares[1], DOUBLES) * old + splat(shares[2], DOUBLES) * load(state.anchor, at, DOUBLES)
    store(state.point, at, splat(shares[0], DOUBLES) * reflected + kept)


@lean_kernel
def update_nodes(start: int, stop: int, program: Program, side: SideRows, state: State, rule: Rule) -> None:
    """Step the marginals of a range of nodes, and the multipliers that make them add up to 1.

    The first node's labels must begin a group.
    """
    low, high, shares = program.label_start[start], program.label_start[stop], _mixture(rule.age)
    _descend(low, high, program, side, state, 1 / rule.weight)
    for node in range(start, stop if program.on_simplex else start):
        project_to_simplex(state.marginals, program.label_start[node], program.label_start[node + 1])
    first_label, first_node = program.entry_start[-1], len(program.costs) + len(program.row_label)
    for label in range(np.uint64(low), np.uint64(high)):
        at = label + np.uint64(first_label)
        state.marginals[label] = marginal = state.marginals[label] if state.marginals[label] > 0 else 0.0
        state.reflected[label] = reflected = 2 * marginal - state.point[at]
        _move(state, at, reflected, shares)
    for node in range(np.uint64(start), np.uint64(stop)):
        excess, at = -1.0, node + np.uint64(first_node)
        for position in range(program.label_start[node], program.label_start[node + np.uint64(1)]):
            excess += state.reflected[np.uint64(position)]
        _move(state, at, state.point[at] + 2 * rule.weight * program.steps[at] * excess, shares)


@inline
def _descend(low: int, high: int, program: Program, side: SideRows, state: State, slowness: float) -> None:
    """The marginals after a step down their costs, not yet projected."""
    first_label, duals = program.entry_start[-1], state.point[len(program.costs) :]
    for label in range(low, high, WIDTH):
        at, count, group = first_label + label, high - label, label // WIDTH
        cost = load_first(program.costs, at, count, 0.0, DOUBLES)
        for position in range(program.group_start[group], program.group_start[group + 1], WIDTH):
            cost = cost + gather(duals, program.label_duals, position)
        step = splat(slowness, DOUBLES) * load_first(program.steps, at, count, 0.0, DOUBLES)
        store_first(
            state.marginals, label, count, load_first(state.point, at, count, 0.0, DOUBLES) - step * cost
        )
    prices = state.point[len(state.point) - len(side.total) :]
    for label in range(low, high if len(prices) else low):
        charge = 0.0
        for position in range(side.label_start[label], side.label_start[label + 1]):
            charge += (
                side.row_weights[np.uint64(position)] * prices[np.uint64(side.rows[np.uint64(position)])]
            )
        state.marginals[label] -= slowness * program.steps[first_label + label] * charge


@lean_kernel
def update_side_rows(program: Program, side: SideRows, state: State, rule: Rule) -> None:
    first, shares = len(state.point) - len(side.total), _mixture(rule.age)
    for row in range(len(side.total)):
        excess, price = -side.total[row], state.point[first + row]
        for position in range(side.start[row], side.start[row + 1]):
            excess += side.weights[position] * state.reflected[np.uint64(side.labels[position])]
        stepped = max(price + rule.weight * program.steps[first + row] * excess, side.least_price[row])
        _move(state, first + row, 2 * stepped - price, shares)


@lean_kernel
def update_batches(
    start: int, stop: int, program: Program, state: State, rule: Rule, excess: np.ndarray, labels: np.ndarray
) -> None:
    """Step the entries of a range of batches, then their rows. The last two arguments are scratch."""
    shares, dual_step = _mixture(rule.age), splat(2 * rule.weight, DOUBLES)
    for batch in range(start, stop):
        first_row = program.row_start[batch]
        n_rows = program.row_start[batch + 1] - first_row
        for row in range(0, n_rows, WIDTH):
            store(excess, row, gather(state.reflected, program.row_label, first_row + row))
        first_row += len(program.costs)
        _update_entries(program, state, batch, first_row, rule.weight, shares, excess, labels)
        for row in range(0, n_rows, WIDTH):
            old = load(state.point, first_row + row, DOUBLES)
            change = dual_step * load(program.steps, first_row + row, DOUBLES) * load(excess, row, DOUBLES)
            _move_lanes(state, first_row + row, old + change, old, shares)


@inline
def _update_entries(
    program: Program,
    state: State,
    batch: int,
    first_row: int,
    weight: float,
    shares: tuple[float, float, float],
    excess: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Also takes each reflected entry off the ``excess`` of its rows. A *line* runs along the last axis."""
    shape = program.shape[program.axis_start[batch] : program.axis_start[batch + 1]]
    n_leading, zero = len(shape) - 1, splat(0.0, DOUBLES)
    line_size = WIDTH * shape[n_leading]
    step = splat(program.steps[program.entry_start[batch]] / weight, DOUBLES)
    for line in range(program.entry_start[batch], program.entry_start[batch + 1], line_size):
        moved, mass, row = zero, zero, 0
        for axis in range(n_leading):
            moved = moved + load(state.point, first_row + row + WIDTH * labels[axis], DOUBLES)
            row += WIDTH * shape[axis]
        for at in range(line, line + line_size, WIDTH):
            old = load(state.point, at, DOUBLES)
            cost = load(program.costs, at, DOUBLES) - moved - load(state.point, first_row + row, DOUBLES)
            stepped = old - step * cost
            reflected = where_less(zero, stepped, stepped + stepped, zero) - old
            _move_lanes(state, at, reflected, old, shares)
            store(excess, row, load(excess, row, DOUBLES) - reflected)
            mass = mass + reflected
            row += WIDTH
        row = 0
        for axis in range(n_leading):
            store(
                excess, row + WIDTH * labels[axis], load(excess, row + WIDTH * labels[axis], DOUBLES) - mass
            )
            row += WIDTH * shape[axis]
        advance(labels, shape, n_leading)


@lean_kernel
def iterate_serially(
    n_iter: int,
    program: Program,
    side: SideRows,
    state: State,
    rule: Rule,
    excess: np.ndarray,
    labels: np.ndarray,
) -> None:
    origin = as_index(0)
    for iteration in range(n_iter):
        current = Rule(rule.weight, rule.age + iteration if rule.age >= 0 else rule.age)
        update_nodes(origin, len(program.label_start) - 1, program, side, state, current)
        update_side_rows(program, side, state, current)
        update_batches(origin, len(program.entry_start) - 1, program, state, current, excess, labels)


@lean_kernel
def squared_distance(here: np.ndarray, there: np.ndarray, steps: np.ndarray) -> float:
    """In the norm in which the step is firmly non-expansive, but for its cross term."""
    total = 0.0
    for at in range(len(here)):
        difference = here[at] - there[at]
        total += difference * difference / max(steps[at], 1e-30)
    return total


@lean_kernel
def pull_to_anchor(state: State, before: np.ndarray, age: int) -> None:
    """Turn the plain step from ``before`` into the anchored one."""
    shares = _mixture(age)
    for at in range(len(before)):
        _move(state, at, 2 * state.point[at] - before[at], shares)
