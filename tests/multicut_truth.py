"""Signed graphs, and brute force over their partitions."""

import itertools

import numpy as np


def random_graph(seed, n_nodes=8, density=0.6):
    rng = np.random.default_rng(seed)
    edges = np.array(list(itertools.combinations(range(n_nodes), 2)))
    edges = rng.permuted(rng.permutation(edges)[: int(density * len(edges))], axis=1)
    return edges, rng.normal(size=len(edges))


def energies(edges, costs, clusters):
    return np.where(clusters[..., edges[:, 0]] != clusters[..., edges[:, 1]], costs, 0.0).sum(axis=-1)


def partitions(n_nodes):
    rows = [[0]]
    for _ in range(n_nodes - 1):
        rows = [[*row, cluster] for row in rows for cluster in range(max(row) + 2)]
    return np.array(rows)
