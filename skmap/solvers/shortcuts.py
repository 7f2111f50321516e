"""Answers the everyday models exactly, without the set-up that the fit loop needs for the others."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skmap.exact.binary.cut import Cut, is_binary_pairwise
from skmap.exact.solution import Solution
from skmap.exact.thin.solving import solve_thin
from skmap.kernels.clock import Clock
from skmap.kernels.ctrl_c import DeferredCtrlC
from skmap.kernels.threads import Threads
from skmap.model.base import BaseModel
from skmap.model.result import MAPResult, Progress, Status
from skmap.solvers.explanation import Standing, explain
from skmap.solvers.loop import Interrupted, Settings, asks_to_stop, history_of

Timed = tuple[Solution, float]  # with the seconds that it took

_MODELS_PER_CALL = 128
_WORK_BEFORE_CHECK = 30  # in checks; after the first, a flow has one whenever its work has doubled


def thin_solutions(models: Sequence[BaseModel]) -> Iterator[Timed | None]:
    """The solution of each model that is small and thin. Those of one call share its time."""
    for start in range(0, len(models), _MODELS_PER_CALL):
        clock = Clock()
        solutions = solve_thin(models[start : start + _MODELS_PER_CALL])
        seconds = clock.elapsed() / len(solutions)
        yield from (solution and (solution, seconds) for solution in solutions)


def thin_result(model: BaseModel, settings: Settings, solution: Solution, seconds: float) -> MAPResult:
    # A proof that `verify` can check is preferred to one that it cannot.
    if solution.proof != "dual" and solution.energy < np.inf and is_binary_pairwise(model):
        cut = Cut.of(model, None, Threads())
        if cut and (by_flow := cut.solve()):
            solution = solution._replace(dual=by_flow.dual, proof="dual")
    status: Status = "optimal" if solution.energy + model._constant < np.inf else "infeasible"
    return _Checks(model, settings, "exact").result(status, solution, seconds)


def cut_result(model: BaseModel, settings: Settings, clock: Clock) -> MAPResult | None:
    """None unless the model is submodular and feasible, and its costs leave the flow enough digits."""
    if model._constant == np.inf or not is_binary_pairwise(model):
        return None
    with Threads(settings.n_threads) as threads:
        cut = Cut.of(model, settings.previous.dual if settings.previous else None, threads)
        return _CutFit(cut, model, settings, clock).run() if cut else None


class _Checks:
    """The history of one fit, and its result."""

    def __init__(self, model: BaseModel, settings: Settings, phase: str) -> None:
        self._model, self._settings, self._phase = model, settings, phase
        self._rows: list[dict[str, Any]] = []

    def add(self, labels: np.ndarray, energy: float, bound: float, work: float, seconds: float) -> bool:
        """Record a check before the last; say whether an observer asks to stop."""
        self._record(energy, bound, work, seconds)
        return self._notify(labels)

    @property
    def is_next_the_last(self) -> bool:
        return len(self._rows) + 1 == self._settings.max_iter

    def result(self, status: Status, solution: Solution, seconds: float) -> MAPResult:
        row = self._record(solution.energy, solution.bound, solution.work, seconds)
        standing = Standing(row["primal"], solution.energy - solution.bound, solution.proof, True)
        result = MAPResult(
            labels=self._model._decode(solution.labels),
            primal=row["primal"],
            lower_bound=row["lower_bound"],
            status=status,
            n_iter=len(self._rows),
            history=history_of(self._rows),
            relaxed_primal=np.inf,
            marginals=None,
            dual=solution.dual,
            proof=solution.proof,
            message=explain(status, standing),
        )
        try:
            if status != "stopped":
                self._notify(solution.labels)
        except KeyboardInterrupt:
            raise Interrupted(
                [replace(result, status="stopped", message=explain("stopped", standing))]
            ) from None
        return result

    def _record(self, energy: float, bound: float, work: float, seconds: float) -> dict[str, Any]:
        constant = self._model._constant
        row = {
            "iteration": len(self._rows) + 1,
            "time": seconds,
            "lower_bound": bound + constant,
            "primal": energy + constant,
            "relaxed_primal": np.inf,
            "work": work,
            "phase": self._phase,
        }
        self._rows.append(row)
        return row

    def _notify(self, labels: np.ndarray) -> bool:
        if not self._settings.observers:
            return False
        values = {name: value for name, value in self._rows[-1].items() if name not in ("work", "phase")}
        return asks_to_stop(self._settings, Progress(**values, labels=self._model._decode(labels)))


class _CutFit:
    """Any flow gives a labeling and a bound, so a limit, a callback or Ctrl-C can end it between rounds."""

    def __init__(self, cut: Cut, model: BaseModel, settings: Settings, clock: Clock) -> None:
        self._cut, self._checks, self._clock = cut, _Checks(model, settings, "cut"), clock
        self._model, self._previous = model, settings.previous
        self._ending: Status | None = None
        self._is_interrupted = False
        self._check_due = _WORK_BEFORE_CHECK * cut.check_work

    def run(self) -> MAPResult | None:
        solution = None
        try:
            with DeferredCtrlC() as ctrl_c:
                solution = self._cut.solve(lambda: self._must_stop(ctrl_c.is_pending))
        except KeyboardInterrupt:
            self._is_interrupted = True
        if self._is_interrupted:
            raise Interrupted(
                [self._checks.result("stopped", solution, self._clock.elapsed())] if solution else []
            )
        if solution is None:
            return None
        status = self._ending if self._ending and not self._cut.is_closed(solution) else "optimal"
        return self._checks.result(status, solution, self._clock.elapsed())

    def _must_stop(self, is_interrupted: bool) -> bool:
        is_late = self._clock.expired()
        if not (is_interrupted or is_late or self._cut.work >= self._check_due):
            return False
        self._recall_labels()
        if is_interrupted or is_late:
            self._ending = "stopped" if is_interrupted else "max_time"
        else:
            self._check_due = 2 * self._cut.work
            self._ending = "max_iter" if self._checks.is_next_the_last else self._check()
        return self._ending is not None

    def _recall_labels(self) -> None:
        """A warm start's labeling matters only before the flow is complete."""
        previous, self._previous = self._previous, None
        with contextlib.suppress(ValueError):  # it may be another model's
            if previous and (labels := self._model._encode(previous.labels)) is not None:
                self._cut.offer(labels.astype(np.int8))

    def _check(self) -> Status | None:
        try:
            is_stopped = self._checks.add(*self._cut.progress(), self._cut.work, self._clock.elapsed())
        except KeyboardInterrupt:  # raised by a callback
            is_stopped = self._is_interrupted = True
        return "stopped" if is_stopped else None
