import numpy as np
import pytest
from truth import Tables, random_tables, random_tree

import skmap
from skmap.exact.thin import solving
from skmap.exact.thin.solving import solve_thin
from skmap.relaxation import plain


def plain_bound(model, solution):
    return plain.dual_objective(model._pack().pruned(), solution.dual.multipliers, [])


def assert_solves(tables, solution):
    model, optimum = tables.to_model(), tables.optimum()
    assert solution.energy == solution.bound == model.energy(solution.labels)
    assert solution.energy == pytest.approx(optimum, rel=1e-12, abs=1e-20)
    assert solution.dual.structure == model._pack().structure
    bound, slack = plain_bound(model, solution), 1e-9 * abs(optimum) + 1e-13
    assert bound <= optimum + slack
    assert solution.proof == "elimination" or bound >= optimum - slack


def with_some(value, seed):
    rng = np.random.default_rng(seed)
    return lambda table: np.where(rng.random(table.shape) < 0.15, value, table + rng.random(table.shape))


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("special", [0, 1e9, 1e30, np.inf])
def test_a_forest_is_proved_by_its_multipliers(order, special):
    forests = [random_tree(seed, 8, order=order).mapped(with_some(special, seed)) for seed in range(20)]
    for tables in forests[::2]:
        del tables.factors[-2]
    for tables, solution in zip(forests, solve_thin([each.to_model() for each in forests]), strict=True):
        assert solution or 1e8 < tables.optimum() < np.inf
        if solution:
            assert_solves(tables, solution)
            assert solution.proof == "dual" or solution.energy == np.inf


@pytest.mark.parametrize(("order", "forbidden"), [(2, 0), (2, 0.3), (3, 0.1), (4, 0)])
def test_cycles_are_eliminated_and_mostly_certified_where_the_relaxation_is_tight(order, forbidden):
    cases = [random_tables(seed, 6, 3, order, forbidden, n_factors=9) for seed in range(30)]
    proofs = []
    for tables, solution in zip(cases, solve_thin([each.to_model() for each in cases]), strict=True):
        assert_solves(tables, solution)
        if solution.energy - 1e-6 < tables.lp_optimum():
            proofs.append(solution.proof == "dual")
    assert np.mean(proofs) > 0.8


@pytest.mark.parametrize("family", [skmap.Potts(), skmap.TruncatedLinear(2.5), skmap.TruncatedQuadratic(5)])
def test_formulas_and_parallel_edges(family):
    rng = np.random.default_rng(0)
    edges, weights = [(0, 1), (2, 1), (2, 3), (3, 0), (1, 0), (3, 4)], [1, 0.5, -1, 2, 0.3, 0.7]
    unaries, triple = 3 * rng.random((5, 4)), rng.random((4, 4, 4))
    model = skmap.GraphicalModel(4, 5)
    model.add_factor([4, 0, 2], triple)
    model.add_unaries(unaries)
    model.add_pairwise(edges, family, weights)
    factors = [((v,), row) for v, row in enumerate(unaries)] + [((4, 0, 2), triple)]
    factors += [(edge, weight * family.table(4)) for edge, weight in zip(edges, weights, strict=True)]
    (solution,) = solve_thin([model])
    assert (
        solution.energy == model.energy(solution.labels) == pytest.approx(Tables([4] * 5, factors).optimum())
    )
    assert solution.dual.structure == model._pack().structure
    assert plain_bound(model, solution) <= solution.energy + 1e-12


def test_a_huge_constant_in_one_table_hides_no_other():
    tables = random_tree(0).mapped(with_some(0, 0))
    scope, table = tables.factors[-1]
    tables.factors[-1] = scope, np.zeros_like(table)
    wanted = tables.optimum()
    shifted = Tables(tables.n_labels, [*tables.factors[:-1], (scope, np.full_like(table, 1e20))])
    assert tables.energy(solve_thin([shifted.to_model()])[0].labels) == pytest.approx(wanted)


def test_a_model_gets_the_same_in_any_company_and_wide_ones_get_nothing():
    wide = skmap.datasets.make_random_grid((12, 12), random_state=0)
    models = [
        random_tables(1, order=3).to_model(),
        wide,
        skmap.GraphicalModel(3, 2),
        random_tree(1).to_model(),
    ]
    together = solve_thin(models)
    assert [solution is None for solution in together] == [False, True, False, False]
    for model, solution in zip(models, together, strict=True):
        if solution:
            (alone,) = solve_thin([model])
            assert (alone.energy, alone.work) == (solution.energy, solution.work)
            np.testing.assert_array_equal(alone.labels, solution.labels)
            np.testing.assert_array_equal(alone.dual.multipliers, solution.dual.multipliers)


def test_a_list_takes_one_call(monkeypatch):
    calls, run = [], solving.run_kernel
    monkeypatch.setattr(solving, "run_kernel", lambda *args, **options: calls.append(run(*args, **options)))
    assert all(solve_thin([random_tree(seed).to_model() for seed in range(50)]))
    assert len(calls) == 1
