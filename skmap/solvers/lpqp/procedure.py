"""The concave-convex procedure on the relaxation plus ``rho`` times each edge's mutual information.

The penalty is ``n_trees`` times each variable's entropy, less the entropies of trees that cover the
edges. With a tangent in place of the first part, what is left is a smoothed problem.
"""

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.dual.points import Start
from skmap.search.rounding import round_sequentially
from skmap.solvers.algorithm import Algorithm, Context, Report
from skmap.solvers.dual_ascent.ascent import DualAscent
from skmap.solvers.smoothed.duals import SmoothedDual, negative_log

# A convex problem counts as solved at this disagreement, or after this many iterations.
_DISAGREEMENT, _MOST_ITERATIONS = 1e-3, 20
# The marginals count as still once their mean change is this small and falls, or after this many tangents.
_STILLNESS, _MOST_TANGENTS = 1e-3, 20
_FRACTIONAL = 1e-3  # a variable with less mass off its likeliest label counts as decided
# Even marginals are a saddle point of a symmetric model, so each rho starts by shaking them this much.
_SHAKE = 0.02


class ConcaveConvex:
    """Raises ``rho`` whenever the marginals stop moving, until they are integral."""

    def __init__(self, dual: SmoothedDual, rho: float, growth: float, rng: np.random.Generator) -> None:
        self.dual, self._growth, self._rng = dual, growth, rng
        self._n_trees = dual.per_label(dual.n_trees)
        self._n_iterations = 0
        self.is_finished = False
        self.marginals = np.ones(len(self._n_trees))
        self._start_with(rho)

    def iterate(self) -> None:
        """One iteration on the current convex problem; once that is solved, set up the next."""
        self.dual.iterate(self.rho)
        self._n_iterations += 1
        marginals, disagreement = self.dual.marginals()
        if disagreement > _DISAGREEMENT and self._n_iterations < _MOST_ITERATIONS:
            return
        changes = self._changes
        changes.append(float(np.abs(marginals - self.marginals).sum()) / self.dual.packed.n_variables)
        self.marginals, self._n_iterations = marginals, 0
        is_still = len(changes) > 1 and changes[-1] <= min(_STILLNESS, changes[-2])
        if not is_still and len(changes) < _MOST_TANGENTS:
            self.dual.linearise_entropies(self.rho * self._n_trees, marginals)
        elif self._is_decided():
            self.is_finished = True
        else:
            self._start_with(self.rho * self._growth)

    def _start_with(self, rho: float) -> None:
        self.rho = rho
        self._changes: list[float] = []
        shaken = self.marginals * (1 + _SHAKE * self._rng.random(len(self.marginals)))
        self.marginals = self.dual.normalised(shaken)
        self.dual.linearise_entropies(rho * self._n_trees, self.marginals)

    def _is_decided(self) -> bool:
        packed = self.dual.packed
        peaks = np.maximum.reduceat(self.marginals, packed.graph.label_start[:-1])
        # Once rho outweighs all of a variable's edges, what is still fractional hardly moves.
        mean_degree = max(2 * packed.graph.n_edges / packed.n_variables, 1.0)
        return bool(peaks.min() > 1 - _FRACTIONAL or self.rho > mean_degree * packed.scale.ordinary)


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
        costs = negative_log(self._procedure.marginals)[packed.slot_labels(range(2 * packed.graph.n_edges))]
        return round_sequentially(self._objective, -packed.scale.typical * costs, self._context.threads)

    def _count_work(self) -> None:
        self.step_work = 0.0 if self._procedure.is_finished else 1.3 * self._procedure.dual.work
        self.step_work += 0.0 if self._ascent_has_stalled else self._ascent.step_work
