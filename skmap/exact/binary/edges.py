"""A binary pairwise model as capacities, and a flow on them as multipliers.

Kolmogorov and Rother, "Minimizing Nonsubmodular Functions with Graph Cuts: A Review", 2007.

Once each row and each column of an edge's table has handed its minimum to the variables, one diagonal is 0.
The other holds the edge's capacities: *forward* in the first row, and *backward* in the second.
"""

from typing import NamedTuple, Self

import numpy as np

from skmap.exact.flow.network import smaller
from skmap.kernels.arrays import plain, starts_of
from skmap.kernels.graph import TABLE
from skmap.kernels.interpreter import run_kernel
from skmap.kernels.jit import inline, lean_kernel
from skmap.model.blocks import Factors

ALIKE, INDIFFERENT, UNLIKE = 1, 0, -1  # which labels an edge wants at its ends
_EPSILON = float(np.finfo(float).eps)
_NEGLIGIBLE_ERROR = 1e-10  # as a share of the bound
_Four = tuple[float, float, float, float]  # a table in C order, or an edge's multipliers


class Capacities(NamedTuple):
    excess: np.ndarray  # per variable: how much more label 1 costs; NaN if both are forbidden
    forward: np.ndarray
    backward: np.ndarray
    wants: np.ndarray | None  # per edge; None if no edge wants unlike labels


class BinaryModel(NamedTuple):
    """It shares the arrays of the model's blocks, and so needs no memory of its own."""

    unaries: np.ndarray
    ends: np.ndarray
    form: np.ndarray  # left out if all forms are formulas
    weight: np.ndarray
    table_start: np.ndarray  # per form; -1 for a formula, which on two labels is Potts
    tables: np.ndarray
    ceiling: float = np.inf  # of each capacity, and of what a label takes of a table

    @classmethod
    def of(cls, unaries: np.ndarray, edges: Factors) -> Self:
        return cls(
            plain(unaries, np.float64),
            plain(edges.variables, np.int32),
            plain(edges.form if len(edges.tables) else edges.form[:0], np.int32),
            plain(edges.weight, np.float64),
            np.where(edges.kind == TABLE, starts_of(edges.table_size)[:-1], -1),
            plain(edges.tables, np.float64),
        )

    @property
    def n_variables(self) -> int:
        return len(self.unaries) // 2

    @property
    def n_edges(self) -> int:
        return len(self.weight)


def capacities_of(model: BinaryModel) -> Capacities:
    with np.errstate(invalid="ignore", over="ignore"):
        excess = model.unaries[1::2] - model.unaries[::2]
    if not len(model.tables):
        weight = model.weight if model.ceiling == np.inf else np.minimum(model.weight, model.ceiling)
        return Capacities(excess, weight, weight, None)
    forward, backward = np.empty(model.n_edges), np.empty(model.n_edges)
    wants = np.empty(model.n_edges, np.int8)
    run_kernel(_write_capacities, 10 * model.n_edges, model, excess, forward, backward, wants)
    return Capacities(excess, forward, backward, wants if wants.min(initial=0) == UNLIKE else None)


def flows_of(model: BinaryModel, multipliers: np.ndarray) -> np.ndarray:
    """The flows that multipliers stand for. If the costs have changed, they may exceed the capacities."""
    flows = np.empty(model.n_edges)
    run_kernel(_write_flows, 10 * model.n_edges, model, plain(multipliers, np.float64), flows)
    return flows


def multipliers_of(model: BinaryModel, flows: np.ndarray) -> np.ndarray:
    multipliers = np.empty(4 * model.n_edges)
    run_kernel(_write_multipliers, 10 * model.n_edges, model, flows, multipliers)
    return multipliers


def bound_of(model: BinaryModel, flows: np.ndarray) -> float:
    """The dual objective of the flows' multipliers, on the model's own costs."""
    costs = model.unaries.copy()
    total, size = run_kernel(_reparametrise, 20 * model.n_edges, model, flows, costs)
    with np.errstate(invalid="ignore", over="ignore"):
        total += costs[: model.n_variables].sum()
        error = 8 * _EPSILON * size
        bound = total if error <= _NEGLIGIBLE_ERROR * abs(total) else total - error
    return float(bound) if bound < np.inf else -np.inf


def floor_of(model: BinaryModel) -> float:
    """The sum of all terms' minima."""
    return bound_of(model._replace(ceiling=0.0), np.zeros(model.n_edges))


def energy_of(model: BinaryModel, labels: np.ndarray) -> tuple[float, float]:
    """The energy of an int8 label per variable, added up as `Packed` does; and the size of its terms."""
    costs = np.empty(model.n_variables + model.n_edges)
    run_kernel(_write_costs, 3 * len(costs), model, labels, costs)
    with np.errstate(over="ignore", invalid="ignore"):
        energy = float(costs.sum())
        return energy, energy if costs.min() >= 0 else float(np.abs(costs, out=costs).sum())


@inline
def _table_start(model: BinaryModel, edge: int) -> int:
    return model.table_start[np.uint32(model.form[edge])] if len(model.tables) else -1


@inline
def _table(model: BinaryModel, edge: int) -> _Four:
    at, weight = _table_start(model, edge), model.weight[edge]
    if at < 0:
        return 0.0, weight, weight, 0.0
    tables = model.tables
    return weight * tables[at], weight * tables[at + 1], weight * tables[at + 2], weight * tables[at + 3]


@inline
def _split_edge(model: BinaryModel, edge: int) -> tuple[_Four, float, float, int]:
    """`split_table` under the ceiling. The table's least entry stays with the edge."""
    (upper, lower, left, right), forward, backward, wants = split_table(_table(model, edge))
    low, most = _finite(smaller(upper, lower)), model.ceiling
    taken = smaller(upper - low, most), smaller(lower - low, most), smaller(left, most), smaller(right, most)
    return taken, smaller(forward, most), smaller(backward, most), wants


