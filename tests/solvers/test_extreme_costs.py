"""Bounds and claims stay true where floating point is at its limits."""

import itertools

import numpy as np
import pytest
from truth import Tables, random_tables

import skmap
from skmap import DualAscentMAP, GraphicalModel, Potts, TruncatedQuadratic
from skmap.dual.objective import DualObjective
from skmap.kernels.threads import Threads
from skmap.problems import multicut_model

LARGEST = np.finfo(float).max
each_solver = pytest.mark.parametrize("name", ["DualAscentMAP", "FrankWolfeMAP", "SubgradientMAP"])


def make(name, **params):
    return getattr(skmap, name)(**{"max_iter": 200, "polish": False, "random_state": 0} | params)


def assert_true_claims(fit, optimum, slack=1e-7):
    assert fit.lower_bound_ <= optimum + slack
    assert fit.status_ != "infeasible" or optimum == np.inf
    assert fit.status_ != "optimal" or fit.primal_ <= optimum + max(slack, 0.05)


def frustrated(seed):
    return random_tables(3 * seed + 1, 8, 3, n_factors=28)


class TableAsOracle:
    def __init__(self, table):
        self.table = table

    def _totals(self, costs):
        return self.table + sum(np.ix_(*costs))

    def minimize(self, costs):
        labels = np.unravel_index(self._totals(costs).argmin(), self.table.shape)
        return labels, self.table[labels]

    def evaluate(self, labels):
        return self.table[tuple(labels)]

    def min_marginals(self, costs):
        totals = self._totals(costs)
        return [np.moveaxis(totals, k, 0).reshape(len(row), -1).min(axis=1) for k, row in enumerate(costs)]


def test_no_multipliers_prove_more_than_the_optimum():
    tables, rng = frustrated(0), np.random.default_rng(0)
    packed = tables.to_model()._pack()
    objective, sizes = DualObjective(packed, Threads()), np.diff(packed.graph.slot_start)
    for size in 10.0 ** rng.integers(10, 25, 100):
        # In exact arithmetic, a constant on all labels of a slot changes nothing.
        assert objective(np.repeat(size * rng.normal(size=len(sizes)), sizes)) <= tables.optimum()


@each_solver
@pytest.mark.parametrize("unit", [1e6, 1e18])
def test_a_warm_start_from_other_units_does_no_harm(name, unit):
    for tables in map(frustrated, range(4)):
        estimator = make(name, warm_start=True).fit(tables.mapped(lambda table: unit * table).to_model())
        cold = make(name).fit(tables.to_model())
        assert_true_claims(estimator.fit(tables.to_model()), tables.optimum())
        assert estimator.lower_bound_ >= cold.lower_bound_ - 0.2


def test_a_warm_start_keeps_no_cycles_of_another_graph():
    rng, pairs = np.random.default_rng(0), np.array(list(itertools.combinations(range(7), 2)))
    estimator = DualAscentMAP(warm_start=True, random_state=0)
    clusters = np.indices(range(1, 8)).reshape(7, -1)
    for _ in range(12):
        edges, costs = rng.permutation(pairs)[:15], rng.normal(size=15)
        optimum = (costs @ (clusters[edges[:, 0]] != clusters[edges[:, 1]])).min()
        assert_true_claims(estimator.fit(multicut_model(edges, costs, 7)), optimum)


@each_solver
@pytest.mark.parametrize("huge", [1e20, 1e300, LARGEST])
def test_any_huge_cost_forbids(name, huge):
    for seed in (1, 2, 7):
        tables = random_tables(seed, forbidden=0.12)
        if tables.optimum() < np.inf:
            fit = make(name, polish=True).fit(tables.mapped(lambda table: np.minimum(table, huge)).to_model())
            assert_true_claims(fit, tables.optimum())
            assert fit.primal_ < 100
            assert fit.lower_bound_ >= tables.lp_optimum() - 0.5


@each_solver
def test_tables_that_are_nearly_all_huge_drown_nothing(name):
    rng, n_labels = np.random.default_rng(0), 90
    tables = Tables([n_labels] * 3, [((v,), 0.1 * rng.random(n_labels)) for v in range(3)])
    matches = np.where(np.eye(n_labels), 0.0, 1e20)
    tables.factors += [(edge, np.roll(matches, k, 0)) for edge, k in [((0, 1), 3), ((1, 2), 4), ((2, 0), -7)]]
    model = tables.to_model()
    assert model._pack().scale.typical < 1
    fit = make(name).fit(model)
    assert_true_claims(fit, tables.optimum())
    assert fit.lower_bound_ >= 0.5 * tables.optimum()


