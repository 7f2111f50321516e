"""How the temperature changes: down to zero to solve the relaxation, or held to get marginals."""

import numpy as np

from skmap.dual.points import Start
from skmap.dual.soft_sweep import BACKWARD, FORWARD, SoftSweep, fewest_chains
from skmap.relaxation.projection import Projector
from skmap.solvers.algorithm import Algorithm, Context, RelaxedPoint, Report
from skmap.solvers.smoothed.duals import SmoothedDual
from skmap.solvers.stalling import StallWatch

# In units of the typical cost. The first temperature is split among the trees at a variable.
_FIRST_TEMPERATURE, _LEAST_TEMPERATURE = 0.2, 1e-13
# A warm start begins this much colder, or the smoothing would wash it out.
_WARM_START_COOLING = 0.01
# What smoothing may take off the dual, as a share of the gap.
_ERROR_PER_GAP = 0.5
# The smoothed problem counts as solved once it gains this share of the smoothing error.
_GAIN_PER_ERROR = 0.001
_COARSEST_STALL = 1e-5  # progress comes in steps, so a loose `tol` must not end the fit between two
_ITERATIONS_PER_HALVING = 10  # of the temperature, on the way down to a fixed one
# The work of iterating for each unit of projecting.
_WORK_PER_PROJECTION = 6
# A projection's overhead, counted in table entries.
_CALL_SIZE = 1000.0


class _Smoothing(Algorithm):
    def __init__(self, context: Context, start: Start, dual: SmoothedDual) -> None:
        self._context, self._dual = context, dual
        self._inherited = None if start.multipliers is None else start.own_multipliers()
        packed = dual.packed
        self._projector = Projector(packed, context.threads)
        self._sweep = SoftSweep(packed, packed.ordering, fewest_chains(packed), context.threads)
        self._temperature = _FIRST_TEMPERATURE * packed.scale.typical / float(dual.n_trees.mean())
        self._temperature *= 1.0 if self._inherited is None else _WARM_START_COOLING
        self._iteration = 0
        self._projection_work = 0.0  # of all so far
        self._projection_size = _CALL_SIZE + packed.n_factors  # of the latest
        self.step_work = self.report_work = dual.work

    def _size_of(self, marginals: np.ndarray) -> float:
        """The factors' entries whose labels all have mass."""
        graph = self._dual.packed.graph
        support = np.add.reduceat(marginals > 0, graph.label_start[:-1], dtype=np.float64)
        return _CALL_SIZE + float(
            np.multiply.reduceat(support[graph.slot_variable], graph.scope_start[:-1]).sum()
        )

    def _can_afford(self, marginals: np.ndarray) -> bool:
        """Whether projecting stays within its share of the work."""
        expected = self._projector.work * self._size_of(marginals) / self._projection_size
        return _WORK_PER_PROJECTION * (self._projection_work + expected) <= self._iteration * self.step_work

    def _project(self, marginals: np.ndarray) -> RelaxedPoint:
        point = RelaxedPoint(*self._projector(marginals))
        self._projection_work += self._projector.work
        self._projection_size = self._size_of(marginals)
        # Spaces the checks so that a cheap projection fits into each.
        self.report_work = (
            min(_WORK_PER_PROJECTION * self._projector.work / 2, 2 * self.step_work) + self.step_work
        )
        return point

    def _hardened_multipliers(self) -> np.ndarray:
        """Soft messages understate the bound; one min-plus iteration on a copy recovers most of that."""
        # The first check of a warm start shows what it inherited, so that no bound is lost.
        multipliers = self._dual.multipliers() if self._inherited is None else self._inherited
        self._inherited = None
        for direction in (FORWARD, BACKWARD):
            self._sweep.run(direction, 0.0, self._dual.own_unaries, multipliers)
        return multipliers


