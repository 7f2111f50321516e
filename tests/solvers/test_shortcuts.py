"""AutoMAP on the everyday models: cuts, and small thin ones."""

import copy
import dataclasses
import os
import pickle
import signal

import numpy as np
import pytest
from binary_truth import COSTS, least_cut, random_binary
from truth import random_tables, random_tree

import skmap
from skmap import AutoMAP, GraphicalModel, Potts
from skmap.exact.flow import maximum
from skmap.problems import grid_edges, grid_model
from skmap.solvers import shortcuts


def image_problem(seed=0, shape=(40, 50), connectivity=1):
    rng, edges = np.random.default_rng(seed), grid_edges(shape, connectivity)
    return rng.integers(0, 20, (*shape, 2)), edges, rng.integers(1, 6, len(edges))


def optimum_of(unaries, edges, weights):
    flat = unaries.reshape(-1, 2)
    return flat.min(axis=1).sum() + least_cut(flat[:, 1] - flat[:, 0], edges, weights, weights)


def assert_is_a_proved_cut(model, solver, optimum):
    report = skmap.verify(model, solver)
    assert (solver.status_, solver.history_["phase"][-1]) == ("optimal", "cut")
    assert report.holds
    assert not report.unchecked
    assert solver.primal_ == solver.lower_bound_ == model.energy(solver.labels_) == optimum
    assert report.lower_bound == pytest.approx(optimum, rel=1e-12)


@pytest.fixture
def image():
    unaries, _, weights = image_problem()
    return grid_model(unaries, Potts(), weights)


@pytest.fixture
def many_checks(monkeypatch):
    monkeypatch.setattr(maximum, "LONGEST_CALL", 5000)
    monkeypatch.setattr(shortcuts, "_WORK_BEFORE_CHECK", 0.01)


@pytest.mark.parametrize(
    ("shape", "connectivity"), [((40, 50), 1), ((30, 30), 2), ((9, 10, 11), 1), ((8, 8, 8), 3)]
)
@pytest.mark.parametrize("pairwise", [Potts(), 1 - np.eye(2)])
def test_grids_and_volumes_are_cut(shape, connectivity, pairwise):
    unaries, edges, weights = image_problem(1, shape, connectivity)
    model = grid_model(unaries, pairwise, weights, connectivity)
    model.add_constant(7)
    solver = AutoMAP().fit(model)
    assert solver.labels_.shape == shape
    assert_is_a_proved_cut(model, solver, optimum_of(unaries, edges, weights) + 7)


def test_swapped_labels_and_edges_in_both_directions_hide_no_cut():
    unaries, edges, weights = image_problem()
    flips = np.random.default_rng(0).integers(2, size=2000)
    model = GraphicalModel(2, 2000)
    model.add_unaries(np.where(flips[:, None], unaries.reshape(-1, 2)[:, ::-1], unaries.reshape(-1, 2)))
    tables = np.where((flips[edges].sum(axis=1) == 1)[:, None, None], np.eye(2), 1 - np.eye(2))
    model.add_pairwise(edges, tables, weights)
    model.add_pairwise(edges[:, ::-1], tables, weights)
    assert_is_a_proved_cut(model, AutoMAP().fit(model), optimum_of(unaries, edges, 2 * weights))


def test_a_warm_start_reuses_the_flow(image):
    unaries, edges, weights = image_problem()
    solver = pickle.loads(pickle.dumps(AutoMAP(warm_start=True).fit(image)))
    cold_work = solver.history_["work"][-1]
    least_work = copy.deepcopy(solver).fit(image).history_["work"][-1]
    unaries[20, 20:24, 1] += 100
    changed = grid_model(unaries, Potts(), weights)
    assert_is_a_proved_cut(changed, solver.fit(changed), optimum_of(unaries, edges, weights))
    assert solver.history_["work"][-1] - least_work < 0.2 * (cold_work - least_work)


@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_a_warm_start_from_quite_other_costs_does_no_harm(image, factor):
    unaries, _, weights = image_problem(5)
    solver = AutoMAP(warm_start=True).fit(
        grid_model(factor * np.pi * unaries, Potts(), factor * np.e * weights)
    )
    assert solver.fit(image).status_ == "optimal"
    assert solver.primal_ == optimum_of(*image_problem())
    assert skmap.verify(image, solver).holds