@each_solver
@pytest.mark.parametrize("family", [Potts(), TruncatedQuadratic(np.inf)], ids=repr)
def test_weights_that_overflow_tie_labels_together(name, family):
    unaries = np.random.default_rng(0).random((3, 4))
    model = GraphicalModel(4, 3)
    model.add_unaries(unaries)
    model.add_pairwise([(0, 1), (1, 0), (1, 2), (2, 0)], family, LARGEST)
    assert model.energy([2, 2, 2]) == pytest.approx(unaries[:, 2].sum())
    fit = make(name, polish=True).fit(model)
    assert_true_claims(fit, unaries.sum(axis=0).min())
    assert fit.primal_ < 3


def test_huge_unaries_that_overflow_forbid():
    model = GraphicalModel(2, 1)
    for _ in range(2):
        model.add_unaries([LARGEST, 1])
    assert (model.energy([0]), model.energy([1])) == (np.inf, 2)


def test_costs_that_overflow_downwards_are_refused():
    model = GraphicalModel(2, 2)
    model.add_unaries([[-LARGEST, 0], [-LARGEST, 0]])
    with pytest.raises(ValueError, match="overflow"):
        DualAscentMAP().fit(model)
    model.add_constant(-LARGEST)
    with pytest.raises(ValueError, match="-inf"):
        model.add_constant(-LARGEST)


@each_solver
@pytest.mark.parametrize("offset", [1e12, 3e16, 1e20])
def test_offsets_that_cancel_prove_no_infeasibility(name, offset):
    for seed in range(8):
        tables = frustrated(seed)
        tables.factors = [(s, t + offset * (-1) ** k) for k, (s, t) in enumerate(tables.factors)]
        assert_true_claims(make(name, max_iter=30).fit(tables.to_model()), tables.optimum(), 1e-13 * offset)


@each_solver
def test_a_reward_out_of_reach_does_not_widen_the_tolerance(name):
    for tables in map(frustrated, range(4)):
        tables.factors[0][1][0] = np.inf
        next(table for scope, table in tables.factors[8:] if scope[0] == 0)[0, 0] = -1e9
        assert_true_claims(make(name).fit(tables.to_model()), tables.optimum(), 1e-5)


@each_solver
@pytest.mark.parametrize("offset", [2.0**30, 2.0**38])
def test_whole_costs_prove_optimality_at_large_energies(name, offset):
    for seed in range(4):
        tables = frustrated(seed).mapped(lambda table: np.round(3 * table) + offset)
        assert_true_claims(make(name).fit(tables.to_model()), tables.optimum(), 0.1)


@each_solver
@pytest.mark.parametrize(("unit", "offset"), [(1, 1e9), (1, -1e9), (1e-9, 0), (1e9, 0)])
def test_oracles_may_have_any_unit_and_offset(name, unit, offset):
    rng = np.random.default_rng(3)
    tables = Tables([3] * 5, [(s, rng.normal(size=(3, 3, 3))) for s in [(0, 1, 2), (2, 3, 4), (4, 0, 1)]])
    model = GraphicalModel(tables.n_labels)
    for scope, table in tables.factors:
        model.add_oracle_factor(scope, TableAsOracle(unit * table + offset))
    fit = make(name, max_iter=60).fit(model)
    assert_true_claims(fit, unit * tables.optimum() + 3 * offset, 1e-5 * unit)
    assert (fit.lower_bound_ - 3 * offset) / unit >= tables.lp_optimum() - 0.1


@each_solver
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_costs_on_sums_may_have_any_unit(name, unit):
    tables, model = Tables([3] * 4), GraphicalModel(3, 4)
    for scope, wanted in [((0, 1, 2), 6), ((1, 2, 3), 0), ((0, 3), 2)]:
        costs = (np.arange(7) - wanted) ** 2.0
        model.add_sum_constraint(scope, unit * costs)
        tables.factors.append((scope, costs[np.indices([3] * len(scope)).sum(axis=0)]))
    fit = make(name).fit(model)
    assert_true_claims(fit, unit * tables.optimum(), 1e-7 * unit)
    assert fit.lower_bound_ >= 0.8 * unit * tables.lp_optimum()


