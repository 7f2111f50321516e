"""A model's energies, against plain tables."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from truth import Tables, random_tables

from skmap import GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic, costs_from_probabilities
from skmap.problems import grid_edges, multicut_model


def all_energies(model):
    labelings = itertools.product(*map(range, model.n_labels))
    return np.reshape([model.energy(labels) for labels in labelings], model.n_labels)


def formula(family, shape):
    distance = np.abs(np.subtract(*np.indices(shape)))
    return np.minimum(distance ** (2 if isinstance(family, TruncatedQuadratic) else 1), family.truncation)


def weighted(weight, table):
    """As `add_pairwise` documents it."""
    entries = [cost if cost in (0, np.inf) else weight * cost for cost in table.ravel().tolist()]
    return np.reshape(entries, table.shape)


@pytest.mark.parametrize("seed", range(4))
def test_the_energy_is_the_sum_of_the_tables(seed):
    tables = random_tables(seed, 5, 3, order=4, forbidden=0.03, n_factors=12)
    np.testing.assert_allclose(all_energies(tables.to_model()), tables.all_energies())


@pytest.mark.parametrize("merges", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_terms_of_every_form_add_up_in_either_direction(seed, merges, monkeypatch):
    if not merges:
        monkeypatch.setattr("skmap.model.merging._SPARE_ENTRIES", -(10**9))
    rng, n_labels = np.random.default_rng(seed), [4, 4, 4] if seed % 2 else [4, 4, 3]
    model, tables = GraphicalModel(n_labels), Tables(n_labels)
    families = [Potts(), TruncatedLinear(0.5), TruncatedLinear(2), TruncatedQuadratic(np.inf)]
    for form in rng.integers(6, size=3):
        edges = [rng.permutation(2 if form == 5 else 3)[:2] for _ in range(4)]
        shapes = [(n_labels[first], n_labels[second]) for first, second in edges]
        weights = rng.choice([-1.5, 0, 0.5, 2, np.inf], 4, p=[0.25, 0.15, 0.3, 0.25, 0.05])
        if form < 4:
            costs, dense = families[form], [formula(families[form], shape) for shape in shapes]
        else:
            dense = [rng.choice([0, 1, 2.5, np.inf], shape, p=[0.3, 0.3, 0.37, 0.03]) for shape in shapes]
            costs, dense = (dense, dense) if form == 4 else (dense[0], dense[:1] * 4)
            weights = np.abs(weights)
        model.add_pairwise(edges, costs, weights)
        tables.factors += zip(edges, map(weighted, weights, dense), strict=True)
    np.testing.assert_allclose(all_energies(model), tables.all_energies(), atol=1e-12)


def test_a_reversed_scope_equals_the_transposed_table():
    table, model = np.arange(6.0).reshape(2, 3), GraphicalModel([3, 2])
    model.add_factor((1, 0), table)
    model.add_pairwise([(1, 0)], table)
    model.add_pairwise([(0, 1)], [table.T])
    np.testing.assert_array_equal(all_energies(model), 3 * table.T)


def test_repeated_unaries_and_constants_add_up():
    model = GraphicalModel([2, 3])
    model.add_unaries([[1, 2], [10, 20, 30]])
    model.add_unaries([[1, 0], [1, 0]], variables=[0, 0])
    model.add_unaries([0, 0, 5], variables=1)
    model.add_factor([], 100)
    model.add_constant(-0.5)
    np.testing.assert_array_equal(all_energies(model), np.add.outer([3, 2], [10, 20, 35]) + 99.5)


def test_shared_tables_and_families_are_not_expanded():
    model = GraphicalModel(30, 1000)
    model.add_pairwise(grid_edges((1000,)), np.ones((30, 30)), np.arange(999))
    model.add_pairwise([(v, v + 2) for v in range(998)], TruncatedLinear(4))
    assert len(model._pack().graph.tables) == 900


def test_probabilities_become_costs():
    np.testing.assert_allclose(costs_from_probabilities([[1, 0.5, 0]]), [[0, np.log(2), np.inf]])
    with pytest.raises(ValueError, match=r"probabilities\[1\] is negative"):
        costs_from_probabilities([0.5, -0.7])


def test_conditioning_keeps_the_energies_that_agree():
    tables = random_tables(1, 4)
    model, expected = tables.to_model(), np.full(tables.n_labels, np.inf)
    expected[:, 1, :, 0] = tables.all_energies()[:, 1, :, 0]
    np.testing.assert_allclose(all_energies(model.condition({3: 0, 1: 1})), expected)
    np.testing.assert_allclose(all_energies(model.condition({})), tables.all_energies())
    assert (all_energies(model.condition({1: 0}).condition({1: 1})) == np.inf).all()


@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model)), lambda m: m.condition({})],
)
def test_copies_go_their_own_way(duplicate):
    model = random_tables(1, 3).to_model()
    before = all_energies(model)
    twin = duplicate(model)
    twin.add_unaries(np.ones(model.n_labels[0]), 0)
    twin.add_pairwise([(0, 1)], np.ones(model.n_labels[:2]))
    twin.add_sum_constraint([2], np.ones(9))
    np.testing.assert_allclose(all_energies(twin), before + 3)
    model.add_constant(0)
    np.testing.assert_array_equal(all_energies(model), before)


def test_a_model_is_no_data_set_and_has_a_short_repr():
    model = GraphicalModel([2, 3, 2])
    model.add_pairwise([(0, 2)], Potts())
    for _ in range(2):
        model.add_sum_constraint([0, 1], 1)
    assert repr(model) == "<GraphicalModel: 3 variables, 2 to 3 labels, 1 edge, 2 sum constraints>"
    assert repr(GraphicalModel([1])) == "<GraphicalModel: 1 variable, 1 label>"
    assert repr(multicut_model([(0, 1)], [1])) == "<MulticutModel: 2 nodes, 1 edge>"
    assert not {"__len__", "__getitem__"} & set(dir(model))


@pytest.mark.parametrize("seed", range(8))
def test_pruning_changes_no_energy_and_leaves_every_live_label_supported(seed):
    tables = random_tables(seed, 5, 3, order=3, forbidden=0.25, n_factors=6)
    packed = tables.to_model()._pack().pruned()
    energies = [packed.energy(np.array(labels, np.int32)) for labels in np.ndindex(*tables.n_labels)]
    np.testing.assert_allclose(energies, tables.all_energies().ravel())
    unaries = np.split(packed.graph.unaries, packed.graph.label_start[1:-1])
    for scope, table in tables.factors:
        allowed = table + sum(np.ix_(*(unaries[variable] for variable in scope))) < np.inf
        for variable, used in zip(scope, np.nonzero(allowed), strict=True):
            assert set(used) == set(np.flatnonzero(unaries[variable] < np.inf))


@pytest.mark.parametrize(("family", "cost"), [(TruncatedLinear, 9), (TruncatedQuadratic, 81)])
def test_no_truncation_by_default(family, cost):
    model = GraphicalModel(10, 2)
    model.add_pairwise([(0, 1)], family())
    assert family() == family(np.inf)
    assert model.energy([0, 9]) == cost


@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 2), (2, 2), (3, 9)])
def test_the_documented_range_of_a_sum(low, high):
    ranged, charged = GraphicalModel(3, 2), GraphicalModel(3, 2)
    ranged.add_sum_constraint([0, 1], [np.inf] * low + [0] * (high - low + 1))
    charged.add_sum_constraint([0, 1], (low, high))
    sums = np.add.outer(range(3), range(3))
    np.testing.assert_array_equal(all_energies(ranged), np.where((low <= sums) & (sums <= high), 0, np.inf))
    assert all_energies(charged)[0].tolist() == [low, high, np.inf]
