"""Multicut beside bioimage-cpp's greedy contraction and Kernighan-Lin, if that package is installed.

Run ``python benchmarks/multicut.py`` for generated instances, or name files. "Level" is the time at
which skmap's energy was first as low as the peer's; the rest of its time goes into a better partition
and the bound. Building the model or the graph counts on both sides.
``--spin-glass`` measures ``tighten=True`` on grids instead.
"""

import argparse
import time

import numpy as np

import skmap
from skmap.datasets import make_multicut
from skmap.problems import grid_model, multicut_model
from skmap.problems.grid import grid_edges

try:
    from bioimage_cpp import graph as peer
except ImportError:
    peer = None

GENERATED = {
    "1,000 nodes": {"n_nodes": 1000, "n_clusters": 30, "noise": 1.0},
    "20,000 nodes": {"n_nodes": 20_000, "n_clusters": 400, "noise": 1.0},
    "5,000 nodes, noisy": {"n_nodes": 5000, "n_clusters": 100, "noise": 1.5},
    "100 nodes, complete": {"n_nodes": 100, "n_neighbors": 99, "noise": 1.5},
}


def solve_with_peer(model):
    """The peer's energy, by the model's own account, and its seconds."""
    edges, costs = model.edges.astype(np.uint64), model.costs
    steps = [peer.multicut.GreedyAdditiveMulticut(), peer.multicut.KernighanLinMulticut()]
    start = time.perf_counter()
    objective = peer.multicut.MulticutObjective(peer.UndirectedGraph.from_edges(model.n_nodes, edges), costs)
    labels = peer.multicut.ChainedMulticutSolvers(steps).optimize(objective)
    seconds = time.perf_counter() - start
    return model.energy(labels), seconds


def compare(name, model, solver):
    arguments, start = (model.edges, model.costs, model.n_nodes), time.perf_counter()
    history = solver.fit(multicut_model(*arguments)).history_
    times = history["time"] + (time.perf_counter() - start - history["time"][-1])
    gap = solver.gap_ / (abs(solver.primal_) or 1)
    line = f"{name[-24:]:24} {solver.primal_:13.7g} {gap:8.3%} {times[-1]:7.2f}"
    if peer is not None:
        energy, seconds = solve_with_peer(model)
        level = times[history["primal"] <= energy + 1e-9 * abs(energy)]
        line += f" {energy:13.7g} {seconds:7.4f} " + (f"{level[0]:7.4f}" if len(level) else "  never")
    print(line, flush=True)


def spin_glass(side):
    rng = np.random.default_rng(0)
    fields, couplings = rng.uniform(-1, 1, (side, side, 1)), rng.uniform(-5, 5, len(grid_edges((side, side))))
    return grid_model(fields * [1, -1], [[1, -1], [-1, 1]], couplings)


def measure_tightening(seconds):
    print(
        f"{'spin glass':10} {'energy':>11} {'plain bound':>12} {'tightened':>11} {'closed':>8} {'seconds':>8}"
    )
    for side in (20, 40, 80):
        model = spin_glass(side)
        plain, tight = (
            skmap.DualAscentMAP(tighten=tighten, max_time=seconds, random_state=0).fit(model)
            for tighten in (False, True)
        )
        closed = (tight.lower_bound_ - plain.lower_bound_) / (tight.primal_ - plain.lower_bound_)
        print(
            f"{side:4} x {side:<3} {tight.primal_:11.2f} {plain.lower_bound_:12.2f} "
            f"{tight.lower_bound_:11.2f} {closed:8.2%} {tight.history_['time'][-1]:8.2f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="multicut files, in any format that skmap reads")
    parser.add_argument("--solver", default="AutoMAP")
    parser.add_argument("--seconds", type=float, default=6.0, help="max_time for each instance")
    parser.add_argument("--spin-glass", action="store_true")
    options = parser.parse_args()
    if options.spin_glass:
        return measure_tightening(options.seconds)
    solver = getattr(skmap, options.solver)(max_time=options.seconds, random_state=0)
    solver.fit(make_multicut(3000, noise=1.5, random_state=1)[0])  # compiles
    header = f"{'instance':24} {'energy':>13} {'gap':>8} {'seconds':>7}"
    print(header + (f" {'peer':>13} {'seconds':>7} {'level':>7}" if peer else "   (no bioimage-cpp)"))
    for path in options.files:
        compare(path, skmap.read_model(path), solver)
    for name, arguments in ({} if options.files else GENERATED).items():
        compare(name, make_multicut(**arguments, random_state=0)[0], solver)


if __name__ == "__main__":
    main()
