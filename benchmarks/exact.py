"""AutoMAP beside toulbar2, if pytoulbar2 is installed: energies, bounds and the time to a proof.

Run ``python benchmarks/exact.py`` for generated instances, or name files. toulbar2 gets the models
that consist of tables. Its energies are recomputed from its labelings, because it rounds costs. Times
are wall seconds, and leave out reading, building and compiling.
"""

import argparse
import itertools
import math
import time
import warnings
from pathlib import Path

import numpy as np

import skmap
from skmap.datasets import make_random_grid
from skmap.problems import grid_model

try:
    import pytoulbar2
except ImportError:
    pytoulbar2 = None

DIGITS = 6  # that toulbar2 keeps of each cost; by default it keeps none
FORBIDDEN = 1e9


def spin_glass(side, rng):
    fields, couplings = rng.uniform(-1, 1, (side, side, 1)), rng.uniform(-10, 10, 2 * side * (side - 1))
    return grid_model(fields * [1, -1], [[1, -1], [-1, 1]], couplings)


def packing(n_sites, rng):
    """Like side chains: each site chooses a position near its anchor, and close positions clash."""
    anchors = rng.random((n_sites, 3)) * n_sites ** (1 / 3)
    positions = [anchor + rng.normal(0, 0.35, (rng.integers(2, 30), 3)) for anchor in anchors]
    model = skmap.GraphicalModel([len(own) for own in positions])
    model.add_unaries([rng.exponential(1, len(own)) for own in positions])
    for first, second in itertools.combinations(range(n_sites), 2):
        if np.linalg.norm(anchors[first] - anchors[second]) < 1.3:
            distances = np.linalg.norm(positions[first][:, None] - positions[second], axis=2)
            model.add_factor((first, second), np.minimum((0.75 / distances) ** 6, 14))
    return model


def noisy_or(n_causes, rng):
    """Like diagnosis: rare causes, and findings that one of three causes explains."""
    model = skmap.GraphicalModel(2, n_causes)
    model.add_unaries(np.column_stack([np.zeros(n_causes), rng.uniform(1, 5, n_causes)]))
    for _ in range(n_causes):
        missed = 0.99 * np.prod(rng.uniform(0.1, 0.6, (3, 1, 1, 1)) ** np.indices((2, 2, 2)), axis=0)
        model.add_factor(rng.choice(n_causes, 3, replace=False), -np.log1p(-missed))
    return model


def generated():
    rng = np.random.default_rng(0)
    for size in (100, 1000):
        yield f"packing {size}", packing(size, rng)
    for size in (100, 400):
        yield f"noisy-or {size}", noisy_or(size, rng)
    for side in (10, 40):
        yield f"spin glass {side}", spin_glass(side, rng)
    for side in (10, 30):
        yield f"random grid {side}", make_random_grid((side, side), random_state=0)


def run_skmap(model, seconds):
    solver = skmap.AutoMAP(max_time=seconds, random_state=0).fit(model)
    return solver.primal_, solver.lower_bound_, solver.history_["time"][-1], solver.status_ == "optimal"


def run_toulbar2(model, seconds):
    packed, problem = model._pack(), pytoulbar2.CFN(FORBIDDEN, resolution=DIGITS, vac=True, verbose=-1)
    graph, floor = packed.graph, model._constant

    def add(scope, costs):
        nonlocal floor
        floor += costs.min()
        problem.AddFunction(scope.tolist(), np.minimum(costs - costs.min(), FORBIDDEN).ravel().tolist())

    for variable, costs in enumerate(np.split(graph.unaries, graph.label_start[1:-1])):
        problem.AddVariable(f"x{variable}", range(len(costs)))
        add(np.array([variable]), costs)
    for factor in range(packed.n_factors):
        add(
            graph.slot_variable[graph.scope_start[factor] : graph.scope_start[factor + 1]],
            packed.table(factor),
        )
    problem.Option.limited = False
    start = time.perf_counter()
    found = problem.Solve(timeLimit=math.ceil(seconds))
    elapsed = time.perf_counter() - start
    if found is None:
        return math.inf, floor + problem.GetDDualBound(), elapsed, False
    energy = packed.energy(np.array(found[0], np.int32)) + model._constant
    return energy, floor + problem.GetDDualBound(), elapsed, not problem.Option.limited


def cells(energy, bound, seconds, is_proved):
    return f" {energy:14.6f} {'proved' if is_proved else f'{energy - bound:.4g}':>9} {seconds:8.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="models in any format that skmap reads")
    parser.add_argument("--seconds", type=float, default=10.0, help="the time limit of both solvers")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    instances = ((Path(name).name, skmap.read_model(name)) for name in options.files)
    titles = ["AutoMAP", "toulbar2"] if pytoulbar2 else ["AutoMAP"]
    print(f"{'instance':24}" + "".join(f" {title:>14} {'gap':>9} {'seconds':>8}" for title in titles))
    for name, model in instances if options.files else generated():
        line = f"{name[:24]:24}" + cells(*run_skmap(model, options.seconds))
        if pytoulbar2 and not model._pack().terms:
            line += cells(*run_toulbar2(model, options.seconds))
        print(line, flush=True)


if __name__ == "__main__":
    main()
