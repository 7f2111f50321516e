"""One primal-dual step on the linear program, without its matrix.

Factors of like shape are stacked in *batches*, one to a vector lane, so that tables of any order and
size fill whole vectors. A *row* is the constraint that ties one label of one slot to its node marginal.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import DOUBLES, WIDTH, load, splat, store, where_less
from skmap.relaxation.supports import project_to_simplex
from skmap.relaxation.transport import advance


class Program(NamedTuple):
    """The linear program. A point of it is one array: entries, labels, rows, nodes, then side rows."""

    axis_start: np.ndarray  # int64, per batch, into shape
    shape: np.ndarray  # int64
    entry_start: np.ndarray  # int64, per batch; its lanes are interleaved
    row_start: np.ndarray  # int64, per batch, likewise
    row_label: np.ndarray  # uint32, per row
    label_start: np.ndarray  # int64, per node
    label_row_start: np.ndarray  # uint32, per label, into label_rows
    label_rows: np.ndarray  # uint32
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
def _move(state: State, at: int, reflected: float, shares: tuple[float, float, float]) -> None:
    at = np.uint64(at)  # type: ignore[assignment]
    state.point[at] = shares[0] * reflected + shares[1] * state.point[at] + shares[2] * state.anchor[at]


@inline
def _move_lanes(
    state: State, at: int, reflected: float, old: float, shares: tuple[float, float, float]
) -> None:
    kept = splat(shares[1], DOUBLES) * old + splat(shares[2], DOUBLES) * load(state.anchor, at, DOUBLES)
    store(state.point, at, splat(shares[0], DOUBLES) * reflected + kept)


@lean_kernel
def update_nodes(start: int, stop: int, program: Program, side: SideRows, state: State, rule: Rule) -> None:
    """Step the marginals of a range of nodes, and the multipliers that make them add up to 1."""
    point, marginals, shares = state.point, state.marginals, _mixture(rule.age)
    first_label, first_row = program.entry_start[-1], len(program.costs)
    first_node = first_row + len(program.row_label)
    duals, prices, slowness = point[first_row:], point[len(point) - len(side.total) :], 1 / rule.weight
    for node in range(start, stop):
        low, high = program.label_start[np.uint64(node)], program.label_start[np.uint64(node + 1)]
        level = point[np.uint64(first_node + node)]
        for label in range(low, high):
            own, at = np.uint64(label), np.uint64(first_label + label)
            cost = program.costs[at] + level
            for position in range(
                program.label_row_start[own], program.label_row_start[np.uint64(label + 1)]
            ):
                cost += duals[program.label_rows[position]]
            if len(prices):
                for position in range(side.label_start[label], side.label_start[label + 1]):
                    cost += side.row_weights[position] * prices[side.rows[position]]
            marginals[own] = point[at] - slowness * program.steps[at] * cost
        if program.on_simplex:
            project_to_simplex(marginals, low, high)
        excess = -1.0
        for label in range(low, high):
            own = np.uint64(label)
            marginals[own] = marginal = marginals[own] if marginals[own] > 0 else 0.0
            state.reflected[own] = reflected = 2 * marginal - point[np.uint64(first_label + label)]
            excess += reflected
            _move(state, first_label + label, reflected, shares)
        step = rule.weight * program.steps[np.uint64(first_node + node)]
        _move(state, first_node + node, level + 2 * step * excess, shares)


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
        for row in range(n_rows):
            excess[np.uint64(row)] = state.reflected[program.row_label[np.uint64(first_row + row)]]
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
    origin = np.int64(0)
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
