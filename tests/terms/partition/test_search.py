"""The moves on partitions."""

import numpy as np
import pytest
from multicut_truth import energies, random_graph
from scipy import sparse

from skmap import DualAscentMAP
from skmap.datasets import make_multicut
from skmap.terms.partition.search.contraction import contract
from skmap.terms.partition.search.graph import SignedGraph, crossed
from skmap.terms.partition.search.moves import kernighan_lin


@pytest.mark.parametrize("seed", range(5))
def test_contraction_is_greedy(seed):
    edges, costs = random_graph(seed, 25, 0.3)
    pull, clusters = sparse.coo_array((costs, edges.T), (25, 25)).toarray(), np.arange(25)
    pull += pull.T
    while pull.max() > 0:
        kept, lost = np.unravel_index(pull.argmax(), pull.shape)
        pull[kept] += pull[lost]
        pull[:, kept] += pull[:, lost]
        pull[lost] = pull[:, lost] = pull[kept, kept] = 0
        clusters[clusters == lost] = kept
    found = contract(edges, costs, 25)
    assert np.array_equal(found[:, None] == found, clusters[:, None] == clusters)


@pytest.mark.parametrize("seed", range(5))
def test_moves_and_crossing_lose_nothing(seed):
    edges, costs = random_graph(seed, 60, 0.06)
    graph = SignedGraph.of(edges, costs, 60)
    first, second = np.random.default_rng(seed).integers(0, 4, (2, 60), np.int32)
    before = energies(edges, costs, np.array([first, second]))
    assert energies(edges, costs, crossed(graph, first, second)) <= before.min() + 1e-12
    kernighan_lin(graph, first, np.ones(4, bool), 1e-9)
    assert energies(edges, costs, first) < before[0]


def test_planted_partitions_are_found():
    model, truth = make_multicut(300, noise=0, random_state=0)
    assert np.array_equal(DualAscentMAP().fit(model).labels_, truth)
    model, truth = make_multicut(300, random_state=0)
    solver = DualAscentMAP(random_state=0).fit(model)
    assert solver.primal_ < model.energy(truth)
    assert solver.gap_ < 0.005 * abs(solver.primal_)
    assert solver.score(model, truth + 5) > 0.7
