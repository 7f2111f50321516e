"""Seconds per unit of work in each family of kernels, which checks the rates of ``skmap/kernels/work.py``.

Run ``python benchmarks/work.py`` on an idle machine. A small model shows Python's overhead, and a large one
the kernel itself. One thread does all.
"""

from functools import partial

import numpy as np
from common import option_parser, print_header, print_row, stereo_like, timed

import skmap
from skmap import datasets
from skmap.dual.objective import DualObjective
from skmap.dual.points import BestDuals, DualPoint, Start
from skmap.exact.binary.cut import Cut
from skmap.exact.budget import planning_work
from skmap.exact.elimination.buckets import Choices, Costs, eliminate
from skmap.exact.elimination.planning import Limits, Planner
from skmap.exact.thin.solving import solve_thin
from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.kernels.work import ELIMINATED_ENTRY
from skmap.model.incumbent import Incumbent
from skmap.relaxation.projection import Projector
from skmap.search.choice import search_for
from skmap.solvers.algorithm import Context
from skmap.tightening.choice import separator_for, tightened

# The models have about this many variables, or edges if they are dense.
SIZES = {"small": 100, "large": 10_000}


def tables(size):
    return datasets.make_random_grid(int(size**0.5), random_state=0)


def stereo(size):
    return stereo_like(int(size**0.5), int(size**0.5)).model()


def segmentation(size):
    return stereo_like(int(size**0.5), int(size**0.5), n_labels=2).model()


def chain(size):
    return datasets.make_random_grid((1, int(size**0.5)), random_state=0)


def matching(size):
    return datasets.make_qap(int((2 * size) ** 0.4), random_state=0)


def multicut(size):
    return datasets.make_multicut(size // 4, noise=1.5, random_state=0)[0]


def tomography(size):
    return datasets.make_tomography(int(size**0.5), random_state=0)[0]


def label_costs(size):
    model = stereo(size)
    model.add_label_costs(size / 2)
    return model


def constrained_matching(size):
    model = matching(size)
    model.add_sum_constraint([0, 1, 2], model.n_variables)
    return model


def context_of(model):
    """The incumbent has no bound, so nothing ends early."""
    packed, threads = model._pack().pruned(), Threads()
    resources = packed, Incumbent(packed, 0.0), threads, np.random.default_rng(0), Clock()
    return Context(*resources, BestDuals(packed, threads), tol=0.0, polish=True)


def early_dual(context, model, n_iter=20):
    dual = skmap.DualAscentMAP(max_iter=n_iter, tighten=False, polish=False).fit(model).dual_
    relaxation = tightened(context.packed, dual.tightening)
    return DualPoint(DualObjective(relaxation, context.threads), dual.multipliers.astype(float))


# Each of these returns a task: a function that does some work, and says how much.


def iterations(solver, model, n_first=0):
    context = context_of(model)
    algorithm = solver._begin(context, Start(context.packed))
    algorithm.step(n_first + 1)

    def task():
        n_iter = int(np.clip(3e7 / algorithm.step_work, 1, 64))
        algorithm.step(n_iter)
        return n_iter * algorithm.step_work

    return task


def bound(model):
    objective, multipliers = early_dual(context_of(model), model)
    return partial(priced, objective.work, objective, multipliers)


def projection(model):
    marginals = skmap.FrankWolfeMAP(max_iter=20, polish=False).fit(model).marginals_.ravel()
    projector = Projector(model._pack(), Threads())
    return lambda: (projector(marginals), projector.work)[1]


def separation(model):
    context = context_of(model)
    objective, multipliers = early_dual(context, model)

    def task():
        separator = separator_for(context.packed, True)
        separator.separate(objective.relaxation, multipliers, 1e-3 * context.packed.scale.typical)
        return separator.work

    return task


def rounding(model):
    context = context_of(model)
    search, dual = search_for(context), early_dual(context, model)
    return lambda: (search.round(dual), search.round_work)[1]


def searching(model):
    context = context_of(model)
    search, dual = search_for(context), early_dual(context, model)
    context.incumbent.offer(search.round(dual))
    return partial(priced, 3e8, search.improve, [], dual, 3e8)


def plan_for(packed):
    everything, ties = np.arange(packed.n_variables, dtype=np.int32), np.linspace(0, 1, packed.n_variables)
    return Planner(packed.graph)(everything, packed.graph.n_labels, Limits(2**22, 2**26), ties, may_skip=True)


def planning(model):
    return partial(priced, planning_work(model._pack()), plan_for, model._pack())


def elimination(model):
    packed = model._pack()
    graph, plan, step = packed.graph, plan_for(packed), np.full(packed.n_variables, -1, np.int32)
    step[plan.order] = np.arange(len(plan.order))
    choices = Choices(graph.n_labels, np.concatenate([np.arange(k, dtype=np.int32) for k in graph.n_labels]))
    arguments = graph, Costs(graph.unaries, np.zeros(packed.n_factors), np.inf), choices, plan, step
    return partial(priced, ELIMINATED_ENTRY * plan.totals[0], eliminate, *arguments, np.zeros_like(step))


def cutting(model):
    return lambda: Cut.of(model, None, Threads()).solve().work


def small_models(model):
    return lambda: sum(solution.work for solution in solve_thin([model] * 100))


def priced(work, function, *arguments):
    function(*arguments)
    return work


FAMILIES = {
    "bound": (bound, stereo),
    "TRW-S": (partial(iterations, skmap.DualAscentMAP()), stereo),
    "general messages": (partial(iterations, skmap.DualAscentMAP(schedule="mplp")), tables),
    "messages with sums": (partial(iterations, skmap.DualAscentMAP()), tomography),
    "messages with label costs": (partial(iterations, skmap.DualAscentMAP()), label_costs),
    "triangles": (partial(iterations, skmap.DualAscentMAP(), n_first=200), multicut),
    "soft messages": (partial(iterations, skmap.SmoothedMAP()), tables),
    "Frank-Wolfe": (partial(iterations, skmap.FrankWolfeMAP()), tables),
    "Frank-Wolfe with sums": (partial(iterations, skmap.FrankWolfeMAP()), tomography),
    "subgradient": (partial(iterations, skmap.SubgradientMAP()), tables),
    "primal-dual": (partial(iterations, skmap.PrimalDualMAP(), n_first=40), tables),
    "projection": (projection, tables),
    "frustrated cycles": (separation, tables),
    "multicut cycles": (separation, multicut),
    "two-sided scaling": (separation, matching),
    "planning": (planning, tables),
    "elimination": (elimination, tables),
    "maximum flow": (cutting, segmentation),
    "thin models": (small_models, chain),
    "rounding": (rounding, stereo),
    "MRF search": (searching, tables),
    "matching search": (searching, matching),
    "multicut search": (searching, multicut),
    "sum search": (searching, tomography),
    "label set search": (searching, label_costs),
    "composed search": (searching, constrained_matching),
}


def seconds_per_unit(task, seconds):
    task()  # compiles
    rates, spent = [], 0.0
    while spent < seconds or len(rates) < 3:
        work, duration = timed(task)
        rates.append(duration / work)
        spent += duration
    return np.median(rates)


def main():
    options = option_parser(__doc__).parse_args()
    sizes = {"small": SIZES["small"]} if options.quick else SIZES
    print_header("Seconds per unit of work.", "kernels", *(f"{name} model" for name in sizes))
    for name, (make_task, build) in FAMILIES.items():
        rates = [seconds_per_unit(make_task(build(size)), 0.3) for size in sizes.values()]
        print_row(name, *(f"{rate:.1e}" for rate in rates))


if __name__ == "__main__":
    main()
