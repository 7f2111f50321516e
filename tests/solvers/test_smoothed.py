import numpy as np
import pytest
from scipy.special import softmax
from smoothing_truth import penalised_energy, random_grid
from truth import random_tables, random_tree

from skmap import LPQPMAP, GraphicalModel, SmoothedMAP
from skmap.dual.points import Start
from skmap.dual.soft_sweep import fewest_chains
from skmap.kernels.threads import Threads
from skmap.problems.grid import grid_edges
from skmap.solvers.smoothed.duals import ChainAscent, ForestFISTA

each_method = pytest.mark.parametrize("method", ["adsal", "nesterov"])


@each_method
def test_bounds_enclose_the_lp_optimum(method):
    tables = random_grid(10, 5, seed=0)
    solver = SmoothedMAP(method=method, tol=1e-4, polish=False).fit(tables.to_model())
    optimum = tables.lp_optimum()
    assert solver.status_ == "relaxation_solved"
    assert optimum * (1 - 1e-4) <= solver.lower_bound_ <= optimum + 1e-7
    assert optimum - 1e-7 <= solver.relaxed_primal_ <= optimum * (1 + 1e-4) < solver.primal_
    assert (np.diff(solver.history_["smoothing"]) <= 0).all()


@each_method
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_smoothing_falls_even_if_forbidden_entries_leave_no_gap(method, seed):
    tables = random_tables(seed, n_variables=9, order=4, forbidden=0.12)
    solver = SmoothedMAP(method=method, polish=False).fit(tables.to_model())
    assert solver.lower_bound_ == pytest.approx(tables.lp_optimum(), abs=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_both_ascents_rise_until_the_trees_agree(seed):
    packed = random_tables(seed, n_variables=12, order=3, n_factors=14).to_model()._pack()
    forests = ForestFISTA(Start(packed), Threads())
    chains = ChainAscent(Start(packed), fewest_chains(packed), Threads())
    for dual in (forests, chains):
        values = []
        for _ in range(300):
            dual.iterate(0.3)
            values.append(dual.value)
        assert np.diff(values).min() > -1e-12
        assert dual.marginals()[1] < 1e-5


@each_method
@pytest.mark.parametrize("order", [2, 3])
def test_confidences_are_exact_without_cycles(method, order):
    tables = random_tree(order, order=order)
    tables.factors[-1][1].flat[0] = np.inf
    solver = SmoothedMAP(method=method, smoothing=0.7).fit(tables.to_model())
    joint = softmax(-tables.all_energies() / 0.7)
    for variable, count in enumerate(tables.n_labels):
        exact = np.moveaxis(joint, variable, 0).reshape(count, -1).sum(axis=1)
        np.testing.assert_allclose(solver.marginals_[variable, :count], exact, atol=1e-9)
    assert solver.primal_ == tables.optimum()
    assert (solver.history_["smoothing"] == 0.7).all()


@each_method
def test_confidences_on_a_grid_minimise_the_free_energy(method):
    tables, smoothing = random_grid(4, 3, seed=1), 0.6
    found = SmoothedMAP(method=method, smoothing=smoothing, tol=1e-8).fit(tables.to_model()).marginals_

    def free_energy(marginals):
        # Each edge is in one of two forests.
        return penalised_energy(tables, marginals, smoothing / 2) + smoothing * np.sum(
            marginals * np.log(marginals)
        )

    for change in 1e-4 * np.random.default_rng(0).normal(size=(3, *found.shape)):
        values = [free_energy(softmax(np.log(found) + sign * change, axis=1)) for sign in (-1, 0, 1)]
        assert values[1] < min(values[0], values[2])


@pytest.mark.parametrize(("order", "forbidden"), [(2, 0.0), (3, 0.0), (3, 0.1)])
def test_both_methods_reach_the_same_confidences(order, forbidden):
    model = random_tables(1, n_variables=10, order=order, forbidden=forbidden).to_model()
    adsal, nesterov = (SmoothedMAP(method=m, smoothing=0.8).fit(model) for m in ("adsal", "nesterov"))
    np.testing.assert_allclose(adsal.marginals_, nesterov.marginals_, atol=1e-4)


@each_method
@pytest.mark.parametrize("smoothing", [1e-3, 1e-8, 1e-300])
def test_stable_as_the_smoothing_goes_to_zero(method, smoothing):
    tables = random_grid(5, 4, seed=2)
    solver = SmoothedMAP(method=method, smoothing=smoothing).fit(tables.to_model())
    optimum = tables.lp_optimum()
    assert optimum * (1 - 5e-3) <= solver.lower_bound_ <= optimum + 1e-7
    np.testing.assert_allclose(solver.marginals_.sum(axis=1), 1)
    assert solver.marginals_.min() >= 0


@pytest.mark.parametrize("solver", [SmoothedMAP(), SmoothedMAP(method="nesterov"), LPQPMAP()])
def test_global_terms_are_refused(solver):
    model = GraphicalModel(3, 4)
    model.add_sum_constraint(range(4), 5)
    with pytest.raises(ValueError, match=r"sum constraints\. FrankWolfeMAP can"):
        solver.fit(model)


@pytest.mark.parametrize(
    ("solver", "name"),
    [
        (SmoothedMAP(method="fista"), "method"),
        (SmoothedMAP(smoothing=0), "smoothing"),
        (LPQPMAP(variant="U"), "variant"),
        (LPQPMAP(rho=-1.0), "rho"),
        (LPQPMAP(rho_growth=1), "rho_growth"),
    ],
)
def test_bad_parameters_are_named(solver, name):
    with pytest.raises(ValueError, match=f"^{name} of"):
        solver.fit(random_tables(1).to_model())


@each_method
def test_warm_start_keeps_its_bound_and_saves_iterations(method):
    model = random_grid(10, 5, seed=0).to_model()
    solver = SmoothedMAP(method=method, tol=1e-3, polish=False, warm_start=True).fit(model)
    bound, n_iter = solver.lower_bound_, solver.n_iter_
    solver.fit(model)
    assert solver.history_["lower_bound"][0] >= bound - 1e-9
    assert solver.n_iter_ < n_iter


@pytest.mark.parametrize(
    "solver", [SmoothedMAP(), SmoothedMAP(method="nesterov", smoothing=0.5), LPQPMAP(variant="tree")]
)
def test_threads_do_not_change_the_result(solver):
    rng, edges = np.random.default_rng(0), grid_edges((70, 70))
    model = GraphicalModel(8, 70 * 70)
    model.add_pairwise(edges, rng.random((len(edges), 8, 8)))
    assert len(model._pack().ordering.part_start) > 2
    solver.set_params(max_iter=3, polish=False, random_state=0)
    one, two = (solver.set_params(n_threads=count).fit(model).results_[0] for count in (1, 2))
    np.testing.assert_array_equal(one.dual.multipliers, two.dual.multipliers)
    np.testing.assert_array_equal(one.labels, two.labels)
