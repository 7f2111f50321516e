"""The command ``solve``: makes the solver, and runs it on each file."""

import argparse
import re
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import skmap
from skmap.cli.errors import attempt, exit_status
from skmap.cli.inputs import reader
from skmap.cli.outputs import check_results, deliver

_SOLVER_OPTIONS = ("max_time", "max_iter", "tol", "n_threads", "random_state")
_POLL_SECONDS = 0.1


def solver_names() -> dict[str, str]:
    """Maps a name such as ``dual-ascent`` to that of its estimator."""
    stems = [name.removesuffix("MAP") for name in skmap.__all__ if name.endswith("MAP")]
    return {re.sub("(?<=[a-z])(?=[A-Z])", "-", stem).lower(): f"{stem}MAP" for stem in stems}


def solve(arguments: argparse.Namespace) -> int:
    """Find a labeling and a lower bound for each file."""
    from sklearn.exceptions import ConvergenceWarning

    from skmap.kernels.ctrl_c import DeferredCtrlC

    check_results(arguments)
    n_jobs = _count_jobs(arguments)
    read, make_solver = reader(arguments), _solver_maker(arguments, n_jobs)
    stop = threading.Event()
    warnings.simplefilter("ignore", ConvergenceWarning)  # each file's own line says the same

    def solve_file(file: str) -> None:
        start = time.perf_counter()
        model, _ = read(file)
        solver = make_solver()
        if n_jobs > 1:  # Ctrl-C reaches only the main thread
            solver.set_params(callback=lambda _: stop.is_set())
        try:
            solver.fit(model)
        except KeyboardInterrupt:
            if hasattr(solver, "results_"):
                deliver(arguments, file, model, solver.results_[0], time.perf_counter() - start)
            raise
        deliver(arguments, file, model, solver.results_[0], time.perf_counter() - start)

    if n_jobs == 1:
        return exit_status([attempt(solve_file, file) for file in arguments.files])
    with ThreadPoolExecutor(n_jobs) as pool:
        try:
            with DeferredCtrlC():  # the pool would not wait for a thread whose start was interrupted
                jobs = [pool.submit(attempt, solve_file, file) for file in arguments.files]
            while wait(jobs, _POLL_SECONDS).not_done:  # an endless wait would block Ctrl-C on Windows
                pass
            return exit_status([job.result() for job in jobs])
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # first, or a stopped fit makes room for another
            stop.set()


def _count_jobs(arguments: argparse.Namespace) -> int:
    from joblib import effective_n_jobs

    return min(effective_n_jobs(arguments.jobs), len(arguments.files))


def _solver_maker(arguments: argparse.Namespace, n_jobs: int) -> Callable[[], Any]:
    from joblib import cpu_count

    from skmap.solvers.parameters import COMMON, check_parameters

    solvers = solver_names()
    name = solvers.get(arguments.solver.lower().replace("_", "-"), arguments.solver)
    if name not in solvers.values():
        raise ValueError(f"there is no solver {arguments.solver!r}; choose from {', '.join(solvers)}")
    parameters = {
        "verbose": arguments.verbose,
        "n_threads": max(cpu_count() // n_jobs, 1) if n_jobs > 1 else None,
    }
    parameters |= {key: value for key in _SOLVER_OPTIONS if (value := getattr(arguments, key)) is not None}
    parameters |= dict(arguments.param)

    def make_solver() -> Any:
        return getattr(skmap, name)().set_params(**parameters)

    solver = make_solver()
    check_parameters(solver, COMMON | solver._allowed)  # once, and before any file is read
    return make_solver
