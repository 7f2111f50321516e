"""What the solvers on min-oracles share: the decomposition, and reports in the fit loop's terms."""

import numpy as np

from skmap.dual.decomposition import Decomposition
from skmap.dual.objective import DualObjective
from skmap.dual.points import Start
from skmap.kernels.work import MODEL_BUILD
from skmap.relaxation.projection import Projector
from skmap.search.rounding import likeliest_labels
from skmap.solvers.algorithm import Algorithm, Context, RelaxedPoint, Report

_PROJECTION_SHARE = 0.12  # of the iterations' work


class DecomposedAlgorithm(Algorithm):
    """Raises the sum of the subproblems' minima by moving costs between them."""

    def __init__(self, context: Context, start: Start, most_tree_members: int = 2**31) -> None:
        self._context, self._packed = context, start.relaxation
        self._parts = Decomposition(self._packed, context.threads, most_tree_members)
        self._objective = DualObjective(self._packed, context.threads)
        self._projector = Projector(self._packed, context.threads)
        self._projection_credit = float(MODEL_BUILD)
        self._offset = 0.0  # the bound less the sum of the subproblems' minima
        self.report_work = self._parts.work

    def _costs_from(self, multipliers: np.ndarray) -> np.ndarray:
        node_costs = self._objective.node_costs(multipliers)
        self._offset = float(np.minimum.reduceat(node_costs, self._packed.graph.label_start[:-1]).sum())
        return self._parts.costs_from(multipliers, node_costs)

    def _count_work(self, work: float) -> None:
        self._projection_credit += _PROJECTION_SHARE * work

    def _report(self, multipliers: np.ndarray, mean: np.ndarray, columns: dict[str, float | str]) -> Report:
        """``mean`` estimates the relaxation's node marginals. They are projected if that is affordable."""
        marginals = self._parts.node_marginals(mean)
        relaxed, candidates = RelaxedPoint(np.inf, marginals), []
        if self._projection_credit >= self._projector.work:
            relaxed = RelaxedPoint(*self._projector(marginals))
            self._projection_credit -= self._projector.work
            candidates.append(likeliest_labels(self._packed.graph, marginals))
        return Report(self._packed, multipliers, candidates, relaxed, columns=columns)
