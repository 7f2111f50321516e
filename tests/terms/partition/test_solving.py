"""Multicut against enumeration of all partitions, and against the triangle LP from HiGHS."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from multicut_truth import energies, partitions, random_graph
from scipy.optimize import linprog

import skmap
from skmap import DualAscentMAP
from skmap.datasets import make_multicut
from skmap.model.packing import Tightening
from skmap.problems import multicut_model
from skmap.tightening.choice import tightened

SOLVERS = ["DualAscentMAP", "FrankWolfeMAP", "SubgradientMAP", "PrimalDualMAP"]


def cycle_lp(edges, costs, n_nodes):
    """All triangle inequalities on the complete graph imply all cycle inequalities."""
    number = np.zeros((n_nodes, n_nodes), int)
    number[np.triu_indices(n_nodes, 1)] = np.arange(n_nodes * (n_nodes - 1) // 2)
    number += number.T
    a, b, c = np.array([t for t in itertools.permutations(range(n_nodes), 3) if t[0] < t[1]]).T
    unit = np.eye(number.max() + 1)
    rows = unit[number[a, b]] - unit[number[a, c]] - unit[number[b, c]]
    return linprog(costs @ unit[number[tuple(edges.T)]], rows, np.zeros(len(rows)), bounds=(0, 1)).fun


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("n_nodes", [0, 3])
def test_no_edges(name, n_nodes):
    fit = getattr(skmap, name)().fit(multicut_model([], [], n_nodes))
    assert (fit.labels_.tolist(), fit.primal_, fit.status_) == (list(range(n_nodes)), 0, "optimal")


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("seed", range(5))
def test_solvers_find_the_optimum_and_the_cycle_bound(name, seed):
    edges, costs = random_graph(seed, density=0.4 + 0.15 * seed)
    model = multicut_model(edges, costs, 8)
    fit = getattr(skmap, name)(random_state=0, max_iter=None if name == SOLVERS[0] else 400).fit(model)
    relaxed = cycle_lp(edges, costs, 8)
    assert fit.primal_ == pytest.approx(energies(edges, costs, partitions(8)).min())
    assert fit.primal_ == pytest.approx(energies(edges, costs, fit.labels_))
    assert relaxed - 2e-3 <= fit.lower_bound_ <= relaxed + 1e-8
    assert list(dict.fromkeys(fit.labels_)) == list(range(fit.labels_.max() + 1))
    assert skmap.verify(model, fit.results_[0])


@pytest.mark.parametrize("name", SOLVERS)
def test_an_odd_wheel_keeps_its_gap(name):
    spokes, rim = [(5, node) for node in range(5)], [(node, (node + 1) % 5) for node in range(5)]
    fit = getattr(skmap, name)(random_state=0, max_iter=300 if name != SOLVERS[0] else None).fit(
        multicut_model(spokes + rim, [0.9] * 5 + [-1] * 5)
    )
    assert fit.primal_ == pytest.approx(-2.3)
    assert fit.lower_bound_ == pytest.approx(-2.75, abs=1e-3)
    assert fit.status_ != "optimal"


def test_a_long_cycle_is_proved_at_once():
    costs = np.r_[-1.0, np.linspace(2, 3, 999)]
    fit = DualAscentMAP().fit(
        multicut_model(np.column_stack([np.arange(1000), np.arange(1, 1001) % 1000]), costs)
    )
    assert (fit.primal_, fit.status_) == (0, "optimal")


@pytest.mark.parametrize("name", SOLVERS)
def test_one_iteration_without_polish_gives_a_partition(name):
    model, _ = make_multicut(60, noise=1.5, random_state=0)
    fit = getattr(skmap, name)(max_iter=1, polish=False).fit(model)
    assert fit.lower_bound_ <= fit.primal_ == model.energy(fit.labels_) < 0


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("seed", range(3))
def test_condition(name, seed):
    edges, costs = random_graph(seed, density=0.5)
    free, every = multicut_model(edges, costs, 8), partitions(8)
    model = free.condition({(0, 1): 0, (2, 1): 1}).condition({3: 7, 4: 7, 5: -1})
    is_same = every[:, [0, 1, 3, 3]] == every[:, [1, 2, 4, 5]]
    expected = np.where(
        (is_same == [True, False, True, False]).all(axis=1), energies(edges, costs, every), np.inf
    )
    assert [model.energy(row) for row in every[::40]] == pytest.approx(expected[::40])
    assert free.energy(every[0]) == 0
    fit = getattr(skmap, name)(random_state=0, max_iter=400).fit(model)
    assert fit.primal_ == pytest.approx(expected.min())
    assert fit.lower_bound_ <= expected.min() + 1e-8
    assert skmap.verify(model, fit)


@pytest.mark.parametrize("name", SOLVERS)
def test_contradictions_are_proved(name):
    model = multicut_model([(0, 1), (1, 2), (2, 3)], [np.inf] * 3).condition({(0, 3): 1})
    assert getattr(skmap, name)().fit(model).status_ == "infeasible"


def test_terms_on_the_edge_variables_count():
    model = multicut_model([(0, 1), (1, 2), (0, 2)], [5, 1, -3])
    model.add_pairwise([(1, 2)], [[0, 0], [0, 0.5]])
    fit = DualAscentMAP().fit(model)
    assert (fit.primal_, fit.status_) == (-1.5, "optimal")


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_costs_have_no_unit(unit):
    model, _ = make_multicut(80, noise=1.2, random_state=1)
    usual, scaled = (
        DualAscentMAP(random_state=0).fit(multicut_model(model.edges, factor * model.costs))
        for factor in (1, unit)
    )
    assert scaled.primal_ / unit == pytest.approx(usual.primal_)
    assert scaled.lower_bound_ / unit == pytest.approx(usual.lower_bound_, rel=1e-4)


def test_huge_costs_forbid_like_inf():
    edges, costs = random_graph(3)
    costs[:3] = 1e20
    fit = DualAscentMAP(random_state=0).fit(multicut_model(edges, costs, 8))
    assert fit.primal_ == pytest.approx(energies(edges, costs, partitions(8)).min())
    costs[:3] = 1e4
    assert fit.lower_bound_ == pytest.approx(cycle_lp(edges, costs, 8), abs=2e-3)


def test_fits_repeat_and_resume():
    model, _ = make_multicut(150, noise=1.6, random_state=0)
    first, second = (DualAscentMAP(max_iter=700, random_state=0, n_threads=n).fit(model) for n in (1, 2))
    assert np.array_equal(first.labels_, second.labels_)
    assert first.lower_bound_ == second.lower_bound_
    resumed = pickle.loads(pickle.dumps(first)).set_params(warm_start=True, max_iter=1).fit(model)
    assert resumed.lower_bound_ >= first.lower_bound_ - 1e-9


def test_triangles_of_another_graph_are_refused():
    triangle, path = (multicut_model([(0, 1), (1, 2), last], [2, 2, -1], 4) for last in ((0, 2), (2, 3)))
    solver = DualAscentMAP(warm_start=True).fit(triangle)
    with pytest.raises(ValueError, match="not a triangle"):
        tightened(path._pack(), solver.dual_.tightening)
    assert (solver.fit(path).primal_, solver.lower_bound_) == (-1, -1)


@pytest.mark.parametrize(
    "change",
    [
        {"chords": [[0, 1]]},
        {"chords": [[3, 3]]},
        {"chords": [[0, 4]]},
        {"chords": None},
        {"triangles": [[0, 0, 1]]},
        {"triangles": [[0, 1, 4]]},
        {"triangles": [[0.0, 1.0, 3.0]]},
        {"triangles": [[0, 1, 3], [0, 1, 3]]},
    ],
)
def test_broken_recipes_are_refused(change):
    packed = multicut_model([(0, 1), (1, 2), (2, 3)], [1, 1, 1])._pack()
    arrays = {"chords": [[0, 2]], "triangles": [[0, 1, 3]]}
    assert tightened(packed, Tightening("multicut", arrays)).n_factors == 1
    with pytest.raises(ValueError, match="tightening"):
        tightened(packed, Tightening("multicut", arrays | change))
    with pytest.raises(ValueError, match="multicut"):
        tightened(replace(packed, terms=()), Tightening("multicut", arrays))
