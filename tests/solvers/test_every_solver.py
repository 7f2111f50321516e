"""What every solver must do, judged by brute force and by the LP from HiGHS."""

import threading

import numpy as np
import pytest
from every_solver import SOLVERS, each_solver
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from truth import Tables, random_tables

from skmap import FrankWolfeMAP, GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic
from skmap.problems import grid_model

CONVERGENT = [solver for solver in SOLVERS if solver.lp_tolerance]
seeded = settings(max_examples=12, deadline=None, derandomize=True, database=None)


def assert_sound(fit, tables, unit=1.0):
    optimum, slack = tables.optimum(), 1e-9 * unit
    assert fit.lower_bound_ <= optimum + slack
    assert fit.primal_ >= optimum - slack
    assert fit.primal_ == pytest.approx(tables.energy(fit.labels_), rel=1e-12, abs=slack)
    assert (fit.status_ == "infeasible") <= (optimum == np.inf)
    if fit.status_ == "optimal":
        assert fit.primal_ == pytest.approx(optimum, abs=1e-4 * unit)


@each_solver()
@seeded
@given(seed=st.integers(0, 10**6), order=st.integers(2, 3), forbidden=st.sampled_from([0, 0.15]))
def test_the_optimum_lies_between_bound_and_energy(solver, seed, order, forbidden):
    tables = random_tables(seed, order=min(order, solver.highest_order), forbidden=forbidden)
    model = tables.to_model()
    fit = solver.make(max_iter=200).fit(model)
    assert_sound(fit, tables)
    assert fit.primal_ == model.energy(fit.labels_)
    if not solver.tightens:
        assert fit.lower_bound_ <= tables.lp_optimum() + 1e-7
        assert fit.relaxed_primal_ >= tables.lp_optimum() - 1e-7


@each_solver(CONVERGENT)
@pytest.mark.parametrize(
    ("seed", "order", "forbidden", "unit"),
    [(1, 2, 0, 1), (2, 3, 0, 1e-7), (7, 2, 0.08, 1e7), (11, 3, 0.05, 1)],
)
def test_convergent_solvers_reach_the_lp_optimum(solver, seed, order, forbidden, unit):
    tables = random_tables(seed, 9, order=min(order, solver.highest_order), forbidden=forbidden, n_factors=24)
    tables = tables.mapped(lambda table: unit * table)
    fit = solver.make(polish=False).fit(tables.to_model())
    optimum = tables.lp_optimum()
    assert optimum < np.inf
    assert fit.lower_bound_ >= optimum - solver.lp_tolerance * abs(optimum)


@pytest.mark.parametrize(
    ("seed", "forbidden", "unit"), [(505, 0, 1e7), (550, 0, 1), (551, 0.07, 1e-7), (551, 0.07, 1e7)]
)
def test_frank_wolfe_does_not_stop_on_a_plateau(seed, forbidden, unit):
    tables = random_tables(seed, 12, order=3, forbidden=forbidden, n_factors=30)
    fit = FrankWolfeMAP(random_state=0).fit(tables.mapped(lambda table: unit * table).to_model())
    assert fit.lower_bound_ / unit == pytest.approx(tables.lp_optimum(), rel=1e-4)


@each_solver()
@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e4)])
def test_scaling_and_shifting_change_neither_quality_nor_work(solver, factor, shift):
    tables = random_tables(1)
    changed = tables.mapped(lambda table: factor * table + shift)
    plain, fit = (solver.make(max_iter=300).fit(each.to_model()) for each in (tables, changed))
    offset = shift * len(tables.factors)
    assert (fit.primal_ - offset) / factor == pytest.approx(plain.primal_, abs=1e-6)
    assert (fit.lower_bound_ - offset) / factor == pytest.approx(plain.lower_bound_, abs=0.05)
    assert plain.n_iter_ / 3 <= fit.n_iter_ <= 3 * plain.n_iter_


@each_solver()
def test_a_constant_only_shifts_the_values(solver):
    model = random_tables(1).to_model()
    plain = solver.make(max_iter=100).fit(model)
    model.add_constant(1e6)
    fit = solver.make(max_iter=100).fit(model)
    assert (fit.n_iter_, fit.lower_bound_, fit.primal_) == (
        plain.n_iter_,
        plain.lower_bound_ + 1e6,
        plain.primal_ + 1e6,
    )


