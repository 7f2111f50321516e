"""What the benchmarks share: options, Markdown tables, plots, instances and timers."""

import argparse
import importlib.util
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import skmap
from skmap.problems import grid_edges

warnings.simplefilter("ignore", ConvergenceWarning)


def option_parser(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small instances, whose figures mean little")
    parser.add_argument("--out", type=Path, help="a folder for the plots")
    return parser


def is_installed(module):
    return importlib.util.find_spec(module) is not None


def print_header(caption, *columns):
    print(f"\n{caption}\n")
    print_row(*columns)
    print_row("---", *["---:"] * (len(columns) - 1))


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def mark_best(values, best):
    """Table cells, with the values that print like the best one in bold."""
    top = f"{best(values):.7g}"
    return [f"**{text}**" if text == top else text for text in (f"{value:.7g}" for value in values)]


def save_plots(folder, name, panels, draw):
    """Call ``draw(ax, content)`` for each title and content of ``panels``, and print a link."""
    if folder is None or not panels or not is_installed("matplotlib"):
        return
    from matplotlib.figure import Figure

    n_columns = min(len(panels), 3)
    n_rows = -(-len(panels) // n_columns)
    figure = Figure(figsize=(4.6 * n_columns, 3.3 * n_rows), layout="constrained")
    for place, (title, content) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(n_rows, n_columns, place, title=title)
        draw(ax, content)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png")
    print(f"\n![Convergence]({name}.png)")


def draw_shortfalls(ax, curves):
    """Each curve is times and bounds. Draw how far each is below the best, which itself has no height."""
    best = max(bounds[-1] for _, bounds in curves.values())
    for name, (times, bounds) in curves.items():
        ax.plot(times, np.where(bounds < best, best - bounds, np.nan), ".-", markersize=3, label=name)
    ax.set(xlabel="seconds", ylabel="below the best bound", yscale="log")
    ax.legend(fontsize="small")


def bound_curve(solver):
    return solver.history_["time"], solver.history_["lower_bound"]


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def least_time(function, runs=3):
    """The last result, and the least seconds."""
    times = []
    for _ in range(runs):
        result, seconds = timed(function)
        times.append(seconds)
    return result, min(times)


def peak_bytes():
    import resource  # which Windows lacks

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def warm_up(solvers, model):
    """A solver's first fit imports modules, which would count against its time."""
    for solver in solvers:
        clone(solver).set_params(max_time=0.5).fit(model)


@dataclass
class Pairwise:
    """A table per edge, or else ``weights * min(|a - b|, truncation)``. Edges begin at their lower end."""

    unaries: np.ndarray
    edges: np.ndarray
    tables: np.ndarray | None = None
    weights: np.ndarray | None = None
    truncation: int = 1

    def model(self):
        """A new one each time, because a model keeps its packed arrays."""
        model = skmap.GraphicalModel(self.unaries.shape[1], len(self.unaries))
        model.add_unaries(self.unaries)
        costs = skmap.TruncatedLinear(self.truncation) if self.tables is None else self.tables
        model.add_pairwise(self.edges, costs, self.weights)
        return model

    def least_traffic(self):
        """Bytes per iteration. Two sweeps read all costs and rewrite all messages; momentum reads a copy."""
        n_costs = self.unaries.size + (self.weights if self.tables is None else self.tables).size
        return 4 * (2 * n_costs + (2 * 2 + 1) * len(self.edges) * self.unaries.shape[1])


def stereo_like(height, width, n_labels=16):
    """Noisy whole costs around patches of constant depth, made without large temporary arrays."""
    rng = np.random.default_rng(0)
    patches = rng.integers(n_labels, size=(height // 24 + 1, width // 24 + 1))
    depth = patches[np.arange(height)[:, None] // 24, np.arange(width) // 24].ravel()
    unaries = np.empty((height * width, n_labels))
    for label in range(n_labels):
        unaries[:, label] = 4 * np.minimum(np.abs(depth - label), 3) + rng.integers(60, size=len(depth))
    edges = grid_edges((height, width))
    return Pairwise(unaries, edges, weights=10.0 * rng.integers(1, 3, len(edges)), truncation=2)


def iteration_seconds(model, n_threads, n_iter=10):
    """The time of a forward and a backward sweep of dual ascent, without the fit loop's checks."""
    seconds = []

    class Timed(skmap.DualAscentMAP):
        def _begin(self, context, start):
            algorithm = super()._begin(context, start)
            algorithm.step(2)
            seconds.extend(timed(algorithm.step, n_iter)[1] / n_iter for _ in range(3))
            return algorithm

    Timed(max_iter=1, polish=False, n_threads=n_threads).fit(model)
    return min(seconds)


def copy_bandwidth():
    """Bytes read plus bytes written per second, as one thread copies an array that no cache holds."""
    source = np.ones(2**25)
    target = source.copy()
    return 2 * source.nbytes / min(timed(np.copyto, target, source)[1] for _ in range(5))
