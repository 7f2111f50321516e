"""The branch and bound, from poor matchings, so that it must find the optimum as well as prove it."""

import itertools
import math

import numpy as np
import pytest
from matching_truth import qap_optimum, random_matching, varied_matching

from skmap import AutoMAP
from skmap.datasets import make_matching
from skmap.dual.points import BestDuals
from skmap.exact.budget import Budget
from skmap.exact.method import SolveState
from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.model.incumbent import Incumbent
from skmap.problems import matching_model, qap_model
from skmap.terms.assignment.branching.method import ExactMatching


def branched(model, start, work=math.inf):
    """The energy and the bound that it ends with, and how many budgets that took."""
    packed, threads = model._pack().pruned(), Threads(1)
    state = SolveState(packed, Incumbent(packed, 0.0), BestDuals(packed, threads), False, threads)
    state.incumbent.offer(model._encode(start))
    method = ExactMatching(packed, packed.terms[0])
    for count in range(1, 1000):
        if (bound := method.branch(state, Budget(Clock(None), work))) > -np.inf:
            return model.energy(model._decode(state.labels)), bound + model._constant, count
    raise AssertionError("the tree never ended")


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("change", [lambda c: c, np.round, lambda c: 1e-9 * c, lambda c: 1e9 * c])
def test_against_brute_force(seed, change):
    problem = varied_matching(seed)
    problem.costs, problem.pair_costs = change(problem.costs), change(problem.pair_costs)
    feasible = [(energy, x) for x in problem.labelings() if (energy := problem.energy(x)) < np.inf]
    (optimum, _), (worst, start) = (end(feasible, key=lambda pair: pair[0]) for end in (min, max))
    energy, bound, _ = branched(problem.to_model(), start)
    rounding = 1e-13 * (worst - optimum)
    assert abs(energy - optimum) <= rounding
    assert optimum - 1e-7 * (worst - optimum) <= bound <= optimum + rounding


@pytest.mark.parametrize("seed", range(4))
def test_small_budgets_add_up_to_a_proof(seed):
    rng = np.random.default_rng(seed)
    flow, distance = rng.integers(0, 10, (7 - seed % 2,) * 2), rng.integers(0, 10, (7, 7))
    energy, bound, count = branched(qap_model(flow, distance), np.arange(len(flow)), work=1e5)
    assert energy == bound == qap_optimum(flow, distance)
    assert count > 1


def test_more_labels_than_a_vector_holds():
    problem = random_matching(0, (3, 19))
    energy, bound, _ = branched(problem.to_model(), [-1, -1, -1])
    assert energy == pytest.approx(problem.optimum()) == bound


def test_ties_do_not_keep_the_tree_open():
    candidates = np.argwhere(np.ones((12, 12)))
    pairs = [
        (12 * i + a, 12 * i + 12 + b) for i in range(11) for a, b in itertools.permutations(range(12), 2)
    ]
    model = matching_model(candidates, np.full(144, -0.1), pairs, np.full(len(pairs), -0.7))
    energy, bound, _ = branched(model, np.full(12, -1))
    assert energy == pytest.approx(-1.2 - 7.7) == bound


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_the_integer_program(seed, monkeypatch):
    model, _ = make_matching(8, n_outliers=1, noise=0.5, random_state=seed)
    energy, bound, _ = branched(model, np.full(model.n_variables, -1))
    monkeypatch.setattr("skmap.terms.assignment.branching.method.suits_branching", lambda _: False)
    solver = AutoMAP(max_time=np.inf, random_state=0).fit(model)
    assert solver.status_ == "optimal"
    assert energy == pytest.approx(solver.primal_) == bound


def test_a_fit_needs_no_integer_program(monkeypatch):
    monkeypatch.delattr(Budget, "solve")
    flow, distance = np.random.default_rng(0).integers(0, 10, (2, 8, 8))
    solver = AutoMAP(random_state=0).fit(qap_model(flow, distance))
    assert solver.primal_ == solver.lower_bound_ == qap_optimum(flow, distance)
    assert solver.results_[0].proof == "milp"