@each_solver()
def test_huge_costs_act_like_inf(solver):
    tables = random_tables(7, forbidden=0.1).mapped(lambda table: 0.1 * table)
    huge = tables.mapped(lambda table: np.minimum(table, 1e20))
    hard, soft = (solver.make(max_iter=500).fit(each.to_model()) for each in (tables, huge))
    assert_sound(soft, huge)
    assert soft.primal_ == pytest.approx(tables.optimum())
    assert soft.lower_bound_ == pytest.approx(hard.lower_bound_, abs=0.02)


@each_solver()
def test_huge_costs_that_cannot_be_avoided_are_paid(solver):
    tables = random_tables(4, 5)
    hot = np.full([tables.n_labels[0], tables.n_labels[1]], 3e15)
    hot[0, 0] = 0
    tables.factors += [((0, 1), hot), ((0,), np.where(np.arange(tables.n_labels[0]) == 0, 1e15, 0))]
    fit = solver.make(max_iter=300).fit(tables.to_model())
    assert fit.lower_bound_ <= tables.optimum() * (1 + 1e-12)
    assert fit.primal_ == pytest.approx(tables.optimum(), rel=1e-9)


@each_solver()
def test_reversed_edges_equal_transposed_tables(solver):
    tables = random_tables(5)
    turned = Tables(tables.n_labels, [(scope[::-1], table.T) for scope, table in tables.factors])
    first, second = (solver.make(max_iter=500).fit(each.to_model()) for each in (tables, turned))
    assert second.primal_ == pytest.approx(first.primal_)
    assert second.lower_bound_ == pytest.approx(first.lower_bound_, abs=0.05)


@each_solver()
@pytest.mark.parametrize("family", [Potts(), TruncatedLinear(2.5), TruncatedQuadratic(7)], ids=repr)
def test_families_equal_their_tables(solver, family):
    rng = np.random.default_rng(0)
    unaries, weights = 3 * rng.random((3, 4, 11)), rng.random(17)
    fast, dense = (
        solver.make(max_iter=300).fit(grid_model(unaries, costs, weights))
        for costs in (family, family.table(11))
    )
    assert fast.lower_bound_ == pytest.approx(dense.lower_bound_, rel=5e-3)
    assert fast.lower_bound_ <= dense.primal_ + 1e-9
    assert fast.primal_ == pytest.approx(grid_model(unaries, family.table(11), weights).energy(fast.labels_))


@each_solver()
def test_the_thread_count_changes_nothing(solver):
    rng = np.random.default_rng(0)
    model = grid_model(rng.random((100, 100, 4)), rng.random((2 * 99 * 100, 4, 4)))
    assert len(model._pack().ordering.part_start) > 2
    one, three = (solver.make(max_iter=4, n_threads=count).fit(model) for count in (1, 3))
    assert (one.lower_bound_, one.primal_, one.relaxed_primal_) == (
        three.lower_bound_,
        three.primal_,
        three.relaxed_primal_,
    )
    np.testing.assert_array_equal(one.labels_, three.labels_)


CHAIN = [((v, v + 1), np.array([[0.0, 1.5], [0.5, -1.0]])) for v in range(19)]
DEGENERATE = {
    "no variables": Tables([]),
    "no terms": Tables([2, 3]),
    "no edges": Tables([2, 3], [((0,), np.array([1.0, -1])), ((1,), np.array([3.0, 2, np.inf]))]),
    "one label": Tables([1, 1, 1], [((0, 1), np.array([[2.5]])), ((2, 1), np.array([[-1.0]]))]),
    "isolated variable": Tables(
        [2, 3, 2], [((0, 2), np.array([[1.5, 0], [2, 3]])), ((1,), np.array([1, 0.5, 2]))]
    ),
    "all zero": Tables([2, 2, 2], [(scope, np.zeros((2, 2))) for scope in [(0, 1), (1, 2), (0, 2)]]),
    "all negative": random_tables(2, 5).mapped(lambda table: -1 - np.abs(table)),
    "chain": Tables([2] * 20, [*CHAIN, ((0,), np.array([0, 30.5]))]),
    "frustrated triangle": Tables([2, 2, 2], [(scope, np.eye(2) - 1) for scope in [(0, 1), (1, 2), (0, 2)]]),
}


