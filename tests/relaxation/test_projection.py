"""The optimizing projections, judged by HiGHS and by closed forms."""

import numpy as np
import pytest
from scipy.optimize import linprog
from truth import random_tables

from skmap import DualAscentMAP, GraphicalModel, Oracle, Potts, TruncatedLinear, TruncatedQuadratic
from skmap.datasets import make_random_grid
from skmap.problems import qap_model
from skmap.relaxation import project_dual, project_primal, project_smoothed


def cheapest_joint(table, marginals):
    allowed = table.ravel() < np.inf
    if not allowed.any():
        return np.inf
    axes = zip(np.indices(table.shape), table.shape, strict=True)
    matrix = np.concatenate([labels.ravel() == np.arange(size)[:, None] for labels, size in axes])
    solution = linprog(table.ravel()[allowed], A_eq=1.0 * matrix[:, allowed], b_eq=np.concatenate(marginals))
    assert solution.status in (0, 2)
    return solution.fun if solution.status == 0 else np.inf


def draw_marginals(rng, shape, degenerate):
    """Quarters tie with each other, and leave labels empty."""
    if degenerate:
        return [rng.multinomial(4, np.full(size, 1 / size)) / 4 for size in shape]
    return [rng.dirichlet(np.ones(size)) for size in shape]


def padded(rows):
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])


def assert_matches_highs(model, table, marginals):
    estimate = project_primal(model, padded(marginals))
    kept = [row[:size] for row, size in zip(estimate.marginals, table.shape, strict=True)]
    expected = cheapest_joint(table, kept) if all(row.any() for row in kept) else np.inf
    assert estimate.energy == pytest.approx(expected, abs=1e-8)
    return expected


@pytest.mark.parametrize(("order", "most_labels"), [(2, 2), (2, 9), (3, 4), (5, 2)])
@pytest.mark.parametrize("degenerate", [False, True])
def test_tables_get_the_cheapest_joint(order, most_labels, degenerate):
    rng, values = np.random.default_rng(order), []
    for trial in range(40):
        shape = rng.integers(1 if trial % 5 == 0 else 2, most_labels + 1, order)
        table = 1.0 * rng.integers(0, 3, shape) if degenerate else rng.normal(size=shape)
        table[rng.random(shape) < 0.4 * (trial % 2)] = np.inf
        model = GraphicalModel(shape)
        model.add_factor(range(order), table)
        values.append(assert_matches_highs(model, table, draw_marginals(rng, shape, degenerate)))
    assert 0 < np.isinf(values).sum() < 20


@pytest.mark.parametrize(
    "family",
    [Potts(), TruncatedLinear(2.5), TruncatedLinear(9), TruncatedQuadratic(5), TruncatedQuadratic(99)],
    ids=repr,
)
def test_closed_forms_equal_the_transportation_problem(family):
    rng, model = np.random.default_rng(0), GraphicalModel([7, 7])
    model.add_pairwise([(0, 1)], family, 1.5)
    for trial in range(16):
        assert_matches_highs(model, 1.5 * family.table(7), draw_marginals(rng, (7, 7), trial % 2))


@pytest.mark.parametrize("order", [2, 3])
def test_huge_costs_that_can_be_avoided_leave_no_trace(order):
    rng = np.random.default_rng(0)
    for _ in range(20):
        table = np.where(rng.random((4,) * order) < 0.15, np.inf, rng.random((4,) * order))
        marginals, model = draw_marginals(rng, table.shape, False), GraphicalModel(table.shape)
        model.add_factor(range(order), np.minimum(table, 1e20))
        energy, expected = project_primal(model, marginals).energy, cheapest_joint(table, marginals)
        assert energy == pytest.approx(expected) if expected < np.inf else energy > 1e10


class Parity(Oracle):
    def evaluate(self, labels):
        return 1.5 * (labels.sum() % 2)

    def minimize(self, costs):
        best = min(
            map(np.array, np.ndindex(*map(len, costs))),
            key=lambda labels: self.evaluate(labels) + sum(map(np.take, costs, labels)),
        )
        return best, self.evaluate(best)


def test_small_global_terms_get_the_cheapest_joint():
    rng, shape = np.random.default_rng(0), (3, 2, 4)
    sums = np.indices(shape).sum(axis=0)
    for trial in range(20):
        costs = np.where(rng.random(7) < 0.2, np.inf, rng.normal(size=7))
        on_sum, on_parity = GraphicalModel(shape), GraphicalModel(shape)
        on_sum.add_sum_constraint(range(3), costs)
        on_parity.add_oracle_factor(range(3), Parity())
        assert_matches_highs(on_sum, costs[sums], draw_marginals(rng, shape, trial % 2))
        assert_matches_highs(on_parity, 1.5 * (sums % 2), draw_marginals(rng, shape, trial % 2))


