"""DualAscentMAP beside plain scalar TRW-S, the machine's memory bandwidth, and gco-wrapper's graph cuts.

Run ``python benchmarks/dual_ascent.py`` on an idle machine.
"""

from pathlib import Path

import joblib
import numpy as np
import scalar_trws
from common import (
    Pairwise,
    bound_curve,
    copy_bandwidth,
    draw_shortfalls,
    is_installed,
    iteration_seconds,
    mark_best,
    option_parser,
    print_header,
    print_row,
    save_plots,
    stereo_like,
    timed,
    warm_up,
)
from scipy.stats import gmean

import skmap
from skmap.problems import grid_edges

BASELINE_ITERATIONS, MOST_ITERATIONS = 50, 1000


def random_tables(edges, n_labels):
    rng = np.random.default_rng(0)
    unaries = rng.random((edges.max() + 1, n_labels))
    return Pairwise(unaries, edges, tables=rng.random((len(edges), n_labels, n_labels)))


def sparse_edges(n_variables, mean_degree):
    ends = np.random.default_rng(1).integers(n_variables, size=(n_variables * mean_degree // 2, 2))
    return np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]]), axis=0)


def motorcycle(shrink):
    """scikit-image's stereo pair, or None unless it is on disk: nothing is downloaded."""
    if not is_installed("skimage"):
        return None
    from skimage import data, io, transform

    paths = [Path(data.__file__).with_name(f"motorcycle_{side}.png") for side in ("left", "right")]
    if not all(path.exists() for path in paths):
        return None
    left, right = (transform.downscale_local_mean(io.imread(p)[..., :3], (shrink, shrink, 1)) for p in paths)
    height, width, _ = left.shape
    n_labels = 64 // shrink
    unaries = np.full((height, width, n_labels), 60.0)
    for shift in range(n_labels):
        difference = np.abs(left[:, shift:] - right[:, : width - shift]).sum(axis=-1)
        unaries[:, shift:, shift] = np.minimum(difference.round(), 60)
    edges, pixels = grid_edges((height, width)), left.reshape(-1, 3)
    is_flat = np.abs(pixels[edges[:, 0]] - pixels[edges[:, 1]]).sum(axis=-1) < 24
    return Pairwise(unaries.reshape(-1, n_labels), edges, weights=np.where(is_flat, 30.0, 10.0))


