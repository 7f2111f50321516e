"""The concave-convex procedure on the relaxation plus ``rho`` times each edge's mutual information.

The penalty is ``n_trees`` times each variable's entropy, less the entropies of trees that cover the
edges. With a tangent in place of the first part, what is left is a smoothed problem.
"""

import numpy as np

from skmap.relaxation.bound import DualObjective
from skmap.rounding.sequential import round_sequentially
from skmap.solvers.algorithm import Algorithm, Context, Report, Start
from skmap.solvers.dual_ascent.ascent import DualAscent
from skmap.solvers.smoothed.duals import SmoothedDual, surprise

# A convex problem counts as solved at this disagreement, or after this many iterations.
_DISAGREEMENT, _MOST_ITERATIONS = 1e-3, 20
# The marginals count as still at this mean change, or after this many tangents.
_STILLNESS, _MOST_TANGENTS = 1e-3, 20
_FRACTIONAL = 1e-3
# Equal marginals are a stationary point of a symmetric model, so the first ones differ by this share.
_ASYMMETRY = 0.01


class ConcaveConvex:
    """Raises ``rho`` whenever the marginals stop moving, until they are integral."""

    def __init__(self, dual: SmoothedDual, rho: float, growth: float, rng: np.random.Generator) -> None:
        self.dual, self.rho, self._growth = dual, rho, growth
        self._n_trees = dual.per_label(dual.n_trees)
        self._n_iterations = self._n_tangents = 0
        self.is_finished = False
        graph = dual.packed.graph
        weights = 1 + _ASYMMETRY * rng.random(len(graph.unaries))
        self.marginals = weights / dual.per_label(np.add.reduceat(weights, graph.label_start[:-1]))
        dual.linearise_entropies(rho * self._n_trees, self.marginals)

    def iterate(self) -> None:
        """One iteration on the current convex problem; once that is solved, set up the next."""
        self.dual.iterate(self.rho)
        self._n_iterations += 1
        marginals, disagreement = self.dual.marginals()
        if disagreement > _DISAGREEMENT and self._n_iterations < _MOST_ITERATIONS:
            return
        change = np.abs(marginals - self.marginals).sum() / self.dual.packed.n_variables
        self.marginals, self._n_iterations, self._n_tangents = marginals, 0, self._n_tangents + 1
        if change <= _STILLNESS or self._n_tangents >= _MOST_TANGENTS:
            self._raise_rho()
        self.dual.linearise_entropies(self.rho * self._n_trees, marginals)

    def _raise_rho(self) -> None:
        packed = self.dual.packed
        peaks = np.maximum.reduceat(self.marginals, packed.graph.label_start[:-1])
        # Far above all costs, the marginals that are still fractional are ties, or cannot move.
        self.is_finished = peaks.min() > 1 - _FRACTIONAL or self.rho > 10 * packed.scale.ordinary
        if not self.is_finished:
            self.rho, self._n_tangents = self.rho * self._growth, 0


class LPQP(Algorithm):
    """The procedure finds labelings but proves nothing, so dual ascent runs beside it for the bound."""

    def __init__(self, context: Context, start: Start, procedure: ConcaveConvex) -> None:
        self._context, self._procedure = context, procedure
        self._ascent = DualAscent(context, start)
        self._objective = DualObjective(start.relaxation, context.threads)
        self._ascent_has_stalled = False
        self.report_work = procedure.dual.work / 2
        self._count_work()

    def step(self, n_iter: int) -> None:
        if not self._ascent_has_stalled:
            self._ascent.step(n_iter)
        for _ in range(n_iter):
            if not self._procedure.is_finished:
                self._procedure.iterate()

    def report(self) -> Report:
        report = self._ascent.report()
        report.candidates.append(self._round_marginals())
        report.columns["rho"] = self._procedure.rho
        return report

    def review(self, iteration: int, bound: float) -> bool:
        self._ascent_has_stalled = self._ascent_has_stalled or self._ascent.review(iteration, bound)
        self._count_work()
        return self._ascent_has_stalled and self._procedure.is_finished

    def _round_marginals(self) -> np.ndarray:
        """Label one variable at a time. A neighbour without a label yet pays for leaving its marginals."""
        packed = self._objective.relaxation
        surprises = surprise(self._procedure.marginals)[packed.slot_labels(range(2 * packed.graph.n_edges))]
        return round_sequentially(self._objective, -packed.scale.typical * surprises, self._context.threads)

    def _count_work(self) -> None:
        self.step_work = 0.0 if self._procedure.is_finished else 1.3 * self._procedure.dual.work
        self.step_work += 0.0 if self._ascent_has_stalled else self._ascent.step_work