def test_a_long_sum_needs_the_right_expectation():
    model = GraphicalModel(2, 100)
    model.add_sum_constraint(range(100), 30)
    assert project_primal(model, np.tile([0.7, 0.3], (100, 1))).energy == 0
    assert project_primal(model, np.tile([0.699, 0.301], (100, 1))).energy == np.inf


def test_a_matching_needs_doubly_stochastic_marginals():
    model = qap_model(np.zeros((3, 3)), np.zeros((3, 3)), np.eye(3))
    assert project_primal(model, np.full((3, 3), 1 / 3)).energy == pytest.approx(1)
    assert project_primal(model, np.tile([0.4, 0.3, 0.3], (3, 1))).energy == np.inf


def test_rows_move_to_the_nearest_distribution_on_live_labels():
    model = GraphicalModel(3, 3)
    model.add_unaries([[0, 0, 0], [0, np.inf, 0], [0, 0, 0]])
    estimate = project_primal(model, [[0.9, 0.5, -3], [0.1, 5, 0.3], [1e18, 1e18, 0]])
    np.testing.assert_allclose(estimate.marginals, [[0.7, 0.3, 0], [0.4, 0, 0.6], [0.5, 0.5, 0]])


@pytest.mark.parametrize("seed", range(4))
def test_any_estimates_enclose_the_lp_optimum(seed):
    tables, rng = random_tables(seed, order=3), np.random.default_rng(seed)
    model = tables.to_model()
    model.add_constant(7)
    fit = DualAscentMAP(max_iter=3).fit(model)
    upper = project_primal(model, rng.normal(size=(7, max(tables.n_labels))))
    lower = project_dual(model, rng.normal(size=len(fit.dual_.multipliers)))
    assert lower.lower_bound < tables.lp_optimum() + 7 < upper.energy
    assert lower.lower_bound == pytest.approx(lower.node_minima.sum() + lower.factor_minima.sum() + 7)
    assert project_dual(model, fit.dual_).lower_bound == pytest.approx(fit.lower_bound_)
    labeling = np.eye(max(tables.n_labels))[fit.labels_]
    assert project_primal(model, labeling).energy == pytest.approx(fit.primal_)


@pytest.mark.parametrize("shape", [(3, 4), (2, 3, 2)])
def test_gibbs_marginals_give_the_free_energy(shape):
    table = np.random.default_rng(0).normal(size=shape)
    table.flat[1] = np.inf
    model, weights = GraphicalModel(shape), np.exp(-table / 0.5)
    model.add_factor(range(len(shape)), table)
    rows = [
        np.moveaxis(weights, axis, 0).reshape(size, -1).sum(1) / weights.sum()
        for axis, size in enumerate(shape)
    ]
    assert project_smoothed(model, padded(rows), 0.5).energy == pytest.approx(-0.5 * np.log(weights.sum()))
    entropy = -sum(row @ np.log(row) for row in rows)
    with_nodes = project_smoothed(model, padded(rows), 0.5, node_smoothing=2)
    assert with_nodes.energy == pytest.approx(-0.5 * np.log(weights.sum()) - 2 * entropy)


def test_little_smoothing_comes_near_the_plain_projection():
    model, marginals = make_random_grid(3, random_state=0), np.random.default_rng(0).random((3, 3, 4))
    plain, smoothed = project_primal(model, marginals), project_smoothed(model, marginals, 1e-3)
    np.testing.assert_array_equal(plain.marginals, smoothed.marginals)
    assert plain.energy - 1e-3 * 12 * np.log(16) <= smoothed.energy <= plain.energy


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: project_primal(model, np.zeros((4, 3))), "shape"),
        (lambda model: project_primal(model, np.full((4, 4), np.nan)), "marginals"),
        (lambda model: project_primal([model], np.zeros((4, 4))), "GraphicalModel"),
        (lambda model: project_dual(model, np.zeros(5)), "shape"),
        (lambda model: project_smoothed(model, np.zeros((4, 4)), 0), "positive"),
        (lambda model: project_smoothed(model, np.zeros((4, 4)), 1, [1, 2]), "node_smoothing"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(make_random_grid(2, random_state=0))
