"""What is particular to PrimalDualMAP, and the grids of its paper."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import eigsh
from truth import Tables, random_tables

import skmap
from skmap import GraphicalModel, Potts, PrimalDualMAP
from skmap.datasets import make_random_grid, make_tight_grid
from skmap.problems import grid_model, matching_model, multicut_model, qap_model
from skmap.problems.grid import grid_edges
from skmap.relaxation import project_primal
from skmap.solvers.primal_dual.step_size import eigenvalue_by_power_iteration, eigenvalue_by_theorem

each_scheme = pytest.mark.parametrize("scheme", ["restarted", "plain", "simplex"])


def random_grid_tables(side, n_labels):
    rng = np.random.default_rng(0)
    scopes = [(v,) for v in range(side**2)] + [tuple(edge) for edge in grid_edges((side, side))]
    return Tables([n_labels] * side**2, [(scope, rng.random((n_labels,) * len(scope))) for scope in scopes])


def assert_encloses(fit, optimum, tolerance):
    slack = 1e-8 * abs(optimum)
    assert optimum - tolerance * abs(optimum) <= fit.lower_bound_ <= optimum + slack
    assert optimum - slack <= fit.relaxed_primal_ <= optimum + tolerance * abs(optimum)


def test_remark_1_of_the_paper():
    edges, ones, eye = grid_edges((100, 100)), np.ones((1, 5)), sparse.eye_array(5)
    ends = sparse.csr_array((np.ones(edges.size), (np.arange(edges.size), edges.ravel())))
    sums = sparse.kron(
        sparse.eye_array(len(edges)), sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)])
    )
    blocks = [[-sparse.kron(ends, eye), sums], [sparse.kron(sparse.eye_array(10_000), ones), None]]
    matrix = sparse.block_array(blocks, format="csr")
    # By symmetry, the leading eigenvector is the same for all labels.
    alike = sparse.block_diag(
        [sparse.kron(sparse.eye_array(edges.size), ones / 5**0.5), -sparse.eye_array(10_000)]
    )
    gram = (alike @ matrix) @ (alike @ matrix).T
    largest = eigsh(gram, 1, v0=np.ones(gram.shape[0]), tol=1e-5)[0][0]
    packed = grid_model(np.zeros((100, 100, 5)), Potts())._pack()
    assert largest == pytest.approx(15.8435, abs=5e-5)
    assert eigenvalue_by_theorem(packed, on_simplex=False) == pytest.approx(15.8443, abs=5e-5)
    assert largest <= eigenvalue_by_power_iteration(packed, on_simplex=False) < 15.8444


@pytest.mark.parametrize("on_simplex", [False, True])
@pytest.mark.parametrize("order", [2, 3])
def test_steps_rest_on_upper_bounds_of_the_eigenvalue(order, on_simplex):
    tables = random_tables(1, order=order)
    owners = np.repeat(np.arange(7), tables.n_labels)
    on_nodes, on_entries = [], []
    for scope, table in tables.factors[7:]:
        on_nodes += [-np.eye(len(owners))[owners == variable] for variable in scope]
        axes = zip(np.indices(table.shape), table.shape, strict=True)
        on_entries.append(1.0 * np.concatenate([at.ravel() == np.arange(size)[:, None] for at, size in axes]))
    blocks = [[np.concatenate(on_nodes), sparse.block_diag(on_entries)]]
    blocks += [] if on_simplex else [[1.0 * (owners == np.arange(7)[:, None]), None]]
    largest = np.linalg.norm(sparse.block_array(blocks).toarray(), 2) ** 2
    packed = tables.to_model()._pack()
    assert largest * (1 - 1e-12) <= eigenvalue_by_power_iteration(packed, on_simplex) <= 1.02 * largest
    assert order > 2 or largest <= eigenvalue_by_theorem(packed, on_simplex)


def test_the_bounds_enclose_the_optimum_of_highs():
    tables = random_grid_tables(12, 5)
    model = tables.to_model()
    fit = PrimalDualMAP(polish=False).fit(model)
    assert fit.status_ == "relaxation_solved"
    assert_encloses(fit, tables.lp_optimum(), 1e-6)
    assert project_primal(model, fit.marginals_).energy == pytest.approx(fit.relaxed_primal_)


def test_restarts_need_far_fewer_iterations():
    model = make_random_grid(16, random_state=0)
    restarted = PrimalDualMAP(polish=False).fit(model)
    assert restarted.status_ == "relaxation_solved"
    assert (
        PrimalDualMAP(scheme="plain", polish=False, max_iter=5 * restarted.n_iter_).fit(model).status_
        == "max_iter"
    )


@pytest.mark.parametrize(("seed", "order", "forbidden"), [(1, 2, 0), (2, 2, 0.3), (4, 3, 0.2)])
def test_a_shortlist_of_labels_loses_nothing(seed, order, forbidden):
    tables = random_tables(
        seed, 10, most_labels=18, order=order, forbidden=forbidden, n_factors=30 - 9 * (order - 2)
    )
    assert sum(tables.n_labels) > 60
    assert_encloses(PrimalDualMAP(polish=False).fit(tables.to_model()), tables.lp_optimum(), 1e-5)


@each_scheme
def test_small_sum_constraints_equal_their_tables(scheme):
    tables = random_tables(1)
    model = tables.to_model()
    for scope, costs in [((0, 2, 5), [np.inf, np.inf, 0]), ((6, 1, 3, 4), [2, 0, 1.5, -1, 0.5])]:
        model.add_sum_constraint(scope, costs)
        sums = np.indices([tables.n_labels[v] for v in scope]).sum(axis=0)
        tables.factors.append((scope, np.pad(np.array(costs), (0, 20), constant_values=np.inf)[sums]))
    fit = PrimalDualMAP(scheme=scheme, polish=False).fit(model)
    assert fit.lower_bound_ == pytest.approx(tables.lp_optimum(), rel=1e-4)


@each_scheme
@pytest.mark.parametrize("total", [11, 0.02 * (np.arange(31) - 11.0) ** 2], ids=["hard", "soft"])
def test_long_sum_constraints_are_met_in_expectation(scheme, total):
    gains, model = np.random.default_rng(0).normal(size=30), GraphicalModel(2, 30)
    model.add_unaries(np.column_stack([np.zeros(30), gains]))
    model.add_sum_constraint(range(30), total)
    by_count = np.append(0, np.sort(gains).cumsum())
    optimum = by_count[total] if np.ndim(total) == 0 else (by_count + total).min()
    assert PrimalDualMAP(scheme=scheme, polish=False).fit(model).lower_bound_ == pytest.approx(
        optimum, rel=1e-5
    )


@each_scheme
def test_a_linear_matching_is_solved(scheme):
    candidates = np.array(list(itertools.product(range(6), range(4))))
    costs = np.random.default_rng(0).normal(size=24) - 1
    loads = np.concatenate([candidates[:, side] == np.arange(6)[:, None] for side in (0, 1)])
    fit = PrimalDualMAP(scheme=scheme).fit(matching_model(candidates, costs, np.zeros((0, 2), int), []))
    assert fit.lower_bound_ == pytest.approx(linprog(costs, 1.0 * loads, np.ones(12)).fun, rel=1e-5)


def test_a_qap_is_bounded_no_worse_than_by_dual_ascent():
    model = qap_model(*np.random.default_rng(0).random((2, 6, 6)))
    optimum = min(model.energy(order) for order in itertools.permutations(range(6)))
    ascent = skmap.DualAscentMAP(tighten=False).fit(model)
    assert ascent.lower_bound_ - 1e-5 * optimum <= PrimalDualMAP().fit(model).lower_bound_ <= optimum


def test_a_multicut_gets_its_cycles():
    edges = list(itertools.combinations(range(6), 2))
    costs = np.random.default_rng(1).normal(size=len(edges))
    model = multicut_model(edges, costs)
    optimum = min(model.energy(clusters) for clusters in itertools.product(*map(range, range(1, 7))))
    fit = PrimalDualMAP().fit(model)
    assert np.minimum(costs, 0).sum() + 0.1 < fit.lower_bound_ <= optimum + 1e-9
    assert fit.primal_ == pytest.approx(optimum)


@each_scheme
def test_threads_change_nothing_after_the_warm_up(scheme):
    model = make_random_grid(130, random_state=0)
    one, three = (
        PrimalDualMAP(scheme=scheme, max_iter=100, polish=False, n_threads=n).fit(model) for n in (1, 3)
    )
    assert (one.lower_bound_, one.relaxed_primal_) == (three.lower_bound_, three.relaxed_primal_)
    np.testing.assert_array_equal(one.marginals_, three.marginals_)


def test_a_model_that_would_not_fit_is_refused_with_advice():
    with pytest.raises(ValueError, match=r"GB.*DualAscentMAP"):
        PrimalDualMAP().fit(grid_model(np.zeros((10, 10, 30_000)), Potts()))
    with pytest.raises(ValueError, match="max_memory"):
        PrimalDualMAP(max_memory=1e4).fit(make_random_grid(8))


def test_oracle_factors_are_refused_with_advice():
    class Free(skmap.Oracle):
        def evaluate(self, labels):
            return 0.0

        def minimize(self, costs):
            return [row.argmin() for row in costs], 0.0

    model = make_random_grid(2)
    model.add_oracle_factor([0, 1], Free())
    with pytest.raises(ValueError, match="FrankWolfeMAP"):
        PrimalDualMAP().fit(model)


@pytest.mark.parametrize("forbidden", [0, 0.4])
def test_a_tight_grid_comes_with_its_optimum(forbidden):
    model, optimum = make_tight_grid((2, 3), 3, forbidden=forbidden, random_state=0)
    energies = sorted(model.energy(labels) for labels in itertools.product(range(3), repeat=6))
    assert model.energy(optimum) == energies[0] < energies[1]
    assert (energies[-1] == np.inf) == (forbidden > 0)
    model, optimum = make_tight_grid(12, 5, forbidden=forbidden, random_state=0)
    fit = PrimalDualMAP(scheme="plain", polish=False).fit(model)
    assert fit.status_ == "optimal"
    np.testing.assert_array_equal(fit.labels_, optimum)


@pytest.mark.parametrize("arguments", [{"shape": (3,)}, {"shape": 0}, {"n_labels": 0}, {"forbidden": 2}])
def test_bad_grid_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        make_tight_grid(**arguments)


def test_single_precision_hands_over_to_double(monkeypatch):
    monkeypatch.setattr("skmap.solvers.primal_dual.schemes._LEAST_SINGLE_SIZE", 0)
    tables = random_grid_tables(8, 4)
    fit = PrimalDualMAP(tol=1e-11, polish=False).fit(tables.to_model())
    assert fit.status_ == "relaxation_solved"
    assert_encloses(fit, tables.lp_optimum(), 1e-9)