class DiminishingSmoothing(_Smoothing):
    """Keeps the smoothing error in proportion to the gap between the relaxed primal and the dual."""

    def __init__(self, context: Context, start: Start, dual: SmoothedDual) -> None:
        super().__init__(context, start, dual)
        self._values: list[float] = []  # of the smoothed dual, since the temperature last changed
        self._upper, self._lower = np.inf, -np.inf
        self._watches = [StallWatch(context, least_window=200, share_of_gap=0.0) for _ in range(2)]

    def step(self, n_iter: int) -> None:
        for _ in range(n_iter):
            self._dual.iterate(self._temperature)
            self._values.append(self._dual.value)
        self._iteration += n_iter

    def report(self) -> Report:
        point, marginals = None, self._sparse_marginals()
        if not self._projection_work or self._can_afford(marginals):
            point = self._project(marginals)
            self._upper = min(self._upper, point.energy)
        columns: dict[str, float | str] = {"smoothing": self._temperature}
        return Report(self._dual.packed, self._hardened_multipliers(), relaxed=point, columns=columns)

    def review(self, iteration: int, bound: float) -> bool:
        scale = self._dual.packed.scale
        self._lower, self._upper = max(self._lower, bound), min(self._upper, self._context.incumbent.energy)
        self._cool(error=bound - self._dual.value)
        # Mirrored in the floor, the upper bound rises.
        mirrored = 2 * scale.floor - min(self._upper, self._lower + abs(self._lower - scale.floor))
        sides = zip(self._watches, (bound, mirrored), strict=True)
        precision = min(max(10 * self._context.tol, 1e-13), _COARSEST_STALL)
        stalled = [watch.has_stalled(iteration, value, precision) for watch, value in sides]
        return all(stalled)

    def _sparse_marginals(self) -> np.ndarray:
        """Without the labels that are too unlikely to matter yet. At first only the likeliest is left."""
        dual, marginals = self._dual, self._dual.marginals()[0]
        starts = dual.packed.graph.label_start[:-1]
        threshold = dual.per_label(np.maximum.reduceat(marginals, starts)) / float(self._iteration) ** 3
        return dual.normalised(np.where(marginals >= threshold, marginals, 0.0))

    def _cool(self, error: float) -> None:
        values, allowed = self._values, _ERROR_PER_GAP * (self._upper - self._lower)
        # Forbidden entries can leave the gap infinite, so there must be a way down without it.
        is_solved = len(values) >= 8 and values[-1] - values[len(values) // 2] <= _GAIN_PER_ERROR * error
        if error > max(allowed, 0.0) or is_solved:
            least = _LEAST_TEMPERATURE * self._dual.packed.scale.typical
            self._temperature, self._values = max(self._temperature / 2, least), []


class FixedSmoothing(_Smoothing):
    """Solves the smoothed problem in which ``n_forests`` trees, at equal temperatures, share each variable.

    Where ``dual`` needs more trees, their entropy is cancelled by its tangent at the latest marginals.
    That makes each iteration a proximal step, and leaves the optimum where it is.
    """

    seeks_marginals = True

    def __init__(
        self, context: Context, start: Start, dual: SmoothedDual, smoothing: float, n_forests: int
    ) -> None:
        super().__init__(context, start, dual)
        typical = dual.packed.scale.typical
        self._n_forests, self._surplus = n_forests, dual.per_label(dual.n_trees - n_forests)
        self._target = max(smoothing, _LEAST_TEMPERATURE * typical) / n_forests
        # Steps are as short as the temperature is low, so a low one is approached from above.
        self._temperature = max(self._target, self._temperature if n_forests > 1 else 0.0)
        self._marginals = np.zeros(len(self._surplus))
        self._is_settled = False
        self._milestone = np.inf, 0  # the change when it last halved, and that iteration

    def step(self, n_iter: int) -> None:
        has_surplus = self._surplus.any()
        for _ in range(n_iter):
            self._iteration += 1
            if self._iteration % _ITERATIONS_PER_HALVING == 0:
                self._temperature = max(self._temperature / 2, self._target)
            self._dual.iterate(self._temperature)
            if has_surplus:
                self._dual.linearise_entropies(self._temperature * self._surplus, self._dual.marginals()[0])

    def report(self) -> Report:
        marginals, disagreement = self._dual.marginals()
        change = max(disagreement, float(np.abs(marginals - self._marginals).max()))
        if change < self._milestone[0] / 2 or self._temperature > self._target:
            self._milestone = change, self._iteration
        is_stuck = self._iteration > 3 * self._milestone[1] + 500
        is_still = self._temperature == self._target and change <= max(self._context.tol, 1e-12)
        self._marginals, self._is_settled = marginals, is_still or is_stuck
        is_due = self._is_settled or self._can_afford(marginals)
        return Report(
            self._dual.packed,
            self._hardened_multipliers(),
            relaxed=self._project(marginals) if is_due else RelaxedPoint(np.inf, marginals),
            is_final_relaxation=self._is_settled,
            columns={"smoothing": self._temperature * self._n_forests, "marginal_change": change},
        )

    def review(self, iteration: int, bound: float) -> bool:
        return self._is_settled