def test_seeds_are_kept_and_conflicting_ones_are_infeasible(image):
    seeded = image.condition({(0, 0): 1, (0, 1): 0})
    solver = AutoMAP().fit(seeded)
    assert solver.labels_[0, :2].tolist() == [1, 0]
    assert skmap.verify(seeded, solver).lower_bound == pytest.approx(solver.primal_)
    seeded.add_pairwise([(0, 60), (60, 1)], Potts(), np.inf)
    assert solver.fit(seeded).status_ == "infeasible"


@pytest.mark.usefixtures("many_checks")
@pytest.mark.parametrize(
    ("params", "status", "n_iter"),
    [
        ({"max_time": 0}, "max_time", 1),
        ({"max_iter": 2}, "max_iter", 2),
        ({"callback": lambda _: True}, "stopped", 2),
    ],
)
def test_an_unfinished_flow_gives_a_labeling_and_a_bound(image, params, status, n_iter):
    solver = AutoMAP(**params).fit(image)
    assert (solver.status_, solver.n_iter_) == (status, n_iter)
    assert solver.lower_bound_ < optimum_of(*image_problem()) < solver.primal_
    assert skmap.verify(image, solver).holds
    assert solver.set_params(warm_start=True, **dict.fromkeys(params)).fit(image).gap_ == 0


@pytest.mark.usefixtures("many_checks")
def test_callbacks_see_each_check_of_a_flow(image):
    seen = []
    solver = AutoMAP(callback=seen.append).fit(image)
    assert [each.gap for each in seen] == solver.gap_history_.tolist() == sorted(solver.gap_history_)[::-1]
    assert len(seen) > 1
    assert all(image.energy(each.labels) == each.primal for each in seen)


def raise_ctrl_c(_):
    raise KeyboardInterrupt


@pytest.mark.usefixtures("many_checks")
@pytest.mark.parametrize("press", [raise_ctrl_c, lambda _: os.kill(os.getpid(), signal.SIGINT)])
@pytest.mark.parametrize("is_small", [False, True])
def test_ctrl_c_leaves_a_result(image, press, is_small):
    model, solver = random_tree(0).to_model() if is_small else image, AutoMAP(callback=press)
    with pytest.raises(KeyboardInterrupt):
        solver.fit(model)
    assert solver.status_ == "stopped"
    assert skmap.verify(model, solver).holds


def test_the_dual_of_a_cut_is_plain_data(image, tmp_path):
    result = AutoMAP().fit(image).results_[0]
    skmap.write_result(AutoMAP().fit(image).results_[0], tmp_path / "cut.npz")
    twins = [copy.copy(AutoMAP().fit(image).dual_), dataclasses.replace(AutoMAP().fit(image).dual_)]
    for dual in (*twins, skmap.read_result(tmp_path / "cut.npz").dual):
        np.testing.assert_array_equal(dual.multipliers, result.dual.multipliers)
    assert not hasattr(result.dual, "flows")


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("kind", ["flipped", "frustrated"])
@pytest.mark.parametrize("costs", COSTS)
def test_small_binary_models_agree_with_brute_force(costs, kind):
    for seed in range(12):
        tables = random_binary(seed, costs, n_variables=10, n_edges=8 + 2 * seed, kind=kind)
        model, optimum = tables.to_model(), tables.optimum()
        solver = AutoMAP(random_state=0).fit(model)
        assert solver.status_ == ("optimal" if optimum < np.inf else "infeasible")
        assert solver.primal_ == pytest.approx(optimum, rel=1e-7, abs=1e-20)
        assert skmap.verify(model, solver).holds


def test_the_roof_dual_leaves_only_the_frustrated_corner():
    unaries, edges, weights = image_problem()
    rng, in_corner = np.random.default_rng(0), (edges < 500).all(axis=1)
    weights = np.where(in_corner, 3 * rng.normal(size=len(edges)), 1) * weights
    model = grid_model(unaries, Potts(), weights)
    first = AutoMAP(max_iter=1, random_state=0).fit(model)
    relaxed = skmap.PrimalDualMAP(random_state=0).fit(model)
    assert first.history_["phase"].tolist() == ["cut"]
    assert (
        relaxed.lower_bound_ - 1e-6
        <= skmap.verify(model, first).lower_bound
        <= relaxed.relaxed_primal_ + 1e-6
    )
    whole = AutoMAP(random_state=0).fit(model)
    tightened = skmap.DualAscentMAP(tighten=True, random_state=0).fit(model)
    assert whole.status_ == "optimal"
    assert tightened.lower_bound_ - 1e-6 <= whole.primal_ <= tightened.primal_ + 1e-6


