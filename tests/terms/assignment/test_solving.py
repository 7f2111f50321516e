import itertools
from dataclasses import replace

import numpy as np
import pytest
from matching_truth import is_matching, qap_optimum, random_matching, varied_matching
from scipy.optimize import linear_sum_assignment

import skmap
from skmap import DualAscentMAP, Potts
from skmap.datasets import make_matching
from skmap.problems import matching_model, qap_model

each_solver = pytest.mark.parametrize(
    "name", ["DualAscentMAP", "FrankWolfeMAP", "SubgradientMAP", "PrimalDualMAP", "AutoMAP"]
)


def fit(name, model, **params):
    return getattr(skmap, name)(**{"random_state": 0, "n_threads": 1, "max_iter": 300} | params).fit(model)


@each_solver
@pytest.mark.parametrize("seed", range(8))
def test_against_brute_force(name, seed):
    problem = varied_matching(seed)
    solver, optimum = fit(name, problem.to_model()), problem.optimum()
    assert problem.energy(solver.labels_) == pytest.approx(solver.primal_) == optimum
    assert -np.inf < solver.lower_bound_ <= optimum + 1e-9


@each_solver
def test_rounding_alone_gives_a_matching(name):
    for seed in range(4):
        problem = random_matching(seed, (6, 6 + seed % 2), complete=seed < 2)
        problem.costs -= 20 * (problem.candidates[:, 1] == 0)
        solver = fit(name, problem.to_model(), polish=False, max_iter=1)
        assert problem.energy(solver.labels_) == pytest.approx(solver.primal_)
        assert solver.primal_ < np.inf


@each_solver
@pytest.mark.parametrize(
    "model",
    [
        matching_model([(0, 0), (1, 0)], [1, 2], [], [], complete=True),
        matching_model([(0, 0), (0, 1)], [1, 2], [], [], complete=True, shape=(2, 2)),
        matching_model([(0, 0), (1, 0)], [1, 2], [], []).condition({0: 0, 1: 0}),
        random_matching(0, (4, 3), complete=True, density=1).to_model(),
    ],
)
def test_no_matching_exists(name, model):
    solver = fit(name, model)
    assert solver.status_ == "infeasible"
    assert is_matching(solver.labels_)
    assert solver.primal_ == model.energy(solver.labels_) == np.inf


@each_solver
@pytest.mark.parametrize("shape", [(0, 0), (0, 2), (2, 0), (2, 2)])
def test_no_candidates(name, shape):
    solver = fit(name, matching_model([], [], [], [], shape=shape))
    assert (solver.labels_.tolist(), solver.primal_, solver.status_) == ([-1] * shape[0], 0, "optimal")


@pytest.mark.parametrize(("size", "density"), [(30, 1.0), (300, 0.01)])
@pytest.mark.parametrize("complete", [False, True])
def test_linear_assignment_is_solved_at_once(size, density, complete):
    rng = np.random.default_rng(0)
    offered = (rng.random((size, size)) < density) | np.eye(size, dtype=bool)
    costs = np.where(offered, rng.integers(-9, 3, (size, size)) / 7, np.inf)
    padded = costs if complete else np.hstack([costs, np.zeros_like(costs)])
    solver = fit("DualAscentMAP", matching_model(np.argwhere(offered), costs[offered], [], [], complete))
    assert (solver.status_, solver.n_iter_) == ("optimal", 1)
    assert solver.lower_bound_ == pytest.approx(padded[linear_sum_assignment(padded)].sum())


@pytest.mark.parametrize("seed", range(4))
def test_qap_optimum_is_found(seed):
    rng = np.random.default_rng(seed)
    flow, distance = rng.integers(-2, 9, (8 - seed % 2,) * 2), rng.integers(0, 9, (8, 8))
    solver = fit("DualAscentMAP", qap_model(flow, distance), max_iter=2)
    assert solver.lower_bound_ < solver.primal_ == qap_optimum(flow, distance)


@pytest.mark.parametrize("name", ["DualAscentMAP", "FrankWolfeMAP"])
@pytest.mark.parametrize("complete", [False, True])
def test_further_terms(name, complete):
    problem, rng = random_matching(1, (4, 4), complete, density=1), np.random.default_rng(0)
    model, count = problem.to_model(), 5 - complete
    table = 3 * rng.normal(size=(count,) * 3)
    model.add_factor([3, 0, 1], table)
    model.add_pairwise([(0, 2), (1, 3)], Potts(), weights=[2, -1])
    model.add_sum_constraint([0, 1], 3)

    def energy(labels):
        own = labels % count
        added = table[own[3], own[0], own[1]] + 2 * (own[0] != own[2]) - (own[1] != own[3])
        return problem.energy(labels) + added if own[0] + own[1] == 3 else np.inf

    solver, optimum = fit(name, model), min(map(energy, problem.labelings()))
    assert energy(solver.labels_) == pytest.approx(solver.primal_) == optimum
    assert solver.lower_bound_ <= optimum + 1e-9


@pytest.mark.parametrize("factor", [2.0**-30, 2.0**30])
def test_costs_have_no_unit(factor):
    problem = random_matching(0, (7, 7))
    scaled = replace(problem, costs=problem.costs * factor, pair_costs=problem.pair_costs * factor)
    first, second = (fit("DualAscentMAP", each.to_model()) for each in (problem, scaled))
    assert (first.labels_.tolist(), first.n_iter_) == (second.labels_.tolist(), second.n_iter_)
    assert second.lower_bound_ == pytest.approx(first.lower_bound_ * factor)


def test_huge_costs_forbid():
    problem = random_matching(0, (6, 6), forbidden=0.05)
    huge = replace(problem, pair_costs=np.minimum(problem.pair_costs, 1e20))
    solver = fit("DualAscentMAP", huge.to_model(), max_iter=None)
    assert (solver.primal_, solver.status_) == (pytest.approx(problem.optimum()), "optimal")


def test_search_beats_the_planted_matching_of_a_large_problem():
    model, truth = make_matching(300, n_candidates=8, noise=0.15, random_state=0)
    plain, polished = (fit("DualAscentMAP", model, max_iter=1, polish=polish) for polish in (False, True))
    assert polished.primal_ < min(model.energy(truth), plain.primal_)


@pytest.mark.parametrize("schedule", ["srmp", "mplp", "diffusion"])
def test_label_factors_carry_what_tables_cannot(schedule):
    """Three nodes want one target, and only the idle fourth is linked to any of them."""
    candidates = [*itertools.product(range(3), [0]), (3, 1)]
    model = matching_model(candidates, [-3, -2, -1, -1], [(0, 3)], [-0.5])
    solver = DualAscentMAP(schedule=schedule, tighten=False).fit(model)
    assert (solver.lower_bound_, solver.status_) == (pytest.approx(-4.5), "optimal")
