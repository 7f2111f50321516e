"""Solves one model or many, and shares the cores between them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import joblib

from skmap.model.graphical_model import GraphicalModel
from skmap.model.result import MAPResult
from skmap.solvers.algorithm import Algorithm, Context, Start
from skmap.solvers.loop import Interrupted, Settings, solve
from skmap.solvers.progress import ProgressBar


@functools.cache
def free_cores() -> int:
    return int(joblib.cpu_count())


def solve_all(
    models: Sequence[GraphicalModel],
    begin: Callable[[Context, Start], Algorithm],
    settings: Sequence[Settings],
    n_jobs: int | None,
    bar_title: str | None,
) -> list[MAPResult]:
    if len(models) == 1 and bar_title:
        with ProgressBar(bar_title, settings[0].max_iter) as bar:
            result = solve(models[0], begin, replace(settings[0], observers=(*settings[0].observers, bar)))
            bar.show(result.n_iter, result.lower_bound, result.primal, result.gap)
        return [result]
    if len(models) == 1:
        return [solve(models[0], begin, settings[0])]
    results: list[MAPResult] = []
    jobs = (joblib.delayed(solve)(model, begin, each) for model, each in zip(models, settings, strict=True))
    try:
        for result in joblib.Parallel(n_jobs, return_as="generator")(jobs):
            results.append(result)
    except Interrupted as interruption:
        raise Interrupted(results + interruption.results) from None
    return results
