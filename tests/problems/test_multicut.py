"""Multicut models: their input, energies and conditions."""

import numpy as np
import pytest
from multicut_truth import energies, random_graph
from scipy import sparse

from skmap import DualAscentMAP
from skmap.problems import multicut_model


def test_parallel_edges_add_up_and_unused_nodes_stand_alone():
    model = multicut_model([(0, 2), (2, 0), (2, 4)], [3, -4, 2], n_nodes=6)
    assert model.edges.tolist() == [[0, 2], [2, 4]]
    assert model.costs.tolist() == [-1, 2]
    assert DualAscentMAP().fit(model).labels_.tolist() == [0, 1, 2, 3, 2, 4]


def test_energy_takes_any_numbers_and_disconnected_clusters():
    edges, costs = random_graph(0, density=0.3)
    model = multicut_model(edges, costs, 8)
    for clusters in np.random.default_rng(0).choice([-5, 7, 2**40], (20, 8)):
        assert model.energy(clusters) == pytest.approx(energies(edges, costs, clusters))


def test_sparse_matrices():
    edges, costs = random_graph(1)
    directed = sparse.coo_array((costs, edges.T), (9, 9))
    clusters = np.arange(9) % 3
    for matrix in (directed, directed + directed.T + sparse.eye(9), sparse.csr_matrix(directed)):
        assert multicut_model(matrix).energy(clusters) == pytest.approx(energies(edges, costs, clusters))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([(0, 0)], [1]), "self-loop"),
        (([(0, -1)], [1]), "numbered from 0"),
        (([(0, 3)], [1], 3), "numbered from 0 to 2"),
        (([(0, 1.5)], [1]), "whole numbers"),
        (([(0, 1)], [np.nan]), "NaN"),
        (([(0, 1)], [-np.inf]), "-inf"),
        (([(0, 1)], [1, 2]), "1 edges"),
        (([(0, 1)],), "give costs"),
        ((sparse.eye(2), [1]), "leave costs out"),
        ((sparse.eye(2, 3),), "square"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        multicut_model(*arguments)


@pytest.mark.parametrize("fixed", [{(0, 1): 2}, {(0, 9): 1}, {(1, 1): 0}, {9: 0}, {0: 0.5}, [1]])
def test_bad_conditions(fixed):
    with pytest.raises(ValueError, match=r"fixed|edge 0|dict"):
        multicut_model([(0, 1)], [1]).condition(fixed)


def test_minus_infinity_is_told_how_to_force_a_cut():
    edges = np.array([(0, 1), (2, 1), (0, 2)])
    for arguments in [(edges, [3, -np.inf, 2]), (sparse.coo_array(([3, -np.inf, 2], edges.T)),)]:
        with pytest.raises(ValueError, match=r"must be cut.*model\.condition\(\{\(2, 1\): 1\}\)"):
            multicut_model(*arguments)
    model = multicut_model(edges, [3, 0, 2]).condition({(2, 1): 1})
    assert DualAscentMAP().fit_predict(model).tolist() == [0, 0, 1]
    assert model.energy([0, 0, 0]) == np.inf