@each_solver()
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_models_solve(solver, name):
    fit = solver.make().fit(DEGENERATE[name].to_model())
    assert_sound(fit, DEGENERATE[name])
    assert fit.primal_ == pytest.approx(DEGENERATE[name].optimum())


@each_solver()
def test_infeasible_needs_a_proof(solver):
    differ = np.where(np.eye(2), np.inf, 0)
    contradiction = Tables([2, 2], [((0, 1), differ), ((0,), differ[0]), ((1,), differ[0])])
    with pytest.warns(ConvergenceWarning, match="proved"):
        proved = solver.make().fit(contradiction.to_model())
    assert (proved.status_, proved.lower_bound_, proved.primal_, proved.gap_) == (
        "infeasible",
        np.inf,
        np.inf,
        0,
    )

    odd_cycle = Tables([2, 2, 2], [(scope, differ) for scope in [(0, 1), (1, 2), (0, 2)]])
    with pytest.warns(ConvergenceWarning, match="feasible"):
        unproved = solver.make().fit(odd_cycle.to_model())
    assert unproved.primal_ == np.inf
    assert unproved.labels_.shape == (3,)
    assert solver.tightens or (unproved.status_ != "infeasible" and unproved.lower_bound_ < np.inf)


@each_solver()
def test_the_history_is_a_table_that_ends_at_the_result(solver):
    fit = solver.make(max_iter=100).fit(random_tables(1).to_model())
    history = fit.history_
    assert {len(column) for column in history.values()} == {len(fit.gap_history_)}
    assert (np.diff(history["lower_bound"]) >= -1e-12).all()
    assert (np.diff(history["primal"]) <= 0).all()
    last = [history[name][-1] for name in ("iteration", "lower_bound", "primal", "relaxed_primal")]
    assert last == [fit.n_iter_, fit.lower_bound_, fit.primal_, fit.relaxed_primal_]
    assert fit.gap_history_[-1] == fit.gap_ == fit.primal_ - fit.lower_bound_


@each_solver()
def test_no_state_passes_between_fits(solver):
    first, second = (random_tables(seed).to_model() for seed in (1, 2))

    def outcome(estimator, model):
        fit = estimator.fit(model)
        return fit.lower_bound_, fit.primal_, fit.n_iter_, fit.labels_.tolist()

    alone, estimator, together = outcome(solver.make(max_iter=50), first), solver.make(max_iter=50), []

    def solve_in_turn():
        own = solver.make(max_iter=50)
        together.extend([outcome(own, model) for model in (first, second, first)][::2])

    threads = [threading.Thread(target=solve_in_turn) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert together == [alone] * 4
    estimator.set_params(warm_start=True).fit(second)
    assert outcome(estimator, first) == alone


@each_solver()
def test_a_warm_start_after_costs_change_stays_sound(solver):
    tables = random_tables(1)
    model = tables.to_model()
    estimator = solver.make(max_iter=200, warm_start=True).fit(model)
    for change in (np.array([-3.0, 0, 0, 0]), np.array([np.inf, 0, 0, 0])):
        tables.factors.append(((0,), change[: tables.n_labels[0]]))
        model.add_factor(*tables.factors[-1])
        assert_sound(estimator.fit(model), tables)


@each_solver()
def test_parallel_edges_too_large_to_merge_stay_sound(solver, monkeypatch):
    monkeypatch.setattr("skmap.model.merging._SPARE_ENTRIES", 0)
    rng, edges = np.random.default_rng(0), [(0, 1), (1, 2), (2, 3), (3, 0)]
    tables = Tables([4] * 4, [((v,), 3 * rng.random(4)) for v in range(4)])
    model = GraphicalModel(4, 4)
    model.add_unaries([table for _, table in tables.factors])
    for family in (Potts(), TruncatedQuadratic(3)):
        model.add_pairwise(edges, family, 0.4)
        tables.factors += [(edge, 0.4 * family.table(4)) for edge in edges]
    assert model._pack().graph.n_edges == 8
    assert_sound(solver.make(max_iter=100).fit(model), tables)
