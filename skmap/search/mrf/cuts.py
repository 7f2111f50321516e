"""Moves that let every variable at once choose between its label and a proposed one, by a minimum cut.

Boykov, Veksler and Zabih, "Fast Approximate Energy Minimization via Graph Cuts", 2001; Lempitsky, Rother,
Roth and Blake, "Fusion Moves for Markov Random Field Optimization", 2010.
"""

import numpy as np

from skmap.exact.binary.edges import ALIKE, split_table
from skmap.exact.flow.maximum import MaximumFlow
from skmap.exact.flow.network import fill, lay_out
from skmap.kernels.graph import TABLE, Graph, edge_cost
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.work import PYTHON_STEP, SCATTERED_VISIT
from skmap.model.packing import Packed
from skmap.search.base import Resources
from skmap.search.landscape import Landscape

_MOST_WORK_PER_EDGE = 3000  # a flow that takes longer is cut short


class CutMoves:
    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        self._network, _ = lay_out(resources.packed.edges.ravel(), resources.packed.n_variables)

    @staticmethod
    def suit(packed: Packed) -> bool:
        """They pay where edges want alike labels, as formulas do. On other tables few are submodular."""
        graph = packed.graph
        is_pairwise = not packed.terms and 0 < graph.n_edges == packed.n_factors
        return is_pairwise and (graph.kind != TABLE)[graph.form].mean() >= 0.9

    def fused(self, labels: np.ndarray, proposal: np.ndarray) -> tuple[np.ndarray, float]:
        """``labels`` with the part of ``proposal`` that gains most, and the work."""
        graph, threads = self._resources.packed.graph, self._resources.threads
        excess, (forward, backward) = np.empty(len(labels)), np.empty((2, graph.n_edges))
        _write_choices(graph, self._landscape, labels, proposal, excess, forward, backward)
        flow = MaximumFlow(fill(self._network, excess, forward, backward, threads), threads)
        work = float(PYTHON_STEP + SCATTERED_VISIT * (len(labels) + graph.n_edges))
        for round_work in flow.rounds():
            work += round_work
            if work > PYTHON_STEP + _MOST_WORK_PER_EDGE * graph.n_edges or self._resources.clock.expired():
                break
        return np.where(flow.sides < 0, proposal, labels), work


@lean_kernel
def _write_choices(
    graph: Graph,
    landscape: Landscape,
    labels: np.ndarray,
    proposal: np.ndarray,
    excess: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
) -> None:
    """An edge is made submodular by raising its mixed choices, so the least cut loses nothing."""
    for variable in range(len(labels)):
        first = graph.label_start[variable]
        kept, proposed = (
            landscape.unaries[first + labels[variable]],
            landscape.unaries[first + proposal[variable]],
        )
        excess[variable] = proposed if proposed == np.inf else proposed - kept
    for edge in range(graph.n_edges):
        first, second = graph.slot_variable[2 * edge], graph.slot_variable[2 * edge + 1]
        a = _cost(graph, landscape, edge, labels[first], labels[second])
        b = _cost(graph, landscape, edge, labels[first], proposal[second])
        c = _cost(graph, landscape, edge, proposal[first], labels[second])
        d = _cost(graph, landscape, edge, proposal[first], proposal[second])
        lack = 0.5 * (a + d - b - c) if a + d > b + c else 0.0
        taken, ahead, behind, wants = split_table((a, b + lack, c + lack, d))
        forward[edge], backward[edge] = (ahead, behind) if wants == ALIKE else (0.0, 0.0)
        excess[first] += taken[1] - taken[0]
        excess[second] += taken[3] - taken[2]


@inline
def _cost(graph: Graph, landscape: Landscape, edge: int, first_label: int, second_label: int) -> float:
    cost = edge_cost(graph, edge, first_label, second_label) - landscape.floor[edge]
    return cost if cost < landscape.penalty else landscape.penalty