def instances(quick):
    shrink = 4 if quick else 1
    side, n_nodes = 256 // shrink, 30_000 // shrink**2
    problems = {
        "stereo-like grid": stereo_like(288 // shrink, 384 // shrink),
        "motorcycle pair": motorcycle(8 if quick else 3),
        "table grid, 4 labels": random_tables(grid_edges((side, side)), 4),
        "table grid, 7 labels": random_tables(grid_edges((3 * side // 4, 3 * side // 4)), 7),
        "sparse graph": random_tables(sparse_edges(n_nodes, 6), 5),
        "clique, 21 labels": random_tables(np.transpose(np.triu_indices(100 // shrink, 1)), 21),
        "clique, 64 labels": random_tables(np.transpose(np.triu_indices(40 // shrink, 1)), 64),
    }
    return {name: problem for name, problem in problems.items() if problem is not None}


def ascent(**parameters):
    return skmap.DualAscentMAP(tol=0, polish=False, random_state=0, **parameters)


def race(problem, target):
    """A fit that stops at ``target``, and the seconds of such a fit on one thread and on all."""
    probe = ascent(max_iter=MOST_ITERATIONS, callback=lambda progress: progress.lower_bound >= target)
    if probe.fit(problem.model()).lower_bound_ < target:
        return probe, np.array([np.inf, np.inf])
    seconds = []
    for n_threads in (1, None):
        solver = ascent(max_iter=probe.n_iter_, n_threads=n_threads)
        seconds.append(min(timed(solver.fit, problem.model())[1] for _ in range(2)))
        assert solver.lower_bound_ >= target
    return solver, np.array(seconds)


def compare_with_baseline(problems, out):
    print_header(
        f"Seconds for a whole `DualAscentMAP` fit to reach the bound of {BASELINE_ITERATIONS} iterations of "
        f"scalar TRW-S, and the speed-up. Below 1× is a loss; 0× means not in {MOST_ITERATIONS} iterations.",
        *("instance", "variables × labels", "baseline", "iterations"),
        *("1 thread", "speed-up", f"{joblib.cpu_count()} threads", "speed-up"),
    )
    ratios, panels = [], {}
    for name, problem in problems.items():
        times, bounds = min(
            (scalar_trws.run(problem, BASELINE_ITERATIONS) for _ in range(2)), key=lambda run: run[0, -1]
        )
        fit, seconds = race(problem, bounds[-1] - 1e-6 * abs(bounds[-1]))
        ratios.append(times[-1] / seconds)
        cells = [cell for own in seconds for cell in (f"{own:.3f}", f"{times[-1] / own:.1f}×")]
        print_row(name, "{:,} × {}".format(*problem.unaries.shape), f"{times[-1]:.3f}", fit.n_iter_, *cells)
        panels[name] = {"scalar TRW-S": (times, bounds), "DualAscentMAP": bound_curve(fit)}
    alone, together = gmean(ratios)
    print_row("geometric mean", "", "", "", "", f"{alone:.1f}×", "", f"{together:.1f}×")
    save_plots(out, "dual_ascent", panels, draw_shortfalls)


def compare_with_bandwidth(problems):
    bandwidth = copy_bandwidth()
    print_header(
        f"The sweeps alone, on one thread. Copying memory moves {bandwidth / 1e9:.1f} GB/s. Traffic counts "
        "costs and messages, without indices or padding; a small model may stay in cache.",
        *("instance", "ms per iteration", "MB per iteration", "GB/s", "share of copying"),
    )
    for name, problem in problems.items():
        seconds, traffic = iteration_seconds(problem.model(), n_threads=1), problem.least_traffic()
        rate = traffic / seconds
        cells = f"{1e3 * seconds:.2f}", f"{traffic / 1e6:.0f}", f"{rate / 1e9:.1f}", f"{rate / bandwidth:.0%}"
        print_row(name, *cells)


def expand(problem):
    """The labeling of alpha-expansion, run until no move gains, and its seconds."""
    import gco

    table = skmap.TruncatedLinear(problem.truncation).table(problem.unaries.shape[1])
    arrays = [array.astype(np.int32) for array in (problem.edges, problem.weights, problem.unaries, table)]
    return timed(gco.cut_general_graph, *arrays, down_weight_factor=1)


def compare_with_graph_cuts(problems, max_time):
    if not is_installed("gco"):
        print("\ngco-wrapper is not installed, so graph cuts are left out.")
        return
    solvers = [kind(max_time=max_time, random_state=0) for kind in (skmap.DualAscentMAP, skmap.AutoMAP)]
    warm_up(solvers, stereo_like(48, 48).model())
    print_header(
        f"Beside gco-wrapper's alpha-expansion, which uses one thread; skmap has `max_time={max_time}` and "
        'all cores. "Level" is the time at which its energy was first as low as that of graph cuts.',
        *("instance", "solver", "energy", "lower bound", "seconds", "level"),
    )
    for name, problem in problems.items():
        if problem.tables is not None:
            continue
        labels, seconds = expand(problem)
        energy = problem.model().energy(labels)
        energies = mark_best([energy, *(solver.fit(problem.model()).primal_ for solver in solvers)], min)
        print_row(name, "graph cuts", energies[0], "", f"{seconds:.2f}", "")
        for solver, cell in zip(solvers, energies[1:], strict=True):
            times = solver.history_["time"]
            level = times[solver.history_["primal"] <= energy]
            cells = (
                f"{solver.lower_bound_:.1f}",
                f"{times[-1]:.2f}",
                f"{level[0]:.2f}" if len(level) else "never",
            )
            print_row("", type(solver).__name__, cell, *cells)


def main():
    options = option_parser(__doc__).parse_args()
    problems = instances(options.quick)
    compare_with_baseline(problems, options.out)
    compare_with_bandwidth(problems)
    compare_with_graph_cuts(problems, max_time=0.5 if options.quick else 4)


if __name__ == "__main__":
    main()
