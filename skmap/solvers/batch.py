"""Solves one model or many, in this process or through joblib."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import joblib
from joblib.parallel import get_active_backend

from skmap.dual.points import Start
from skmap.kernels.clock import Clock
from skmap.model.base import BaseModel
from skmap.model.result import MAPResult, Progress
from skmap.solvers.algorithm import Algorithm, Context
from skmap.solvers.compilation import compiling_in_turns
from skmap.solvers.loop import Interrupted, Settings, solve
from skmap.solvers.shortcuts import Timed, cut_result, thin_result, thin_solutions


class Method(NamedTuple):
    begin: Callable[[Context, Start], Algorithm]
    takes_shortcuts: bool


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


def solve_all(
    jobs: list[Job], method: Method, n_workers: int, watchers: Sequence[Watcher]
) -> list[MAPResult]:
    """On Ctrl-C, raise `Interrupted` with the results for the first models, as far as they have any."""
    if len(jobs) == 1 and watchers:
        settings = jobs[0].settings
        observers = (*settings.observers, *(watcher.on_check for watcher in watchers))
        jobs = [jobs[0]._replace(settings=replace(settings, observers=observers))]
    results: list[MAPResult] = []
    try:
        for result in _results(jobs, method, n_workers):
            results.append(result)
            for watcher in watchers:
                watcher.on_result(result)
    except KeyboardInterrupt as interruption:
        raise Interrupted(results + getattr(interruption, "results", [])) from None
    return results


def _results(jobs: list[Job], method: Method, n_workers: int) -> Iterator[MAPResult]:
    """Thin models are solved here and together, in less time than sending one to a worker would take."""
    thin: Iterable[Timed | None] = [None] * len(jobs)
    if method.takes_shortcuts:
        thin = thin_solutions([job.model for job in jobs])
    if n_workers == 1:
        for job, found in zip(jobs, thin, strict=True):
            yield thin_result(job.model, job.settings, *found) if found else _run(job, method)
        return
    thin = list(thin)
    others = iter(
        _in_workers([job for job, found in zip(jobs, thin, strict=True) if not found], method, n_workers)
    )
    for job, found in zip(jobs, thin, strict=True):
        yield thin_result(job.model, job.settings, *found) if found else next(others)
    next(others, None)  # joblib warns of a generator that is dropped before its end


def _in_workers(jobs: list[Job], method: Method, n_workers: int) -> Iterable[MAPResult]:
    if not jobs:
        return []
    streams = get_active_backend()[0].supports_return_generator
    parallel = joblib.Parallel(n_workers, return_as="generator" if streams else "list")
    return parallel(joblib.delayed(_run_in_worker)(job, method) for job in jobs)


def _run_in_worker(job: Job, method: Method) -> MAPResult:
    try:
        return _run(job, method)
    except Interrupted:
        # This may overtake the results of earlier models, so its own result would land in their place.
        raise KeyboardInterrupt from None


def _solve(model: BaseModel, method: Method, settings: Settings) -> MAPResult:
    if method.takes_shortcuts:
        clock = Clock(settings.max_time)
        if result := cut_result(model, settings, clock):
            return result
        if settings.max_time is not None:
            settings = replace(settings, max_time=max(clock.remaining(), 0.0))
    return solve(model, method.begin, settings)


def _run(job: Job, method: Method) -> MAPResult:
    try:
        with compiling_in_turns():
            return _solve(job.model, method, job.settings)
    except Exception as error:
        if job.place is None:
            raise
        culprit = f"model {job.place} of X, {job.model!r}"
        if type(error) is ValueError:
            raise ValueError(f"{culprit}: {error}") from error
        error.add_note(f"Raised while solving {culprit}.")
        raise
