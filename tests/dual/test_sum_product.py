import numpy as np
import pytest
from scipy.special import logsumexp
from truth import Tables, random_tables, random_tree

from skmap import GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic
from skmap.dual.soft_forests import SoftForests, cover_all_factors
from skmap.kernels.threads import Threads


def assert_matches_brute_force(model, tables, temperature):
    packed = model._pack().pruned()
    forests = SoftForests(packed, Threads())
    assert (forests.n_trees == 1).all()
    value, marginals = forests.soft_minimum_and_marginals(packed.graph.unaries[forests.origin], temperature)
    logits = -tables.all_energies() / temperature
    joint = np.exp(logits - logsumexp(logits))
    exact = [joint.sum(axis=tuple(set(range(joint.ndim)) - {axis})) for axis in range(joint.ndim)]
    assert value + model._constant == pytest.approx(-temperature * logsumexp(logits), rel=1e-11, abs=1e-11)
    np.testing.assert_allclose(marginals, np.concatenate(exact)[forests.origin], atol=1e-9)


@pytest.mark.parametrize("temperature", [1e-3, 0.3, 100.0])
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("forbidding", [np.inf, 1e20, None])
def test_trees_of_tables(order, temperature, forbidding):
    for seed in range(4):
        tables, rng = random_tree(seed, order=order), np.random.default_rng(seed)
        for _, table in tables.factors if forbidding else ():
            table.flat[1:][rng.random(table.size - 1) < 0.25] = forbidding
        assert_matches_brute_force(tables.to_model(), tables, temperature)


@pytest.mark.parametrize("temperature", [1e-3, 0.05, 2.0])
def test_tables_wider_than_a_vector(temperature):
    rng, sizes = np.random.default_rng(0), [19, 8, 11, 9]
    scopes = [(0,), (2,), (0, 1), (2, 0), (2, 3)]
    tables = Tables(sizes, [(scope, rng.normal(size=[sizes[v] for v in scope])) for scope in scopes])
    assert_matches_brute_force(tables.to_model(), tables, temperature)


@pytest.mark.parametrize("temperature", [1e-3, 0.2, 30.0])
@pytest.mark.parametrize("n_labels", [2, 8, 21])
@pytest.mark.parametrize(
    ("family", "power", "truncation"),
    [
        (Potts(), 1, 1),
        *((TruncatedLinear(t), 1, t) for t in (2, 3.5, 100)),
        *((TruncatedQuadratic(t), 2, t) for t in (4, 7, 1000)),
    ],
)
def test_families(family, power, truncation, n_labels, temperature):
    unaries = 3 * np.random.default_rng(n_labels).random((3, n_labels))
    unaries[1, 1] = np.inf
    model = GraphicalModel(n_labels, 3)
    model.add_unaries(unaries)
    model.add_pairwise([(0, 1), (2, 1)], family, weights=[0.3, 1.1])
    table = np.minimum(np.abs(np.subtract.outer(range(n_labels), range(n_labels))) ** power, truncation)
    factors = [((v,), row) for v, row in enumerate(unaries)] + [((0, 1), 0.3 * table), ((2, 1), 1.1 * table)]
    assert_matches_brute_force(model, Tables([n_labels] * 3, factors), temperature)


@pytest.mark.parametrize("temperature", [1e-9, 1e-15, 1e-100, 1e-300, 0.0])
def test_soft_minimum_tends_to_the_minimum(temperature):
    tables = random_tree(5, order=3).mapped(lambda table: 0.1 + table / 3)
    packed = tables.to_model()._pack()
    forests = SoftForests(packed, Threads())
    value = forests.soft_minimum(packed.graph.unaries[forests.origin], temperature)
    slack = temperature * np.log(tables.n_labels).sum()
    assert tables.optimum() - slack - 1e-14 <= value <= tables.optimum() + 1e-14
    assert np.isfinite(forests.multipliers).all()


@pytest.mark.parametrize("seed", range(5))
def test_cover_has_no_cycles(seed):
    packed = random_tables(seed, n_variables=9, order=4, n_factors=30).to_model()._pack()
    graph, forest_of = packed.graph, cover_all_factors(packed)
    assert forest_of.min() == 0
    for forest in range(forest_of.max() + 1):
        tree = np.arange(packed.n_variables)
        for factor in np.flatnonzero(forest_of == forest):
            joined = tree[graph.slot_variable[graph.scope_start[factor] : graph.scope_start[factor + 1]]]
            assert len(set(joined)) == len(joined)
            tree[np.isin(tree, joined)] = joined[0]
