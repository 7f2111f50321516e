"""The optimizing projection: from any node marginals to a feasible point of the relaxation.

Savchynskyy and Schmidt, "Getting Feasible Variable Estimates From Infeasible Ones", section 1.3.2.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import LINEAR, TABLE, Graph, edge_cost
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.threads import Threads
from skmap.kernels.work import PYTHON_STEP
from skmap.model.packing import Packed
from skmap.relaxation.supports import Supports, gather_masses, project_nodes, tabulate_sums
from skmap.relaxation.term_projection import term_cost
from skmap.relaxation.transport import Coupling, couple, couple_few, make_coupling, paid

_WORK_PER_FACTOR = 100


class Projector:
    """Projects on one relaxation.

    Attributes
    ----------
    work : float
        Of the latest call; a guess before the first. It grows with
        the number of labels that have mass.
    """

    def __init__(self, packed: Packed, threads: Threads) -> None:
        self._packed, self._threads = packed, threads
        self.work = PYTHON_STEP + 10 * packed.pass_work
        graph = packed.graph
        n_rows = np.diff(graph.slot_start[graph.scope_start])
        self._most_axes = int(np.diff(graph.scope_start).max(initial=0))
        self._most_rows = int(n_rows.max(initial=0))
        self._most_simplex_rows = int(n_rows[graph.n_edges :].max(initial=0))
        self._largest_table = int(np.diff(graph.table_start).max(initial=1))
        self._has_distances = bool(((graph.kind != TABLE) & (graph.truncation > 1)).any())
        is_table = graph.kind[graph.form[: graph.n_edges]] == TABLE
        is_needed = {
            _couple_edge_tables: is_table.any(),
            _couple_distances: not is_table.all(),
            _couple_larger_tables: packed.n_factors > graph.n_edges,
        }
        self._kernels = [kernel for kernel, needed in is_needed.items() if needed]

    def __call__(self, node_marginals: np.ndarray) -> tuple[float, np.ndarray]:
        """The energy of a feasible point, without the model's constant, and its node marginals.

        Both marginals are laid out like the unaries. The energy is ``inf`` where forbidden entries or
        global terms leave no point with these marginals, or where none was found for a global term.
        """
        packed = self._packed
        supports = project_nodes(packed.graph, node_marginals, self._threads)
        self.work = PYTHON_STEP + 20.0 * len(node_marginals)
        energy = float(supports.unary_costs.sum())
        for term in packed.terms:
            if energy < np.inf:
                cost, work = term_cost(packed, term, supports)
                energy, self.work = energy + cost, self.work + work
        # Where some entries are forbidden, a few factors often show that there is no solution.
        n_probed = packed.n_factors // 16 if packed.scale.forbids else 0
        for factors in (range(n_probed), range(n_probed, packed.n_factors)):
            if factors and energy < np.inf:
                energy += self._factor_costs(factors, supports)
        return energy, supports.marginals

    def _factor_costs(self, factors: range, supports: Supports) -> float:
        packed, (costs, work) = self._packed, np.empty((2, len(factors)))
        n_entries = max(self._largest_table, self._has_distances * int(supports.size.max()) ** 2)
        graph, ceiling = packed.graph, float(packed.scale.ceiling)

        def solve(start: int, stop: int) -> None:
            problem = make_coupling(self._most_axes, self._most_rows, n_entries, self._most_simplex_rows)
            entries = np.empty(n_entries, np.int64)
            batch = _Batch(factors.start + start, costs[start:stop], work[start:stop], entries, ceiling)
            for couple_kind in self._kernels:
                couple_kind(graph, supports, problem, batch)

        self._threads.split(solve, len(factors), 200.0 * len(factors))
        self.work += float(work.sum())
        return float(costs.sum())


class _Batch(NamedTuple):
    """Consecutive factors. Each kernel below fills in those of one kind, so a model compiles only its own."""

    first_factor: int
    costs: np.ndarray
    work: np.ndarray
    entries: np.ndarray  # scratch
    ceiling: float


@lean_kernel
def _couple_edge_tables(graph: Graph, supports: Supports, problem: Coupling, batch: _Batch) -> None:
    for offset in range(min(len(batch.costs), graph.n_edges - batch.first_factor)):
        edge = batch.first_factor + offset
        if graph.kind[graph.form[edge]] == TABLE:
            batch.costs[offset] = couple_few(problem, _pose(graph, supports, edge, problem, batch.entries))
            batch.work[offset] = problem.work[0]


@lean_kernel
def _couple_distances(graph: Graph, supports: Supports, problem: Coupling, batch: _Batch) -> None:
    for offset in range(len(batch.costs)):
        edge = batch.first_factor + offset
        if graph.kind[graph.form[edge]] != TABLE:
            problem.work[0] = _WORK_PER_FACTOR
            batch.costs[offset] = _distance_cost(graph, supports, edge, problem)
            batch.work[offset] = problem.work[0]


@lean_kernel
def _couple_larger_tables(graph: Graph, supports: Supports, problem: Coupling, batch: _Batch) -> None:
    for offset in range(max(graph.n_edges - batch.first_factor, 0), len(batch.costs)):
        n_axes = _pose(graph, supports, batch.first_factor + offset, problem, batch.entries)
        batch.costs[offset] = couple(problem, n_axes, batch.ceiling)
        batch.work[offset] = problem.work[0]


@inline
def _pose(graph: Graph, supports: Supports, factor: int, problem: Coupling, entries: np.ndarray) -> int:
    """Make ``problem`` that of a table, and return its number of axes."""
    variables = graph.slot_variable[graph.scope_start[factor] : graph.scope_start[factor + 1]]
    n_entries = tabulate_sums(graph, supports, variables, True, entries)
    for entry in range(n_entries):
        cost = graph.tables[graph.table_start[graph.form[factor]] + entries[entry]]
        problem.costs[entry] = graph.weight[factor] * cost
    problem.work[0] = _WORK_PER_FACTOR + 10 * n_entries
    return gather_masses(graph, supports, variables, problem)


@inline
def _distance_cost(graph: Graph, supports: Supports, edge: int, problem: Coupling) -> float:
    """The transport cost under a truncated distance, in closed form where there is one."""
    form, first, second = graph.form[edge], graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
    here, there = graph.label_start[first], graph.label_start[second]
    lowest = min(supports.labels[here], supports.labels[there])
    highest = max(
        supports.labels[here + supports.size[first] - 1], supports.labels[there + supports.size[second] - 1]
    )
    problem.work[0] += 10 * (supports.size[first] + supports.size[second])
    reach = np.float64(highest - lowest)
    if (reach if graph.kind[form] == LINEAR else reach * reach) <= graph.truncation[form]:
        return _monotone_cost(graph, supports, edge)
    if graph.truncation[form] == 1:
        moved = 0.0
        for position in range(here, here + supports.size[first]):
            label = supports.labels[position]
            moved += max(supports.marginals[here + label] - supports.marginals[there + label], 0.0)
        return paid(moved, graph.weight[edge])
    # Under a metric, mass that both ends have on a label stays where it is.
    stays, n_rows = 1.0 if graph.kind[form] == LINEAR else 0.0, 0
    for axis in range(2):
        own, other, size = (
            (here, there, supports.size[first]) if axis == 0 else (there, here, supports.size[second])
        )
        problem.shape[axis] = 0
        for position in range(own, own + size):
            label = supports.labels[position]
            surplus = supports.marginals[own + label] - stays * supports.marginals[other + label]
            if surplus > 0:
                problem.mass[n_rows], problem.integers[0, n_rows] = surplus, label
                problem.shape[axis] += 1
                n_rows += 1
    n_sources, n_sinks, labels = problem.shape[0], problem.shape[1], problem.integers[0]
    for source in range(n_sources):
        for sink in range(n_sinks):
            problem.costs[source * n_sinks + sink] = edge_cost(
                graph, edge, labels[source], labels[n_sources + sink]
            )
    problem.work[0] += 10 * n_sources * n_sinks
    return couple_few(problem, as_index(2))


@inline
def _monotone_cost(graph: Graph, supports: Supports, edge: int) -> float:
    """Under a convex distance it is best to match the two ends' masses in the order of their labels."""
    first, second = graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
    here, there = graph.label_start[first], graph.label_start[second]
    source = sink = -1
    total = supply = demand = 0.0
    while True:
        if supply <= 0:
            source += 1
            if source == supports.size[first]:
                return total
            supply = supports.marginals[here + supports.labels[here + source]]
        if demand <= 0:
            sink += 1
            if sink == supports.size[second]:
                return total
            demand = supports.marginals[there + supports.labels[there + sink]]
        amount = min(supply, demand)
        labels = as_index(supports.labels[here + source]), as_index(supports.labels[there + sink])
        total += paid(amount, edge_cost(graph, edge, labels[0], labels[1]))
        supply, demand = supply - amount, demand - amount
