"""Tables of order three and more, each a subproblem of its own."""

import numpy as np

from skmap.dual.subproblems import Subproblems
from skmap.kernels.graph import Graph
from skmap.kernels.jit import lean_kernel
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed


class TableOracle(Subproblems):
    def __init__(self, packed: Packed) -> None:
        self._packed, graph = packed, packed.graph
        scope_start = graph.scope_start[graph.n_edges :]
        super().__init__(
            packed, scope_start - scope_start[0], graph.slot_variable[scope_start[0] : scope_start[-1]]
        )
        entries = np.diff(graph.table_start)[graph.form[graph.n_edges :]].sum()
        self.work = float(6 * entries + 20 * len(self.variables))

    def minimize(
        self,
        chosen: np.ndarray,
        costs: np.ndarray,
        labels: np.ndarray,
        own_costs: np.ndarray,
        threads: Threads,
    ) -> None:
        def solve(start: int, stop: int) -> None:
            layout = self._packed.graph, self.start, self.cost_start
            _minimize(chosen[start:stop], *layout, costs, self._packed.workspace().spare, labels, own_costs)

        threads.split(solve, len(chosen), self.work * len(chosen) / max(self.count, 1))


@lean_kernel
def _minimize(
    chosen: np.ndarray,
    graph: Graph,
    start: np.ndarray,
    cost_start: np.ndarray,
    costs: np.ndarray,
    totals: np.ndarray,
    labels: np.ndarray,
    own_costs: np.ndarray,
) -> None:
    for index in range(len(chosen)):
        first, stop, factor = start[chosen[index]], start[chosen[index] + 1], graph.n_edges + chosen[index]
        # The members' summed costs for every entry, grown an axis at a time from the last.
        totals[0], size = 0.0, 1
        for member in range(stop - 1, first - 1, -1):
            count = cost_start[member + 1] - cost_start[member]
            for label in range(count - 1, -1, -1):
                for rest in range(size):
                    totals[np.uint64(label * size + rest)] = totals[rest] + costs[cost_start[member] + label]
            size *= count
        table, weight = graph.table_start[graph.form[factor]], graph.weight[factor]
        best, lowest_total = 0, np.inf
        for entry in range(size):
            total = totals[entry] + weight * graph.tables[np.uint64(table + entry)]
            best = entry if total < lowest_total else best
            lowest_total = total if total < lowest_total else lowest_total
        own_costs[chosen[index]] = weight * graph.tables[table + best] if lowest_total < np.inf else np.inf
        digits = np.uint32(best)  # unsigned 32-bit division is the fast one
        for member in range(stop - 1, first - 1, -1):
            base = np.uint32(cost_start[member + 1] - cost_start[member])
            labels[member], digits = digits % base, np.uint32(digits // base)