@pytest.mark.parametrize("ratio", [1e6, 1e8, 1e12])
@pytest.mark.parametrize("with_sum", [False, True])
def test_a_small_model_is_solved_whatever_the_scales_of_its_factors(ratio, with_sum):
    for seed in range(12):
        rng, tables = np.random.default_rng(seed), random_tables(seed, 6, order=3, n_factors=14)
        tables = tables.mapped(lambda table, rng=rng: table * rng.choice([1, ratio]))
        model, energies = tables.to_model(), tables.all_energies()
        if with_sum:
            sums = np.indices(tables.n_labels)[:4].sum(axis=0)
            model.add_sum_constraint(range(4), per_sum := ratio * rng.random(sums.max() + 1))
            energies = energies + per_sum[sums]
        fit = make("AutoMAP").fit(model)
        assert fit.status_ == "optimal"
        assert energies[tuple(fit.labels_)] == pytest.approx(energies.min(), rel=1e-14)


@pytest.mark.parametrize("huge", [1e12, 1e20, 1e300])
def test_a_huge_cost_in_a_sum_acts_like_inf(huge):
    labels = np.indices([3] * 8)
    for seed in range(6):
        rng, model = np.random.default_rng(seed), skmap.GraphicalModel(3, 8)
        model.add_unaries(unaries := rng.random((8, 3)))
        energies, planted = sum(np.ix_(*unaries)), rng.integers(3, size=8)
        for scope in (rng.permutation(8)[:5] for _ in range(4)):
            model.add_sum_constraint(scope, huge * (np.arange(11) != planted[scope].sum()))
            energies = np.where(labels[scope].sum(axis=0) == planted[scope].sum(), energies, np.inf)
        fit = make("AutoMAP").fit(model)
        assert (fit.status_, fit.primal_) == ("optimal", pytest.approx(energies.min()))


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("name", ["AutoMAP", "DualAscentMAP"])
@pytest.mark.parametrize("huge", [1e9, 1e12])
def test_a_huge_cost_that_must_be_paid_hides_no_small_ones(name, huge):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        (flows, distances), linear = rng.integers(6, size=(2, 5, 5)), 30 * rng.random((5, 5))
        linear[3:, :4] = huge  # two facilities want the last location
        orders = map(list, itertools.permutations(range(5)))
        optimum = min((flows * distances[p][:, p]).sum() + linear[range(5), p].sum() for p in orders)
        fit = make(name, polish=True).fit(skmap.problems.qap_model(flows, distances, linear))
        assert fit.lower_bound_ - 1e-14 * huge <= optimum == pytest.approx(fit.primal_, rel=1e-14)


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("name", ["AutoMAP", "DualAscentMAP", "FrankWolfeMAP", "SubgradientMAP"])
def test_an_optimum_of_zero_is_proved_once_it_is_found(name):
    endings = []
    for seed in range(10):
        rng, model = np.random.default_rng(seed), skmap.GraphicalModel(3, 6)
        planted = rng.integers(3, size=6)
        for scope in (rng.permutation(6)[:3] for _ in range(4)):
            table = 10 * rng.random((3, 3, 3)) * (rng.random((3, 3, 3)) < 0.8)
            table[tuple(planted[scope])] = 0
            model.add_oracle_factor(scope, TableAsOracle(table))
        fit = make(name, polish=True).fit(model)
        assert skmap.verify(model, fit).holds
        endings += [fit.status_] * (fit.primal_ == 0)
    assert set(endings) == {"optimal"}


def test_a_huge_cost_that_must_be_paid_leaves_the_search_of_a_large_model_as_good():
    rng = np.random.default_rng(0)
    (flows, distances), linear = rng.integers(6, size=(2, 20, 20)), rng.integers(30, size=(20, 20)) + 0.0
    ordinary_parts = []
    for huge in (1e4, 1e13):
        linear[:2, 1:] = huge
        fit = skmap.AutoMAP(random_state=0).fit(skmap.problems.qap_model(flows, distances, linear))
        ordinary_parts.append(fit.primal_ - huge)
        assert fit.status_ == "stalled"
        assert (np.diff(fit.history_["work"]) >= 0).all()
    assert ordinary_parts[1] <= ordinary_parts[0]


def test_a_huge_reward_excuses_no_rounding_error_of_the_multipliers():
    # Once the edge has handed over 1e20, the -1 of the other edge is lost in that variable's sum.
    unary, cancelling, small = np.array([0, -1e20]), np.array([[0], [1e20]]), np.array([[0.0], [-1]])
    tables = Tables([2, 1, 1], [((0,), unary), ((0, 1), small), ((0, 2), cancelling)])
    multipliers = np.array([0, -1, 0, 0, 1e20, 0])
    assert DualObjective(tables.to_model()._pack(), Threads())(multipliers) <= -1
