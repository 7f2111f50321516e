"""AutoMAP as a user meets it, on every kind of model."""

import itertools

import numpy as np
import pytest
from truth import Tables, random_tables

import skmap
from skmap import AutoMAP, GraphicalModel, Oracle
from skmap.datasets import make_multicut, make_qap, make_random_grid
from skmap.exact.elimination.exact import solve_exactly
from skmap.problems import multicut_model

pytestmark = pytest.mark.usefixtures("no_shortcuts")


def fit(model, **params):
    solver = AutoMAP(random_state=0, **params).fit(model)
    assert skmap.verify(model, solver).faults == ()
    return solver


def assert_proves(solver, optimum):
    assert solver.status_ == ("optimal" if optimum < np.inf else "infeasible")
    assert solver.primal_ == pytest.approx(optimum)
    assert solver.lower_bound_ <= optimum + 1e-9


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize(("order", "forbidden"), [(2, 0), (2, 0.3), (3, 0.2), (4, 0.1)])
def test_small_models_are_solved_or_proved_infeasible(order, forbidden, polish):
    for seed in range(8):
        tables = random_tables(seed, 8, order=order, forbidden=forbidden, n_factors=24)
        tables = tables.mapped(lambda table: np.round(2 * table)) if seed % 2 else tables
        assert_proves(fit(tables.to_model(), polish=polish), tables.optimum())


def test_a_proof_beyond_the_multipliers_says_so():
    tables = random_tables(2, 7, order=3, n_factors=60)
    model = tables.to_model()
    solver = fit(model)
    report = skmap.verify(model, solver)
    assert_proves(solver, tables.optimum())
    assert solver.results_[0].proof == "elimination"
    assert report.lower_bound < solver.lower_bound_ - 0.1
    assert report.unchecked
    assert solver.history_["phase"][0] == "ascent"
    assert solver.history_["phase"][-1] in ("simplify", "exact")


def test_a_tight_model_rests_on_its_multipliers_alone():
    model = make_random_grid((1, 50), random_state=0)
    solver = fit(model)
    assert (solver.status_, solver.results_[0].proof) == ("optimal", "dual")
    assert not skmap.verify(model, solver).unchecked


def test_components_add_up():
    parts, whole = [random_tables(seed, 6, order=3, n_factors=30) for seed in range(30)], Tables([])
    for part in parts:
        whole.factors += [(np.add(scope, len(whole.n_labels)), table) for scope, table in part.factors]
        whole.n_labels += part.n_labels
    assert_proves(fit(whole.to_model()), sum(part.optimum() for part in parts))


def test_highs_finishes_what_elimination_may_not(monkeypatch):
    monkeypatch.setattr("skmap.exact.budget._MOST_ENTRIES", 0)
    tables = random_tables(2, 7, order=3, n_factors=60)
    solver = fit(tables.to_model())
    assert_proves(solver, tables.optimum())
    assert solver.results_[0].proof == "milp"


def test_a_grid_is_proved_the_same_way_on_any_number_of_threads():
    model = make_random_grid((7, 40), random_state=0)
    one, two = (fit(model, n_threads=count) for count in (1, 2))
    assert_proves(one, model.energy(solve_exactly(model._pack(), 2**26).reshape(7, 40)))
    for column in ("phase", "lower_bound", "primal"):
        np.testing.assert_array_equal(one.history_[column], two.history_[column])


def test_a_quadratic_assignment_is_proved():
    model = make_qap(6, random_state=0)
    assert_proves(fit(model), min(map(model.energy, itertools.permutations(range(6)))))


def test_an_odd_wheel_needs_more_than_cycles():
    rim = [(node, node % 5 + 1) for node in range(1, 6)]
    model = multicut_model([(0, node) for node in range(1, 6)] + rim, [1.25] * 5 + [-1.25] * 5)
    solver = fit(model)
    assert_proves(solver, -2.5)
    assert skmap.verify(model, solver).lower_bound == pytest.approx(-3.125, abs=0.01)
    assert solver.results_[0].proof == "milp"


def test_a_multicut_keeps_the_pairs_that_are_fixed():
    model = make_multicut(40, random_state=0)[0].condition({(0, 1): 1, (1, 2): 0, (5, 30): 0})
    solver = fit(model)
    assert solver.status_ == "optimal"
    assert solver.labels_[0] != solver.labels_[1] == solver.labels_[2]


@pytest.mark.parametrize("total", [1, 4, 30])
def test_sum_constraints_are_met(total):
    tables = random_tables(1, n_factors=20)
    model, sums = tables.to_model(), np.indices(tables.n_labels)[:5].sum(axis=0)
    model.add_sum_constraint(range(5), total)
    assert_proves(fit(model), np.where(sums == total, tables.all_energies(), np.inf).min())


class EvenSum(Oracle):
    """Forbids an odd number of ones. It has no min-marginals."""

    def minimize(self, costs):
        costs = np.array(costs)
        labels = costs.argmin(axis=1)
        if labels.sum() % 2:
            labels[np.abs(costs[:, 0] - costs[:, 1]).argmin()] ^= 1
        return labels, 0.0

    def evaluate(self, labels):
        return np.inf if labels.sum() % 2 else 0.0


def parity_model(n_variables, scopes):
    rng, model = np.random.default_rng(0), GraphicalModel(2, n_variables)
    unaries, every = rng.normal(size=(n_variables, 2)), np.indices([2] * n_variables, np.int8)
    edges = [(0, 1), (1, 2), (0, 2)]
    model.add_unaries(unaries)
    model.add_pairwise(edges, 9 * np.eye(2))
    energies = sum(unaries[v][every[v]] for v in range(n_variables))
    energies += sum(9 * (every[a] == every[b]) for a, b in edges)
    for scope in scopes:
        model.add_oracle_factor(scope, EvenSum())
        energies[every[scope].sum(axis=0) % 2 == 1] = np.inf
    return model, energies.min()


def test_small_oracles_are_written_out_and_proved():
    model, optimum = parity_model(9, [[0, 1, 2, 3], [2, 3, 4, 5, 6], [0, 4, 6, 7, 8], [1, 5, 8]])
    assert_proves(fit(model), optimum)


def test_a_large_oracle_keeps_the_bound_true(monkeypatch):
    monkeypatch.setattr("skmap.solvers.auto.patience._LEAST_WORK", 2e8)
    model, optimum = parity_model(17, [list(range(17))])
    solver = fit(model)
    assert optimum - 1 < solver.lower_bound_ <= optimum + 1e-9 <= solver.primal_ + 2e-9


def test_a_hopeless_proof_is_given_up(monkeypatch):
    monkeypatch.setattr("skmap.solvers.auto.patience._LEAST_WORK", 2e8)
    rng, model = np.random.default_rng(0), GraphicalModel(4, 30)
    model.add_pairwise(np.transpose(np.triu_indices(30, 1)), rng.random((435, 4, 4)))
    first, second = fit(model), fit(model)
    assert first.status_ == "stalled"
    assert (first.n_iter_, first.primal_, first.lower_bound_) == (
        second.n_iter_,
        second.primal_,
        second.lower_bound_,
    )


def test_a_tightened_dual_starts_the_next_fit():
    model = make_multicut(60, random_state=1)[0]
    solver = AutoMAP(random_state=0, warm_start=True).fit(model)
    bound, n_iter = solver.lower_bound_, solver.n_iter_
    assert solver.fit(model).lower_bound_ == pytest.approx(bound)
    assert solver.n_iter_ <= n_iter
