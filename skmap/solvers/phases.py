"""Several algorithms in a row, as one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from skmap.solvers.algorithm import Algorithm, Report


class Phase(NamedTuple):
    """It lasts until its algorithm stalls, or until ``is_over(report, iteration, bound)`` at a check."""

    name: str
    algorithm: Algorithm
    is_over: Callable[[Report, int, float], bool] = lambda *_: False
    is_final_relaxation: bool = False


class Phases(Algorithm):
    """Each algorithm counts its own iterations, and is made only once the one before has ended."""

    def __init__(self, phases: Iterator[Phase]) -> None:
        self._waiting = phases
        self._columns: dict[str, float | str] = {}
        self._report: Report | None = None
        self._begin_next()

    def step(self, n_iter: int) -> None:
        assert self.present is not None
        self.present.algorithm.step(n_iter)
        self._iteration += n_iter
        self._take_work()

    def report(self) -> Report:
        assert self.present is not None
        report = self._report = self.present.algorithm.report()
        self._columns = report.columns or self._columns
        return replace(report, columns=self._columns, is_final_relaxation=self.present.is_final_relaxation)

    def review(self, iteration: int, bound: float) -> bool:
        if self._has_ended(bound):
            self._begin_next()
        self._take_work()
        return self.present is None

    def stop(self) -> None:
        self.present: Phase | None = None

    def _has_ended(self, bound: float) -> bool:
        phase, report, self._report = self.present, self._report, None
        assert phase is not None
        assert report is not None
        has_stalled = phase.algorithm.review(self._iteration, bound)
        return phase.is_over(report, self._iteration, bound) or has_stalled

    def _begin_next(self) -> None:
        self.stop()  # frees its arrays before the next are made
        self.present, self._iteration = next(self._waiting, None), 0
        self._take_work()

    def _take_work(self) -> None:
        if self.present is not None:
            self.step_work, self.report_work = (
                self.present.algorithm.step_work,
                self.present.algorithm.report_work,
            )
