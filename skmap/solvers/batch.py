"""Solves one model or many, in this process or through joblib."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import joblib
from joblib.parallel import get_active_backend

from skmap.dual.points import Start
from skmap.model.base import BaseModel
from skmap.model.result import MAPResult, Progress
from skmap.solvers.algorithm import Algorithm, Context
from skmap.solvers.compilation import compiling_in_turns
from skmap.solvers.loop import Interrupted, Settings, solve

Begin = Callable[[Context, Start], Algorithm]


class Job(NamedTuple):
    model: BaseModel
    settings: Settings
    place: int | None  # in the user's list, if that has several models


class Watcher(Protocol):
    """Follows a fit from the calling process. It sees the checks only if there is just one model."""

    def on_check(self, progress: Progress) -> bool | None: ...

    def on_result(self, result: MAPResult) -> None: ...


def count_workers(n_jobs: int | None, n_models: int) -> int:
    return min(joblib.effective_n_jobs(n_jobs), n_models) if n_models > 1 else 1


def solve_all(jobs: list[Job], begin: Begin, n_workers: int, watchers: Sequence[Watcher]) -> list[MAPResult]:
    """On Ctrl-C, raise `Interrupted` with the results for the first models, as far as they have any."""
    if len(jobs) == 1 and watchers:
        settings = jobs[0].settings
        observers = (*settings.observers, *(watcher.on_check for watcher in watchers))
        jobs = [jobs[0]._replace(settings=replace(settings, observers=observers))]
    results: list[MAPResult] = []
    try:
        for result in _results(jobs, begin, n_workers):
            results.append(result)
            for watcher in watchers:
                watcher.on_result(result)
    except KeyboardInterrupt as interruption:
        raise Interrupted(results + getattr(interruption, "results", [])) from None
    return results


def _results(jobs: list[Job], begin: Begin, n_workers: int) -> Iterable[MAPResult]:
    if n_workers == 1:
        return (_run(job, begin) for job in jobs)
    streams = get_active_backend()[0].supports_return_generator
    parallel = joblib.Parallel(n_workers, return_as="generator" if streams else "list")
    return parallel(joblib.delayed(_run_in_worker)(job, begin) for job in jobs)


def _run_in_worker(job: Job, begin: Begin) -> MAPResult:
    try:
        return _run(job, begin)
    except Interrupted:
        # This may overtake the results of earlier models, so its own result would land in their place.
        raise KeyboardInterrupt from None


def _run(job: Job, begin: Begin) -> MAPResult:
    try:
        with compiling_in_turns():
            return solve(job.model, begin, job.settings)
    except Exception as error:
        if job.place is None:
            raise
        culprit = f"model {job.place} of X, {job.model!r}"
        if type(error) is ValueError:
            raise ValueError(f"{culprit}: {error}") from error
        error.add_note(f"Raised while solving {culprit}.")
        raise
