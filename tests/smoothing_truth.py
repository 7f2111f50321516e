"""Grids, and the objective with entropies, for the solvers that smooth."""

import numpy as np
from truth import Tables

from skmap.problems.grid import grid_edges


def random_grid(side, n_labels, seed):
    rng = np.random.default_rng(seed)
    scopes = [(v,) for v in range(side * side)] + [tuple(edge) for edge in grid_edges((side, side))]
    return Tables([n_labels] * side**2, [(scope, rng.random([n_labels] * len(scope))) for scope in scopes])


def penalised_energy(tables, marginals, rho):
    """Energy plus ``rho`` times the edges' mutual information, with the best couplings by Sinkhorn."""
    total = 0.0
    for scope, table in tables.factors:
        if len(scope) == 1:
            total += table @ marginals[scope[0]]
            continue
        rows, columns = marginals[list(scope)]
        gibbs, right = np.exp(-table / rho), np.ones(len(columns))
        for _ in range(60):
            left = 1 / (gibbs @ (right * columns))
            right = 1 / ((left * rows) @ gibbs)
        total += rho * (rows @ np.log(left) + columns @ np.log(right))
    return total