def test_a_short_path_fills_every_attribute_as_the_loop_does(monkeypatch):
    model = random_tree(3).to_model()
    model.add_constant(2.5)
    short = AutoMAP().fit(model)
    monkeypatch.setattr(AutoMAP, "_takes_shortcuts", False)
    long = AutoMAP().fit(model)
    assert short.history_["phase"].tolist() == ["exact"]
    assert {name: type(value) for name, value in vars(short).items()} == {
        name: type(value) for name, value in vars(long).items()
    }
    assert {name: column.dtype.kind for name, column in short.history_.items()} == {
        name: column.dtype.kind for name, column in long.history_.items()
    }
    for name in ("primal_", "status_", "message_", "n_iter_", "relaxed_primal_", "marginals_"):
        assert getattr(short, name) == getattr(long, name)
    assert short.labels_.dtype == long.labels_.dtype
    assert short.dual_.structure == long.dual_.structure
    assert not skmap.verify(model, short).unchecked


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_mixed_list_keeps_its_order(image, n_jobs, monkeypatch):
    monkeypatch.setattr(shortcuts, "_MODELS_PER_CALL", 3)
    small = [random_tables(seed, 5) for seed in range(7)]
    models = [tables.to_model() for tables in small]
    models[2:2], optima = [image], [tables.optimum() for tables in small]
    optima[2:2] = [optimum_of(*image_problem())]
    assert AutoMAP(n_jobs=n_jobs).fit(models).primal_ == pytest.approx(optima)


@pytest.mark.parametrize("n_labels", [2, 3])
@pytest.mark.parametrize("reward", [1e10, 1e20])
def test_a_huge_reward_that_cannot_be_had_hides_no_cost(n_labels, reward):
    for seed in range(5):
        tables = random_tree(seed, most_labels=n_labels)
        last = np.arange(tables.n_labels[0]) == 1
        tables.factors += [((0,), np.where(last, -reward, 0))]
        tables.factors += [((0, 8), np.outer(last, np.full(tables.n_labels[8], 3 * reward)))]
        solver = AutoMAP(random_state=0).fit(tables.to_model())
        assert solver.lower_bound_ <= tables.optimum() == solver.primal_


@pytest.mark.parametrize("unaries", [[-1e18, 1, 0], [-1e12, 1e-5, 0], [-1e18, 0, -1]])
def test_a_forbidden_reward_hides_no_cost_of_its_own_variable(unaries):
    model = GraphicalModel([3, 2])
    model.add_unaries([unaries, [0, 0]])
    model.add_pairwise([(0, 1)], [[np.inf, np.inf], [0, 0], [0, 0]])
    solver = AutoMAP().fit(model)
    assert solver.lower_bound_ <= solver.primal_ == unaries[2]


@pytest.mark.parametrize("shifted", [np.s_[:], np.s_[0, 0]])
def test_a_constant_does_not_make_an_unfinished_or_blurred_flow_pass_for_optimal(shifted):
    unaries, weights = np.random.default_rng(0).random((60, 60, 2)), np.full(7080, 0.4)
    weights[::7] = 1e15
    plain = grid_model(unaries, Potts(), weights)
    unaries[shifted] += 1e12 / unaries[shifted].size
    model = grid_model(unaries, Potts(), weights)
    assert AutoMAP(max_time=0).fit(model).status_ == "max_time"
    solver, optimum = AutoMAP(warm_start=True), AutoMAP().fit(plain).primal_
    for _ in range(2):
        assert solver.fit(model).gap_ < 0.01
        assert plain.energy(solver.labels_) == pytest.approx(optimum, abs=1e-3)


def test_a_warm_start_without_time_keeps_its_labeling(image):
    solver = AutoMAP(warm_start=True).fit(image)
    assert solver.set_params(max_time=0).fit(image).primal_ == optimum_of(*image_problem())
