"""The cheapest joint distribution with given marginals: two exact solvers on small dense tables.

Both price the plan that they found, so a finite value is always that of a feasible plan.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel

# Mass that is left over by no more than this counts as rounding error.
SLACK = 1e-12
_LEAST_PIVOT = 1e-9  # dividing by less would magnify rounding errors


class Coupling(NamedTuple):
    """One problem and its scratch. Each axis has a *row* per label; axis 0 has the first rows."""

    shape: np.ndarray  # per axis
    mass: np.ndarray  # per row; adds up to 1 on each axis
    costs: np.ndarray  # per entry, in C order
    plan: np.ndarray  # per entry, for two axes
    inverse: np.ndarray  # of the simplex basis, for more
    floats: np.ndarray  # four lines of a number per row
    integers: np.ndarray  # and three
    work: np.ndarray  # one counter


def make_coupling(n_axes: int, n_rows: int, n_entries: int, n_simplex_rows: int) -> Coupling:
    """Room for problems up to these sizes."""
    return Coupling(
        shape=np.zeros(n_axes, np.int64),
        mass=np.zeros(n_rows),
        costs=np.empty(n_entries),
        plan=np.empty(n_entries),
        inverse=np.empty(n_simplex_rows**2),
        floats=np.zeros((4, n_rows)),
        integers=np.zeros((3, n_rows), np.int64),
        work=np.zeros(1),
    )


@lean_kernel
def couple(problem: Coupling, n_axes: int, ceiling: float) -> float:
    """The least expected cost; ``inf`` if forbidden entries leave no plan. Overwrites the masses.

    Entries that lie ``ceiling`` above the cheapest are used only if there is no other way.
    """
    if n_axes <= 2:
        return couple_few(problem, n_axes)
    n_rows, n_entries = as_index(0), as_index(1)
    for axis in range(n_axes):
        n_rows += problem.shape[axis]
        n_entries *= problem.shape[axis]
    low, high = np.inf, -np.inf
    for entry in range(n_entries):
        if problem.costs[entry] < np.inf:
            low, high = min(low, problem.costs[entry]), max(high, problem.costs[entry])
    total = _simplex(problem, n_axes, n_rows, n_entries, low, min(low + ceiling, high))
    if total == np.inf and high > low + ceiling:
        return _simplex(problem, n_axes, n_rows, n_entries, low, high)
    return total


@lean_kernel
def couple_few(problem: Coupling, n_axes: int) -> float:
    """`couple` for at most two axes, which spares compiling the simplex method."""
    if n_axes == 0:
        return problem.costs[0]
    if n_axes == 1:
        total = 0.0
        for row in range(problem.shape[0]):
            total += problem.mass[row] * problem.costs[row]
        return total
    if problem.shape[0] == 2 and problem.shape[1] == 2:
        return _two_by_two(problem.mass, problem.costs)
    return _transport(problem)


@inline
def paid(amount: float, cost: float) -> float:
    """``amount * cost``, where rounding errors in the amount do not touch huge costs."""
    return amount * cost if amount > SLACK else 0.0


@inline
def _two_by_two(mass: np.ndarray, costs: np.ndarray) -> float:
    """The plans form a segment, so one of its two ends is best."""
    best = np.inf
    for corner in (min(mass[0], mass[2]), max(mass[0] - mass[3], 0.0)):
        total = paid(corner, costs[0]) + paid(mass[0] - corner, costs[1]) + paid(mass[2] - corner, costs[2])
        best = min(best, total + paid(mass[3] - mass[0] + corner, costs[3]))
    return best


@inline
def _transport(problem: Coupling) -> float:
    """Successive shortest paths. Each path moves some mass, so unlike a simplex method it cannot cycle."""
    n_sources, n_sinks = problem.shape[0], problem.shape[1]
    costs, plan, potential = problem.costs, problem.plan, problem.floats[0]
    for sink in range(n_sinks):
        least = np.inf
        for source in range(n_sources):
            least = min(least, costs[source * n_sinks + sink])
            plan[source * n_sinks + sink] = 0.0
        potential[n_sources + sink] = least if least < np.inf else 0.0
    for source in range(n_sources):
        potential[source] = 0.0
        while problem.mass[source] > SLACK:
            end = _nearest_open_sink(problem, source)
            if end < 0:
                return np.inf
            _augment(problem, source, end)
    total = 0.0
    for entry in range(n_sources * n_sinks):
        total += paid(plan[entry], costs[entry])
    return total


@inline
def _nearest_open_sink(problem: Coupling, root: int) -> int:
    """Dijkstra on reduced costs, which then updates the potentials. Returns a row, or -1."""
    n_sources, n_sinks = problem.shape[0], problem.shape[1]
    potential, distance = problem.floats[0], problem.floats[1]
    parent, settled, queue = problem.integers[0], problem.integers[1], problem.integers[2]
    for row in range(n_sources + n_sinks):
        distance[row], settled[row] = np.inf, 0
    distance[root], settled[root], queue[0] = 0.0, 1, root
    n_scanned, n_queued = 0, 1
    while True:
        while n_scanned < n_queued:
            source = queue[n_scanned]
            n_scanned += 1
            for sink in range(n_sources, n_sources + n_sinks):
                reduced = problem.costs[source * n_sinks + sink - n_sources] - potential[sink]
                length = distance[source] + (reduced - potential[source])
                if length < distance[sink] and not settled[sink]:
                    distance[sink], parent[sink] = length, source
        nearest, reach = -1, np.inf
        for sink in range(n_sources, n_sources + n_sinks):
            if distance[sink] < reach and not settled[sink]:
                nearest, reach = sink, distance[sink]
        problem.work[0] += 40 + 6 * (n_sources + 2 * n_sinks)
        if nearest < 0 or problem.mass[nearest] > 0:
            break
        settled[nearest] = 1
        for source in range(root):
            if not settled[source] and problem.plan[source * n_sinks + nearest - n_sources] > 0:
                distance[source], parent[source], settled[source] = reach, nearest, 1
                queue[n_queued] = source
                n_queued += 1
    for row in range(n_sources + n_sinks):
        if settled[row]:
            potential[row] += reach - distance[row] if row < n_sources else distance[row] - reach
    return nearest


@inline
def _augment(problem: Coupling, root: int, end: int) -> None:
    n_sources, n_sinks, parent = problem.shape[0], problem.shape[1], problem.integers[0]
    amount, source = min(problem.mass[root], problem.mass[end]), parent[end]
    while source != root:
        amount = min(amount, problem.plan[source * n_sinks + parent[source] - n_sources])
        source = parent[parent[source]]
    problem.mass[root] -= amount
    problem.mass[end] -= amount
    sink = end
    while True:
        source = parent[sink]
        problem.plan[source * n_sinks + sink - n_sources] += amount
        if source == root:
            return
        sink = parent[source]
        problem.plan[source * n_sinks + sink - n_sources] -= amount


@lean_kernel
def _simplex(problem: Coupling, n_axes: int, n_rows: int, n_entries: int, low: float, high: float) -> float:
    """The revised simplex method on the entries that cost at most ``high``.

    It starts from an artificial column per row, and minimises their mass first and the cost second.
    Bland's rule takes over if the steepest pivots go on for long, which rules out cycling.
    """
    value, basis = problem.floats[0], problem.integers[0]
    for row in range(n_rows):
        value[row], basis[row] = problem.mass[row], row - n_rows
        for other in range(n_rows):
            problem.inverse[row * n_rows + other] = row == other
    for n_pivots in range(1000 * n_rows):
        problem.work[0] += 8 * n_rows * n_rows + 15 * n_entries
        _update_prices(problem, n_rows, low)
        entering = _entering_entry(problem, n_axes, n_rows, n_entries, low, high, n_pivots > 10 * n_rows)
        if entering < 0 or not _pivot(problem, n_axes, n_rows, entering):
            break
    return _checked_cost(problem, n_axes, n_rows)


@inline
def _update_prices(problem: Coupling, n_rows: int, low: float) -> None:
    """Each row's price in artificial mass, and in cost."""
    basis = problem.integers[0]
    for row in range(n_rows):
        problem.floats[1, row] = problem.floats[2, row] = 0.0
    for position in range(n_rows):
        prices = problem.floats[1 if basis[position] < 0 else 2]
        cost = 1.0 if basis[position] < 0 else problem.costs[basis[position]] - low
        for row in range(n_rows):
            prices[row] += cost * problem.inverse[np.uint64(position * n_rows + row)]


