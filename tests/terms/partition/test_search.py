"""The moves on partitions."""

import numpy as np
import pytest
from multicut_truth import energies, random_graph
from scipy import sparse

from skmap import AutoMAP, DualAscentMAP
from skmap.datasets import make_multicut
from skmap.terms.partition.search.contraction import contract
from skmap.terms.partition.search.graph import SignedGraph, crossed
from skmap.terms.partition.search.levels import move_parts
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


@pytest.mark.parametrize("seed", range(10))
def test_moving_parts_gains_what_it_says_until_no_node_or_join_would(seed):
    edges, costs = random_graph(seed, 40, 0.1 + 0.2 * (seed % 3))
    graph, rng = SignedGraph.of(edges, costs, 40), np.random.default_rng(seed)
    clusters, gain = rng.integers(0, 1 + 4 * seed, 40), np.inf
    while gain:
        before = energies(edges, costs, clusters)
        clusters, gain = move_parts(graph, clusters, 1e-12, rng)
        assert energies(edges, costs, clusters) == pytest.approx(before - gain)
    moves = [np.where(np.arange(40) == node, new, clusters) for node in range(40) for new in range(41)]
    assert energies(edges, costs, np.array(moves)).min() >= before - 1e-9


def test_a_part_moves_where_no_node_would():
    edges = np.array([(0, 1), (2, 3), (4, 5), (1, 2), (3, 4), (0, 5)])
    graph = SignedGraph.of(edges, np.array([9.0, 9, 9, 1, 2, -9]), 6)
    clusters, gain = move_parts(graph, np.array([0, 0, 0, 0, 1, 1]), 1e-12, np.random.default_rng(0))
    assert gain == 1
    assert clusters[0] == clusters[1] != clusters[2] == clusters[5]


def test_a_good_partition_comes_before_the_bound():
    model, _ = make_multicut(500, noise=1.5, random_state=0)
    solver = AutoMAP(random_state=0, callback=lambda progress: True).fit(model)
    assert solver.history_["phase"].tolist() == ["search"]
    assert solver.lower_bound_ == pytest.approx(np.minimum(model.costs, 0).sum())
    assert solver.primal_ < model.energy(contract(model.edges, model.costs, model.n_nodes))


def test_planted_partitions_are_found():
    model, truth = make_multicut(300, noise=0, random_state=0)
    assert np.array_equal(DualAscentMAP().fit(model).labels_, truth)
    model, truth = make_multicut(300, random_state=0)
    solver = DualAscentMAP(random_state=0).fit(model)
    assert solver.primal_ < model.energy(truth)
    assert solver.gap_ < 0.005 * abs(solver.primal_)
    assert solver.score(model, truth + 5) > 0.7
