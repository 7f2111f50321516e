"""PrimalDualMAP against HiGHS on the relaxation of a random grid, and its three schemes against each other.

Run ``python benchmarks/relaxation.py`` on an idle machine. HiGHS gets the same tolerance, and its
interior-point method runs without crossover.
"""

import argparse
import time
import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning, linprog
from sklearn.exceptions import ConvergenceWarning

from skmap import PrimalDualMAP
from skmap.datasets import make_random_grid
from skmap.problems import grid_edges, grid_model


def local_polytope(unaries, edges, tables):
    """The arguments of ``linprog``."""
    n_variables, n_labels = unaries.shape
    ones, eye = np.ones((1, n_labels)), sparse.eye_array(n_labels)
    ends = sparse.csr_array((np.ones(edges.size), (np.arange(edges.size), edges.ravel())))
    rows_and_columns = sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)])
    blocks = [
        [sparse.kron(sparse.eye_array(n_variables), ones), None],
        [-sparse.kron(ends, eye), sparse.kron(sparse.eye_array(len(edges)), rows_and_columns)],
    ]
    matrix = sparse.block_array(blocks, format="csc")
    matrix.eliminate_zeros()
    totals = 1.0 * (np.arange(matrix.shape[0]) < n_variables)
    return {"c": np.concatenate([unaries.ravel(), tables.ravel()]), "A_eq": matrix, "b_eq": totals}


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def compare_with_highs(side, tol, time_limit):
    rng, edges = np.random.default_rng(0), grid_edges((side, side))
    unaries, tables = rng.random((side * side, 4)), rng.random((len(edges), 4, 4))
    solver = PrimalDualMAP(tol=tol, polish=False, n_threads=1, random_state=0)
    solver.fit(grid_model(unaries.reshape(side, side, 4), tables))  # compiles
    _, own_seconds = timed(solver.fit, grid_model(unaries.reshape(side, side, 4), tables))
    print(f"{side}×{side} grid, 4 labels, tolerance {tol:g}, one thread")
    print(f"  PrimalDualMAP {own_seconds:8.2f} s   {solver.lower_bound_:.3f} to {solver.relaxed_primal_:.3f}")
    loose = {"primal_feasibility_tolerance": tol, "dual_feasibility_tolerance": tol, "time_limit": time_limit}
    methods = {"highs-ipm": {"ipm_optimality_tolerance": tol, "run_crossover": "off"}, "highs-ds": {}}
    program = local_polytope(unaries, edges, tables)
    for method, options in methods.items():
        solution, seconds = timed(linprog, **program, method=method, options=loose | options)
        outcome = solution.message if solution.fun is None else f"{solution.fun:.3f}"
        print(f"  {method:13} {seconds:8.2f} s   {seconds / own_seconds:.0f} times as long   {outcome}")


def compare_schemes(side, max_iter):
    model = make_random_grid(side, random_state=0)
    print(f"{side}×{side} grid: iterations until the relaxed gap is below each tolerance")
    for scheme in ("restarted", "plain", "simplex"):
        solver = PrimalDualMAP(scheme=scheme, tol=1e-6, max_iter=max_iter, polish=False, random_state=0)
        history = solver.fit(model).history_
        gaps = 1 - history["lower_bound"] / history["relaxed_primal"]
        reached = {tol: history["iteration"][gaps <= tol] for tol in (1e-3, 1e-4, 1e-6)}
        cells = [f"{tol:g}: {at[0] if len(at) else f'over {solver.n_iter_}'}" for tol, at in reached.items()]
        print(f"  {scheme:13}", "   ".join(cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=64, help="of the grid that HiGHS gets")
    parser.add_argument("--tol", type=float, default=1e-4)
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each of HiGHS's methods")
    arguments = parser.parse_args()
    # SciPy warns about the crossover option, which it hands to HiGHS as it is.
    warnings.simplefilter("ignore", OptimizeWarning)
    warnings.simplefilter("ignore", ConvergenceWarning)
    compare_with_highs(arguments.side, arguments.tol, arguments.time_limit)
    compare_schemes(side=32, max_iter=50_000)


if __name__ == "__main__":
    main()