@inline
def _entering_entry(
    problem: Coupling, n_axes: int, n_rows: int, n_entries: int, low: float, high: float, takes_first: bool
) -> int:
    labels, n_last = problem.integers[1], problem.shape[n_axes - 1]
    for axis in range(n_axes):
        labels[axis] = 0
    best, best_gain, best_saving = -1, 0.0, 1e-12 * (high - low)
    for line in range(0, n_entries, n_last):
        line_gain = line_saving = 0.0
        first = 0
        for axis in range(n_axes - 1):
            line_gain += problem.floats[1, first + labels[axis]]
            line_saving += problem.floats[2, first + labels[axis]]
            first += problem.shape[axis]
        for label in range(n_last):
            cost, gain = problem.costs[line + label], line_gain + problem.floats[1, first + label]
            if cost <= high and gain > best_gain - _LEAST_PIVOT:
                saving = line_saving + problem.floats[2, first + label] - (cost - low)
                if gain > best_gain + _LEAST_PIVOT or saving > best_saving:
                    if takes_first:
                        return line + label
                    best, best_gain, best_saving = line + label, gain, saving
        advance(labels, problem.shape, n_axes - 1)
    return best


@inline
def advance(labels: np.ndarray, shape: np.ndarray, n_axes: int) -> None:
    """Step ``labels`` to the next entry in C order."""
    for axis in range(n_axes - 1, -1, -1):
        labels[axis] += 1
        if labels[axis] < shape[axis]:
            return
        labels[axis] = 0


