"""Graph matching beside pylibmgm, if that is installed, and the memory of a large sparse matching.

Run ``python benchmarks/matching.py`` for generated instances, or name ``.dd`` files. Times are in
seconds, and leave out reading and compiling. "found" is when ``AutoMAP`` first had the labeling that
it ends with; the rest of its time goes into the bound and the proof.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import skmap
from skmap.datasets import make_matching

try:
    import pylibmgm
except ImportError:
    pylibmgm = None


def generated():
    for seed, n_points in enumerate((20, 30, 40)):
        yield f"dense {n_points}", make_matching(n_points, random_state=seed)[0]
        yield f"dense {n_points} + 5", make_matching(n_points, n_outliers=5, random_state=seed)[0]
    for n_points, noise in ((200, 0.2), (500, 0.3)):
        yield f"sparse {n_points}", make_matching(n_points, n_candidates=10, noise=noise, random_state=0)[0]


def run_skmap(model, max_time):
    """The solver, and the seconds until it had its labeling and until it ended."""
    start = time.perf_counter()
    solver = skmap.AutoMAP(max_time=max_time, random_state=0).fit(model)
    total, history = time.perf_counter() - start, solver.history_
    found = history["time"][history["primal"] <= solver.primal_][0]
    return solver, total - (history["time"][-1] - found), total


def run_peer(model):
    """The energy of pylibmgm's labeling and its time, with its default settings."""
    if pylibmgm is None:
        return np.nan, np.nan
    with tempfile.TemporaryDirectory() as folder:
        skmap.write_model(model, Path(folder) / "model.dd")
        problem = pylibmgm.io.parse_dd_file_gm(Path(folder) / "model.dd")
    start = time.perf_counter()
    solution = pylibmgm.solver.solve_gm(problem)
    seconds = time.perf_counter() - start
    return model.energy(solution.labeling()), seconds


def compare(instances, max_time):
    print(f"{'':22}{'energy':>11}{'gap':>9}{'found':>8}{'total':>8}{'pylibmgm':>11}{'time':>8}")
    rows = []
    for name, model in instances:
        run_skmap(model, min(max_time or np.inf, 0.3))  # compiles what this model needs
        solver, found, total = run_skmap(model, max_time)
        energy, seconds = run_peer(model)
        is_behind = solver.primal_ > energy + 1e-6 * abs(energy)
        rows.append((found, total, seconds, solver.status_ == "optimal", is_behind))
        figures = (
            f"{solver.primal_:11.4f}{solver.gap_:9.4f}{found:8.3f}{total:8.3f}{energy:11.4f}{seconds:8.3f}"
        )
        print(f"{name[:22]:22}{figures}", flush=True)
    found, total, seconds, proved, behind = np.transpose(rows)
    print(f"proved optimal: {proved.sum():.0f} of {len(rows)}")
    if pylibmgm is not None:
        ratios = np.median([found, total], axis=1) / np.median(seconds)
        print(f"behind pylibmgm: {behind.sum():.0f}")
        print(f"median time over pylibmgm's: {ratios[0]:.2f} to the labeling, {ratios[1]:.2f} in all")


def measure_memory():
    model = make_matching(2000, n_candidates=5, n_neighbors=20, noise=0.3, random_state=0)[0]
    solver = skmap.DualAscentMAP(tighten=True, max_time=5, n_threads=1, random_state=0).fit(model)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{model}: gap {solver.gap_ / abs(solver.primal_):.2%}, process peak {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--max-time", type=float, help="seconds for skmap, per instance; no limit by default")
    parser.add_argument("--memory", action="store_true", help="only measure the large matching")
    options = parser.parse_args()
    if options.memory:
        measure_memory()
    else:
        run_skmap(make_matching(15, n_outliers=5, noise=0.6, random_state=0)[0], None)  # compiles
        named = ((path.name, skmap.read_model(path)) for path in options.files)
        compare(named if options.files else generated(), options.max_time)
