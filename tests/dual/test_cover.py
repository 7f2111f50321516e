"""The cover with forests, against Nash-Williams' formula."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skmap import GraphicalModel, Potts
from skmap.dual.cover import cover_with_forests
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