@inline
def split_table(table: _Four) -> tuple[_Four, float, float, int]:
    """What the ends' labels take of a table, ``inf`` included; the capacities; and what the edge wants."""
    a, b, c, d = table
    if a == 0 and d == 0 and b > 0 and c > 0:
        return (0.0, 0.0, 0.0, 0.0), b, c, ALIKE
    upper, lower = smaller(a, b), smaller(c, d)
    if upper == np.inf and lower == np.inf:
        return (upper, lower, upper, lower), 0.0, 0.0, INDIFFERENT
    if upper == np.inf:
        return (upper, lower, c - lower, d - lower), 0.0, 0.0, INDIFFERENT
    a, b, c, d = a - upper, b - upper, c - lower, d - lower
    if lower == np.inf:
        return (upper, lower, a, b), 0.0, 0.0, INDIFFERENT
    left, right = smaller(a, c), smaller(b, d)
    taken = upper, lower, left, right
    if left + right == np.inf:
        return taken, 0.0, 0.0, INDIFFERENT
    error = 16 * _EPSILON * (abs(table[0]) + abs(table[1]) + abs(table[2]) + abs(table[3]))
    a, b = _rest(a - left, error, upper + left), _rest(b - right, error, upper + right)
    c, d = _rest(c - left, error, lower + left), _rest(d - right, error, lower + right)
    if a + b + c + d == 0:
        return taken, 0.0, 0.0, INDIFFERENT
    return (taken, b, c, ALIKE) if a == 0 and d == 0 else (taken, a, d, UNLIKE)


@inline
def _rest(rest: float, error: float, taken: float) -> float:
    """A sum of two unaries leaves a rounding error on either diagonal, which is no frustration.

    A huge entry makes that error large, so the rest must also be tiny beside its own entry.
    """
    return 0.0 if rest < error and rest < 1e-9 * abs(taken) else rest


@inline
def _moved(model: BinaryModel, edge: int, flow: float) -> _Four:
    (upper, lower, left, right), _, _, wants = _split_edge(model, edge)
    if wants == UNLIKE:
        return upper, lower - flow, left + flow, right
    return upper, lower - flow, left, right + flow


@inline
def _finite(value: float) -> float:
    """A label that an edge forbids outright is dead, whatever its multiplier."""
    return value if value < np.inf else 0.0


@lean_kernel
def _write_capacities(
    model: BinaryModel, excess: np.ndarray, forward: np.ndarray, backward: np.ndarray, wants: np.ndarray
) -> None:
    for edge in range(len(wants)):
        taken, forward[edge], backward[edge], wants[edge] = _split_edge(model, edge)
        excess[np.uint32(model.ends[2 * edge])] += taken[1] - taken[0]
        excess[np.uint32(model.ends[2 * edge + 1])] += taken[3] - taken[2]


@lean_kernel
def _write_flows(model: BinaryModel, multipliers: np.ndarray, flows: np.ndarray) -> None:
    for edge in range(len(flows)):
        taken = _split_edge(model, edge)[0]
        moved = multipliers[4 * edge] - multipliers[4 * edge + 1]
        flows[edge] = moved + (_finite(taken[1]) - _finite(taken[0]))


@lean_kernel
def _write_multipliers(model: BinaryModel, flows: np.ndarray, multipliers: np.ndarray) -> None:
    for edge in range(len(flows)):
        moved = _moved(model, edge, flows[edge])
        for at in range(4):
            multipliers[4 * edge + at] = _finite(moved[at])


@lean_kernel
def _reparametrise(model: BinaryModel, flows: np.ndarray, costs: np.ndarray) -> tuple[float, float]:
    """Add the multipliers to the unaries in ``costs``, and gather each variable's minimum at its front.

    Returns the sum of the edges' minima, and that of the multipliers' sizes.
    """
    total = lost = size = 0.0
    for edge in range(len(flows)):
        if flows[edge] == 0 and _table_start(model, edge) < 0:
            continue
        table = _table(model, edge)
        upper, lower, left, right = _moved(model, edge, flows[edge])
        first, second = np.uint32(model.ends[2 * edge]), np.uint32(model.ends[2 * edge + 1])
        costs[2 * first] += upper
        costs[2 * first + 1] += lower
        costs[2 * second] += left
        costs[2 * second + 1] += right
        upper, lower, left, right = _finite(upper), _finite(lower), _finite(left), _finite(right)
        a, b = table[0] - upper - left, table[1] - upper - right
        c, d = table[2] - lower - left, table[3] - lower - right
        a, c = smaller(a, b), smaller(c, d)
        least = smaller(a, c) + lost
        total, lost = total + least, least - (total + least - total)  # Kahan's sum
        size += abs(upper) + abs(lower) + abs(left) + abs(right)
    for variable in range(len(costs) // 2):
        a, b = costs[2 * variable], costs[2 * variable + 1]
        costs[variable] = smaller(a, b)
    return total, size


@lean_kernel
def _write_costs(model: BinaryModel, labels: np.ndarray, costs: np.ndarray) -> None:
    for variable in range(len(labels)):
        costs[variable] = model.unaries[np.uint64(2 * variable + labels[variable])]
    for edge in range(len(model.weight)):
        first, second = labels[np.uint32(model.ends[2 * edge])], labels[np.uint32(model.ends[2 * edge + 1])]
        at = _table_start(model, edge)
        cost = (
            (1.0 if first != second else 0.0) if at < 0 else model.tables[np.uint64(at + 2 * first + second)]
        )
        costs[np.uint64(len(labels) + edge)] = model.weight[edge] * cost
