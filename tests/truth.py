"""Independent truth: models as plain lists of tables, brute force, and the LP from HiGHS."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from skmap import GraphicalModel


@dataclass
class Tables:
    """A model that shares no code with skmap. ``factors`` holds pairs of a scope and a table."""

    n_labels: list
    factors: list = field(default_factory=list)

    def to_model(self):
        model = GraphicalModel(self.n_labels)
        for scope, table in self.factors:
            model.add_factor(scope, table)
        return model

    def mapped(self, function):
        return Tables(self.n_labels, [(scope, function(table)) for scope, table in self.factors])

    def energy(self, labels):
        return float(sum(table[tuple(labels[v] for v in scope)] for scope, table in self.factors))

    def all_energies(self):
        """The energy of every labeling, with an axis per variable."""
        labels = np.indices(self.n_labels, sparse=True)
        total = np.zeros(self.n_labels)
        for scope, table in self.factors:
            total = total + table[tuple(labels[v] for v in scope)]
        return total

    def optimum(self):
        return float(self.all_energies().min())

    def lp_optimum(self):
        """The optimum over the local polytope; inf if that is empty."""
        first = np.r_[0, np.cumsum(self.n_labels)]
        costs, right = [np.zeros(first[-1])], [1.0] * len(self.n_labels)
        rows, columns = [np.repeat(np.arange(len(self.n_labels)), self.n_labels)], [np.arange(first[-1])]
        values, n_columns = [np.ones(first[-1])], first[-1]
        for scope, table in self.factors:
            for variable, labels in zip(scope, np.indices(table.shape), strict=True):
                own = np.arange(self.n_labels[variable])
                rows += [len(right) + labels.ravel(), len(right) + own]
                columns += [n_columns + np.arange(table.size), first[variable] + own]
                values += [np.ones(table.size), -np.ones(len(own))]
                right += [0.0] * len(own)
            costs.append(table.ravel())
            n_columns += table.size
        costs = np.concatenate(costs)
        allowed = costs < np.inf
        unit = np.abs(costs[allowed]).max() or 1.0
        matrix = sparse.csc_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))))
        solution = linprog(costs[allowed] / unit, A_eq=matrix[:, np.flatnonzero(allowed)], b_eq=right)
        assert solution.status in (0, 2), solution.message
        return solution.fun * unit if solution.status == 0 else np.inf


def colouring(n_nodes, n_edges, n_colours, conflict=1.0, seed=0, planted=True):
    """A random graph's edges, and its colouring model. If ``planted``, a proper colouring exists."""
    rng, pairs = np.random.default_rng(seed), np.array(list(itertools.combinations(range(n_nodes), 2)))
    if planted:
        pairs = pairs[(pairs[:, 0] - pairs[:, 1]) % n_colours != 0]
    edges = rng.permutation(n_nodes)[rng.permutation(pairs)[:n_edges]]
    model = GraphicalModel(n_colours, n_nodes)
    model.add_pairwise(edges, np.where(np.eye(n_colours), conflict, 0.0))
    return edges, model


def random_tables(seed, n_variables=7, most_labels=4, order=2, forbidden=0.0, n_factors=None):
    """Ragged labels, asymmetric tables on distinct unsorted scopes, and a share of forbidden entries."""
    rng = np.random.default_rng(seed)
    n_labels = rng.integers(1 if seed % 3 == 0 else 2, most_labels + 1, n_variables).tolist()
    scopes = [(v,) for v in range(n_variables)]
    for arity in range(2, order + 1):
        possible = list(itertools.combinations(range(n_variables), arity))
        count = min((n_factors or 2 * n_variables) // (arity - 1) ** 2, len(possible))
        scopes += [
            tuple(rng.permutation(possible[at])) for at in rng.choice(len(possible), count, replace=False)
        ]
    factors = []
    for scope in scopes:
        table = rng.normal(size=[n_labels[v] for v in scope])
        table[rng.random(table.shape) < forbidden] = np.inf
        factors.append((scope, table))
    return Tables(n_labels, factors)


def random_tree(seed, n_variables=9, most_labels=3, order=2):
    """A factor graph without cycles, with whole costs so that ties abound."""
    rng = np.random.default_rng(seed)
    n_labels, names = rng.integers(2, most_labels + 1, n_variables).tolist(), rng.permutation(n_variables)
    scopes, n_joined = [(v,) for v in range(n_variables)], 1
    while n_joined < n_variables:
        new = range(n_joined, min(n_joined + rng.integers(1, order), n_variables))
        scopes.append(tuple(rng.permutation(names[[rng.integers(n_joined), *new]])))
        n_joined += len(new)
    return Tables(n_labels, [(s, 0.5 * rng.integers(0, 3, [n_labels[v] for v in s])) for s in scopes])
