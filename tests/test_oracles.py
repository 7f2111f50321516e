import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from truth import Tables, random_tables

from skmap import GraphicalModel, Potts
from skmap.dual.cover import cover_with_forests
from skmap.dual.decomposition import Decomposition
from skmap.dual.objective import DualObjective
from skmap.dual.subproblems import term_oracles
from skmap.kernels.threads import Threads
from skmap.problems.grid import grid_edges


def cover(edges, n_nodes):
    model = GraphicalModel(2, n_nodes)
    model.add_pairwise(edges, Potts())
    forest = cover_with_forests(model._pack())
    for index in range(forest.max() + 1):
        own = edges[forest == index]
        graph = sparse.coo_array((np.ones(len(own)), own.T), shape=(n_nodes, n_nodes))
        assert len(own) == n_nodes - connected_components(graph, directed=False)[0], "a forest has a cycle"
    assert forest.min() == 0
    return forest


def arboricity(edges, n_nodes):
    """By Nash-Williams' formula."""
    subsets = np.array([s for s in itertools.product((False, True), repeat=n_nodes) if sum(s) > 1])
    return int(np.ceil(subsets[:, edges].all(axis=2).sum(axis=1) / (subsets.sum(axis=1) - 1)).max())


@pytest.mark.parametrize("seed", range(25))
def test_cover_is_minimal(seed):
    rng, pairs = np.random.default_rng(seed), np.transpose(np.triu_indices(10, 1))
    edges = pairs[rng.random(len(pairs)) < rng.uniform(0.2, 1.0) + 0.3 * (pairs.max(axis=1) < 6)]
    assert cover(edges, 10).max() + 1 == arboricity(edges, 10)


@pytest.mark.parametrize("n_nodes", [8, 20, 40])
def test_a_clique_needs_half_as_many_forests_as_nodes(n_nodes):
    assert cover(np.transpose(np.triu_indices(n_nodes, 1)), n_nodes).max() + 1 == n_nodes // 2


@pytest.mark.parametrize("shape", [(5, 7), (4, 5, 6)])
def test_a_grid_is_covered_by_its_lines(shape):
    edges = grid_edges(shape)
    forest = cover(edges, int(np.prod(shape)))
    assert len(set(zip(forest, edges[:, 1] - edges[:, 0], strict=True))) == forest.max() + 1 == len(shape)


def random_sum(seed):
    """A model with one sum constraint, and the same cost as a table."""
    rng = np.random.default_rng(seed)
    n_labels = rng.integers(1, 12 if seed % 5 == 0 else 4, rng.integers(1, 5 if seed % 5 == 0 else 10))
    by_sum = np.where(rng.random(n_labels.sum()) < 0.5, np.inf, rng.normal(size=n_labels.sum()))
    if seed % 2:
        by_sum = np.where(np.arange(len(by_sum)) == rng.integers((n_labels - 1).sum() + 1), 0, np.inf)
    model = GraphicalModel(n_labels)
    model.add_sum_constraint(range(len(n_labels)), by_sum)
    return model._pack(), by_sum[np.indices(n_labels).sum(axis=0)], rng


def with_unaries(table, costs):
    rows = np.split(costs, np.cumsum(table.shape)[:-1])
    return Tables(table.shape, [(range(table.ndim), table), *(((v,), row) for v, row in enumerate(rows))])


@pytest.mark.parametrize("seed", range(40))
def test_sum_oracle_against_brute_force(seed):
    packed, table, rng = random_sum(seed)
    costs = np.where(rng.random(packed.n_multipliers) < 0.1, np.inf, rng.normal(size=packed.n_multipliers))
    (oracle,) = term_oracles(packed)
    assert oracle.minimum(costs, Threads()) == pytest.approx(with_unaries(table, costs).optimum())


@pytest.mark.parametrize("seed", range(1, 40, 2))
def test_a_sum_hands_back_its_min_marginals(seed):
    packed, table, rng = random_sum(seed)
    costs = rng.normal(size=packed.n_multipliers)
    energies = with_unaries(table, costs).all_energies()
    node_costs, (oracle,) = costs.copy(), term_oracles(packed)
    oracle.exchange(node_costs, np.zeros(len(costs)), 1000.0)
    for axis, row in enumerate(np.split(node_costs, np.cumsum(table.shape)[:-1])):
        expected = np.moveaxis(energies, axis, 0).reshape(len(row), -1).min(axis=1) - energies.min()
        np.testing.assert_allclose(table.ndim * (row - row.min()), np.minimum(expected, 1000.0), atol=1e-9)


@pytest.mark.parametrize("most_members", [2, 3, 100])
@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_no_bound_is_lost_between_multipliers_and_subproblems(seed, most_members):
    tables = random_tables(seed, order=3)
    packed, threads = tables.to_model()._pack(), Threads()
    objective, parts = DualObjective(packed, threads), Decomposition(packed, threads, most_members)
    multipliers = np.random.default_rng(seed).normal(size=packed.n_multipliers)
    node_costs = objective.node_costs(multipliers)
    costs = parts.costs_from(multipliers, node_costs)
    parts.minimize(costs)
    left_on_nodes = np.minimum.reduceat(node_costs, packed.graph.label_start[:-1]).sum()
    bound = parts.own_costs.sum() + costs[parts.chosen_entries()].sum() + left_on_nodes
    assert objective(multipliers) - 1e-9 <= bound <= objective(parts.multipliers_from(costs)) + 1e-9
    assert bound <= tables.lp_optimum() + 1e-9