@inline
def _rows_of(problem: Coupling, n_axes: int, n_rows: int, entry: int, rows: np.ndarray) -> None:
    """Write the row that an entry has on each axis."""
    for axis in range(n_axes - 1, -1, -1):
        n_rows -= problem.shape[axis]
        rows[axis] = n_rows + entry % problem.shape[axis]
        entry //= problem.shape[axis]


@inline
def _pivot(problem: Coupling, n_axes: int, n_rows: int, entering: int) -> bool:
    value, column, inverse = problem.floats[0], problem.floats[3], problem.inverse
    basis, rows = problem.integers[0], problem.integers[1]
    _rows_of(problem, n_axes, n_rows, entering, rows)
    leaving, step = -1, np.inf
    for position in range(n_rows):
        column[position] = 0.0
        for axis in range(n_axes):
            column[position] += inverse[position * n_rows + rows[axis]]
        if column[position] > _LEAST_PIVOT:
            ratio = max(value[position], 0.0) / column[position]
            if ratio < step or (ratio == step and basis[position] < basis[leaving]):
                leaving, step = position, ratio
    if leaving < 0:
        return False
    for row in range(n_rows):
        inverse[leaving * n_rows + row] /= column[leaving]
    for position in range(n_rows):
        if position != leaving and column[position] != 0:
            value[position] -= step * column[position]
            for row in range(n_rows):
                inverse[position * n_rows + row] -= column[position] * inverse[leaving * n_rows + row]
    value[leaving], basis[leaving] = step, entering
    return True


@inline
def _checked_cost(problem: Coupling, n_axes: int, n_rows: int) -> float:
    """The cost of the basic solution, if it has the right marginals."""
    value, carried = problem.floats[0], problem.floats[3]
    basis, rows = problem.integers[0], problem.integers[1]
    for row in range(n_rows):
        carried[row] = 0.0
    total = 0.0
    for position in range(n_rows):
        if basis[position] >= 0 and value[position] > 0:
            total += paid(value[position], problem.costs[basis[position]])
            _rows_of(problem, n_axes, n_rows, basis[position], rows)
            for axis in range(n_axes):
                carried[rows[axis]] += value[position]
    for row in range(n_rows):
        if not abs(carried[row] - problem.mass[row]) <= n_axes * SLACK:
            return np.inf
    return total
