"""The one fit loop. It owns time, stopping, the history and the result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.dual.points import BestDuals, DualPoint, Start
from skmap.kernels.clock import Clock
from skmap.kernels.ctrl_c import DeferredCtrlC
from skmap.kernels.threads import Threads
from skmap.model.base import BaseModel
from skmap.model.incumbent import Incumbent
from skmap.model.result import Dual, MAPResult, Progress, Status
from skmap.solvers.algorithm import Algorithm, Context, RelaxedPoint, Report
from skmap.solvers.explanation import Standing, explain
from skmap.solvers.needs import is_decided_at_sight
from skmap.solvers.payoff import CreepWatch
from skmap.solvers.run import Run
from skmap.tightening.choice import tightened

# Without this reserve, a fit that runs out of time would return a labeling that was never polished.
_SHARE_OF_TIME_FOR_LAST_SEARCH = 0.1
_CREEPS = "the bound rises only slowly, so set max_time to let it go on, or try other parameters"


@dataclass(frozen=True)
class Settings:
    """The estimator's common parameters, resolved for one model."""

    max_iter: int | None
    max_time: float | None
    tol: float
    polish: bool
    n_threads: int
    seed: int
    observers: tuple[Callable[[Progress], Any], ...] = ()  # each may return True to stop
    previous: MAPResult | None = None  # to start from, if it fits the model


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, carrying the results that were reached before it."""

    def __init__(self, results: list[MAPResult]) -> None:
        super().__init__()
        self.results = results


class _Reached(NamedTuple):
    report: Report
    bound: float
    limit: Status | None


def solve(model: BaseModel, begin: Callable[[Context, Start], Algorithm], settings: Settings) -> MAPResult:
    """Run the algorithm that ``begin`` makes until something ends it."""
    with Threads(settings.n_threads) as threads:
        fit = _Fit(model, begin, settings, threads)
        try:
            return fit.result(fit.run())
        except KeyboardInterrupt:
            raise Interrupted([fit.result("stopped")]) from None


def asks_to_stop(settings: Settings, progress: Progress) -> bool:
    """Show a check to all observers."""
    answers = [observer(progress) for observer in settings.observers]
    # A callback such as ``lambda progress: file.write(...)`` returns something by accident.
    return any(answer is True or answer is np.True_ for answer in answers)


def history_of(rows: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    history = {name: np.array([row[name] for row in rows]) for name in rows[-1]}
    if len(rows) > 1:
        # A fit that saves memory, or a flow that began anew, may have let go of a higher bound.
        history["lower_bound"] = np.minimum.accumulate(history["lower_bound"][::-1])[::-1].copy()
    return history


class _Fit:
    def __init__(
        self,
        model: BaseModel,
        begin: Callable[[Context, Start], Algorithm],
        settings: Settings,
        threads: Threads,
    ) -> None:
        self.clock = Clock(settings.max_time)
        self.model, self.begin, self.settings = model, begin, settings
        packed = model._pack().pruned()
        self.incumbent = Incumbent(packed, settings.tol)
        rng = np.random.default_rng(settings.seed)
        self.duals = BestDuals(packed, threads)
        self.context = Context(
            packed, self.incumbent, threads, rng, self.clock, self.duals, settings.tol, settings.polish
        )
        self.steps = Run(self.context)
        self.relaxed: RelaxedPoint | None = None
        self.seeks_marginals = self.searches_itself = False
        self.rows: list[dict[str, Any]] = []
        self.check_seconds = self.earlier_work = 0.0
        self.creep_watch: CreepWatch | None = None
        self.advice = Algorithm.advice

    def run(self) -> Status:
        if is_decided_at_sight(self.model, self.context.packed):
            self._check_without_algorithm()
            return "optimal" if self.incumbent.energy + self.model._constant < np.inf else "infeasible"
        return self._finish(self._iterate())

    def _iterate(self) -> Status:
        """The algorithm ends with this call, which leaves its memory to the last search."""
        algorithm = self.begin(self.context, self._warm_start())
        self.seeks_marginals, self.searches_itself = algorithm.seeks_marginals, algorithm.searches_itself
        self.creep_watch = self._new_creep_watch(algorithm)
        if algorithm.saves_memory:
            self.steps.search.saves_memory = True
        while True:
            reach_check = self._reach_check_in_low_memory if algorithm.saves_memory else self._reach_check
            status = self._check(algorithm, *reach_check(algorithm))
            if status in (None, "stalled", "relaxation_solved") and self._ceiling_binds():
                algorithm = self._begin_with_higher_ceiling()
                self.creep_watch = self._new_creep_watch(algorithm)
            elif status is not None:
                return status

    def _warm_start(self) -> Start:
        packed, previous = self.context.packed, self.settings.previous
        if previous is None or previous.dual.structure != packed.structure:
            return Start(packed)
        try:
            relaxation = tightened(packed, previous.dual.tightening)
            labels = self.model._encode(previous.labels)
        except ValueError:
            return Start(packed)
        if labels is not None:
            self.incumbent.offer(labels)
        multipliers = np.asarray(previous.dual.multipliers, np.float64)
        if multipliers.shape != (relaxation.n_multipliers,) or not np.isfinite(multipliers).all():
            return Start(packed)
        # Multipliers that leave a far wider gap than zeros would come from quite other costs.
        floor, bound = packed.scale.floor, DualObjective(relaxation, self.context.threads)(multipliers)
        rise = min(self.incumbent.energy - floor, packed.scale.ceiling)
        return Start(relaxation, multipliers) if floor - bound <= 10 * rise else Start(packed)

    def _reach_check(self, algorithm: Algorithm, ctrl_c: DeferredCtrlC | None = None) -> _Reached:
        limit = self._advance(algorithm, ctrl_c)
        began = self.clock.elapsed()
        report = algorithm.report()
        if report.relaxation is not self.duals.objective.relaxation:
            self.relaxed = None
        bound = self.steps.take_bound(report)
        self.check_seconds = self.clock.elapsed() - began
        return _Reached(report, bound, limit)

    def _reach_check_in_low_memory(self, algorithm: Algorithm) -> _Reached:
        if self.duals.best is None:
            return self._reach_check(algorithm)
        with DeferredCtrlC() as ctrl_c:
            self.duals.forget()
            self.incumbent.bound = -np.inf
            return self._reach_check(algorithm, ctrl_c)

    def _advance(self, algorithm: Algorithm, ctrl_c: DeferredCtrlC | None) -> Status | None:
        """Step up to the next check; say which limit was reached, if any."""
        max_iter = self.settings.max_iter or math.inf

        def must_stop() -> bool:
            # Until a check has been timed, nothing says how much time to keep for the last one.
            is_overdue = not self.rows and self.clock.elapsed() > 0.25 * self.clock.limit
            return is_overdue or self._is_out_of_time(algorithm) or bool(ctrl_c and ctrl_c.is_pending)

        is_early = algorithm.wants_early_check and not self.rows
        self.steps.step_to_check(algorithm, must_stop, 1 if is_early else max_iter)
        if self.steps.iteration >= max_iter:
            return "max_iter"
        return "max_time" if self._is_out_of_time(algorithm) else None

    def _is_out_of_time(self, algorithm: Algorithm) -> bool:
        if self.clock.limit == math.inf:
            return False
        searches_last = self.settings.polish and not algorithm.searches_itself
        reserve = self.check_seconds + searches_last * _SHARE_OF_TIME_FOR_LAST_SEARCH * self.clock.limit
        return self.clock.remaining() <= reserve

    def _check(
        self, algorithm: Algorithm, report: Report, bound: float, limit: Status | None
    ) -> Status | None:
        stalled = algorithm.review(self.steps.iteration, bound)
        self._take_relaxed(report, algorithm)
        self.advice = algorithm.advice
        if not stalled and self._only_creeps(report):
            stalled, self.advice = True, _CREEPS
        if not algorithm.searches_itself:
            self.steps.take_labelings(report, is_last=stalled or limit is not None)
        if not algorithm.seeks_marginals:
            self._try_floor()
        stopped = self._record(report)
        if self.incumbent.bound == np.inf:
            return "infeasible"
        if self.incumbent.is_optimal() and not algorithm.seeks_marginals:
            return "optimal"
        if self.relaxed and report.is_final_relaxation and self.incumbent.is_close(self.relaxed.energy):
            return "relaxation_solved"
        if stopped:
            return "stopped"
        if limit is None and self._is_out_of_time(algorithm):
            limit = "max_time"
        return "stalled" if stalled else limit

    def _new_creep_watch(self, algorithm: Algorithm) -> CreepWatch | None:
        """Not where the user has said how far to go, nor for an algorithm with its own aim or rule."""
        is_told = self.clock.is_limit_set or self.settings.max_iter or not self.settings.tol
        if is_told or algorithm.seeks_marginals or algorithm.searches_itself:
            return None
        return CreepWatch(self.context.packed, self.incumbent, self.settings.tol, self.steps.total_work)

    def _only_creeps(self, report: Report) -> bool:
        relaxed_energy = self.relaxed.energy if self.relaxed and report.is_final_relaxation else np.inf
        return bool(self.creep_watch and self.creep_watch.is_over(self.steps.total_work, relaxed_energy))

    def _take_relaxed(self, report: Report, algorithm: Algorithm) -> None:
        point = report.relaxed
        if point and (algorithm.seeks_marginals or not self.relaxed or point.energy < self.relaxed.energy):
            self.relaxed = point

    def _ceiling_binds(self) -> bool:
        """Whether the bound shows that costs which were taken for "forbidden" cannot be avoided."""
        scale = self.context.packed.scale
        has_budget = self.steps.iteration < (self.settings.max_iter or math.inf) and not self.clock.expired()
        return has_budget and scale.ceiling < min(
            scale.largest, 8 * (self.incumbent.bound - scale.floor), 1e299
        )

    def _begin_with_higher_ceiling(self) -> Algorithm:
        packed, self.earlier_work = self.context.packed, self.rows[-1]["work"]
        packed = replace(packed, least_ceiling=min(packed.scale.ceiling * 2.0**25, 1e300))
        self.context = self.steps.context = replace(self.context, packed=packed)
        return self.begin(self.context, Start(packed))

    def _finish(self, status: Status) -> Status:
        if status != "stopped" and self.duals.best and self.steps.may_search and not self.searches_itself:
            self.steps.search.finish(self.duals.best, self.steps.work)
        self._try_floor()
        self.rows[-1] |= self._row()
        return "optimal" if self.incumbent.is_optimal() else status

    def _try_floor(self) -> None:
        """Where every term is at its least, zeros prove what rounding errors in other multipliers hide."""
        packed, incumbent = self.context.packed, self.incumbent
        if incumbent.energy <= packed.scale.floor and not incumbent.is_optimal():
            self.steps.take_bound(Report(packed, np.zeros(packed.n_multipliers)))

    def _check_without_algorithm(self) -> None:
        report = Report(self.context.packed, np.zeros(self.context.packed.n_multipliers))
        self.steps.take_bound(report)
        self.incumbent.offer(self.steps.search.round(DualPoint(self.duals.objective, report.multipliers)))
        self.rows.append(self._row() | {"work": self.duals.objective.work})

    def _best_relaxed(self) -> RelaxedPoint | None:
        """The solver's relaxed point, or the incumbent if that is a better one."""
        point, labels, graph = self.relaxed, self.incumbent.labels, self.context.packed.graph
        if point is None or labels is None or self.seeks_marginals or point.energy <= self.incumbent.energy:
            return point if point and (point.energy < np.inf or self.seeks_marginals) else None
        marginals = np.zeros(len(graph.unaries))
        marginals[graph.label_start[:-1] + labels] = 1.0
        return RelaxedPoint(self.incumbent.energy, marginals)

    def _row(self) -> dict[str, Any]:
        constant, point = self.model._constant, self._best_relaxed()
        return {
            "iteration": self.steps.iteration,
            "time": self.clock.elapsed(),
            # Rounding can lift a tight bound a hair above the energy that it bounds.
            "lower_bound": min(self.incumbent.bound, self.incumbent.energy) + constant,
            "primal": self.incumbent.energy + constant,
            "relaxed_primal": point.energy + constant if point else np.inf,
        }

    def _record(self, report: Report) -> bool:
        """Add a row to the history and show it to the observers; say whether one asks to stop."""
        row = self._row()
        work = self.steps.total_work if report.work is None else self.earlier_work + report.work
        self.rows.append(row | {"work": work} | report.columns)
        return bool(self.settings.observers) and asks_to_stop(
            self.settings, Progress(**row, labels=self._labels())
        )

    def _labels(self) -> np.ndarray:
        assert self.incumbent.labels is not None
        return self.model._decode(self.incumbent.labels)

    def result(self, status: Status) -> MAPResult:
        if not self.rows or self.duals.best is None:
            self._check_without_algorithm()
        elif status == "stopped":
            self.rows[-1] |= self._row()
        assert self.duals.best is not None
        packed, (objective, multipliers), point = self.context.packed, self.duals.best, self._best_relaxed()
        marginals = point.marginals[: len(packed.graph.unaries)] if point else None
        last_row = self.rows[-1]
        incumbent = self.incumbent
        gap = incumbent.energy - incumbent.whole_bound
        standing = Standing(last_row["primal"], gap, incumbent.proof, incumbent.is_exact())
        return MAPResult(
            labels=self._labels(),
            primal=float(last_row["primal"]),
            lower_bound=float(last_row["lower_bound"]),
            status=status,
            n_iter=self.steps.iteration,
            history=history_of(self.rows),
            relaxed_primal=float(last_row["relaxed_primal"]),
            marginals=None if marginals is None else self.model._decode_marginals(marginals),
            dual=Dual(multipliers, objective.relaxation.tightening, packed.structure),
            proof=incumbent.proof,
            message=explain(status, standing, self.advice),
        )
