"""How much ``n_jobs`` speeds up a batch, and what a fit of a small model costs beyond its iterations.

Run ``python benchmarks/parallel.py`` on an idle machine.
"""

import argparse
import time
import warnings

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import skmap
from skmap.problems import grid_model
from skmap.problems.grid import grid_edges


def random_grid(seed, shape, n_labels):
    rng = np.random.default_rng(seed)
    tables = rng.random((len(grid_edges(shape)), n_labels, n_labels))
    return grid_model(rng.random((*shape, n_labels)), tables)


def timed_fit(solver, X, clock=time.perf_counter):
    start = clock()
    solver.fit(X)
    return clock() - start


def iterations_lasting(seconds, solver, model):
    """The ``max_iter`` at which a fit takes about that long."""
    solver, max_iter = clone(solver), 20
    solver.set_params(max_iter=max_iter).fit(model)
    for _ in range(5):
        max_iter = max(round(max_iter * seconds / timed_fit(solver.set_params(max_iter=max_iter), model)), 1)
    return max_iter


def measure_batch(solver, n_models, n_jobs, repeats):
    def batch():
        # New each time, because a model keeps its packed arrays, which only this process would reuse.
        return [random_grid(seed, (50, 50), 6) for seed in range(n_models)]

    one_core = clone(solver).set_params(n_threads=1, tol=0)
    one_core.set_params(max_iter=iterations_lasting(0.25, one_core, batch()[0]))
    several = clone(one_core).set_params(n_jobs=n_jobs, n_threads=None)
    first = timed_fit(several, batch())
    times = [(timed_fit(one_core, batch()), timed_fit(several, batch())) for _ in range(repeats)]
    alone, together = np.median(times, axis=0)
    identical = all(
        np.array_equal(getattr(one_core, name), getattr(several, name))
        for name in ("labels_", "primal_", "lower_bound_", "n_iter_")
    )
    print(f"{n_models} models of {alone / n_models:.2f} s each; median of {repeats}")
    print(f"  one core  {alone:6.2f} s")
    print(f"  n_jobs={n_jobs}  {together:6.2f} s  {alone / together:.2f}x")
    print(
        f"  n_jobs={n_jobs}  {first:6.2f} s  {alone / first:.2f}x  the first time, which starts the workers"
    )
    print(f"  identical results: {identical}")
    return identical


def fit_and_step_seconds(solver, model):
    """The processor time of a fit, and the part of it that goes into iterations."""
    solver, steps = clone(solver), []
    begin = solver._begin

    def begin_timed(context, start):
        algorithm = begin(context, start)
        step = algorithm.step

        def step_timed(n_iter):
            before = time.process_time()
            step(n_iter)
            steps.append(time.process_time() - before)

        algorithm.step = step_timed
        return algorithm

    solver._begin = begin_timed
    return timed_fit(solver, model, time.process_time), sum(steps)


def measure_small_fits(solver, n_models):
    """Beyond its iterations a fit packs, starts, checks, rounds, polishes and reports."""
    print(f"Models of 50 variables with 3 labels; median processor time of {n_models} fits")
    for polish in (True, False):
        variant = clone(solver).set_params(polish=polish)
        models = (random_grid(seed, (5, 10), 3) for seed in range(n_models))
        whole, steps = 1e3 * np.transpose([fit_and_step_seconds(variant, model) for model in models])
        total, beyond = np.median(whole), np.median(whole - steps)
        print(f"  polish={polish!s:5}  {total:.2f} ms, of which {beyond:.2f} ms beyond the iterations")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--solver", default="DualAscentMAP")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--models", type=int, default=32, help="in the batch; 0 skips it")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    solver = getattr(skmap, arguments.solver)(random_state=0)
    print(f"skmap {skmap.__version__}, {arguments.solver}, {joblib.cpu_count()} cores")
    measure_small_fits(solver, 200)
    if arguments.models and not measure_batch(solver, arguments.models, arguments.jobs, arguments.repeats):
        raise SystemExit("The results depend on n_jobs.")


if __name__ == "__main__":
    main()
