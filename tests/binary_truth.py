"""Random binary pairwise models as plain tables, and minimum cuts from SciPy."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow
from truth import Tables

COSTS = {
    "ordinary": lambda rng, shape: rng.random(shape),
    "ties": lambda rng, shape: rng.integers(0, 3, shape).astype(float),
    "tiny": lambda rng, shape: 1e-9 * rng.random(shape),
    "wide": lambda rng, shape: 10.0 ** rng.uniform(-9, 9, shape),
    "forbidding": lambda rng, shape: np.where(rng.random(shape) < 0.2, np.inf, rng.random(shape)),
    "huge": lambda rng, shape: np.where(rng.random(shape) < 0.2, 1e20, rng.random(shape)),
}


def random_binary(seed, costs="ordinary", n_variables=9, n_edges=18, kind="submodular"):
    """``kind`` is "submodular", "flipped" or "frustrated". Some edges are parallel, and some reversed."""
    rng, draw = np.random.default_rng(seed), COSTS[costs]
    pairs = np.array(list(itertools.permutations(range(n_variables), 2)))
    flips = rng.integers(2, size=n_variables) * (kind != "submodular")
    factors = [((variable,), draw(rng, 2)) for variable in range(n_variables) if rng.random() < 0.8]
    for first, second in pairs[rng.integers(len(pairs), size=n_edges)]:
        forward, backward = draw(rng, 2)
        table = np.array([[0, forward], [backward, 0]])
        if costs in ("ordinary", "ties", "forbidding") and rng.random() < 0.4:
            table = table + draw(rng, (2, 1)) + draw(rng, 2) - 1
        if costs == "huge" and rng.random() < 0.4:  # both at once would round submodularity away
            table = table + draw(rng, (2, 1) if rng.random() < 0.5 else 2)
        is_crossed = flips[first] != flips[second] if kind != "frustrated" else rng.random() < 0.5
        factors.append(((first, second), table[:, ::-1] if is_crossed else table))
    return Tables([2] * n_variables, factors)


def least_cut(excess, edges, forward, backward):
    """Of whole capacities."""
    n, nodes = len(excess), np.arange(len(excess))
    tails = np.r_[edges[:, 0], edges[:, 1], np.full(n, n), nodes]
    heads = np.r_[edges[:, 1], edges[:, 0], nodes, np.full(n, n + 1)]
    capacities = np.r_[forward, backward, np.maximum(excess, 0), np.maximum(-excess, 0)]
    graph = sparse.csr_matrix((capacities.astype(np.int32), (tails, heads)), shape=(n + 2, n + 2))
    return maximum_flow(graph, n, n + 1).flow_value
