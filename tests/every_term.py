"""Every kind of global term, as the shared suite runs it. A new kind adds a function and lists it.

Each adds one random factor on ``scope`` to a model, and returns the same costs as a table. Assignments and
partitions come with their problems, and are tested in their own folders.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from truth import random_tables

import skmap
from skmap.dual.subproblems import Subproblems
from skmap.model.term import Term


def sum_costs(model, scope, rng):
    sums = np.indices(model.n_labels[scope]).sum(axis=0)
    costs = np.where(rng.random(sums.max() + 1) < 0.4, np.inf, rng.normal(size=sums.max() + 1))
    costs[rng.integers(len(costs))] = 0.0
    model.add_sum_constraint(scope, costs)
    return costs[sums]


def label_costs(model, scope, rng):
    costs = rng.exponential(size=model.n_labels[scope].max())
    costs[1:] *= rng.random(len(costs) - 1) < 0.7
    model.add_label_costs(costs, scope)
    labels = np.indices(model.n_labels[scope])
    return sum(cost * (labels == label).any(axis=0) for label, cost in enumerate(costs))


class Lookup(skmap.Oracle):
    def __init__(self, table):
        self.table = table

    def minimize(self, costs):
        totals = self.table + sum(np.meshgrid(*costs, indexing="ij", sparse=True))
        labels = np.unravel_index(totals.argmin(), totals.shape)
        return labels, self.table[labels]

    def evaluate(self, labels):
        return self.table[tuple(labels)]


def user_oracle(model, scope, rng):
    table = rng.normal(size=model.n_labels[scope])
    table[table > 0.5] = np.inf
    model.add_oracle_factor(scope, Lookup(table))
    return table


@dataclass(frozen=True, eq=False)
class EvenSums(Term):
    """A kind that offers nothing but its energy and its oracle. Its factors forbid odd sums."""

    description = "even sums"

    start: np.ndarray
    variables: np.ndarray

    def energy(self, labels):
        return np.inf if (np.add.reduceat(labels[self.variables], self.start[:-1]) % 2).any() else 0.0

    def subproblems(self, packed):
        return EvenSumOracle(packed, self.start, self.variables)

    @classmethod
    def join(cls, terms):
        start = np.cumsum([0, *(size for term in terms for size in np.diff(term.start))])
        return [cls(start, np.concatenate([term.variables for term in terms]))]


class EvenSumOracle(Subproblems):
    work = 1e5

    def minimize(self, chosen, costs, labels, own_costs, threads):
        for factor in chosen:
            members = self.members(factor)
            rows = np.split(costs, self.cost_start[1:-1])[members]
            odd = np.indices([len(row) for row in rows]).sum(axis=0) % 2
            labels[members], own_costs[factor] = Lookup(np.where(odd, np.inf, 0.0)).minimize(rows)
            if max(row[label] for row, label in zip(rows, labels[members], strict=True)) == np.inf:
                own_costs[factor] = np.inf


def oracle_only(model, scope, rng):
    model._add(terms=[EvenSums(np.array([0, len(scope)]), np.array(scope, np.int32))])
    return np.where(np.indices(model.n_labels[scope]).sum(axis=0) % 2, np.inf, 0.0)


KINDS = [
    sum_costs,
    label_costs,
    user_oracle,
    oracle_only,
]
each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)


def with_terms(seed, kinds, n_variables=7, **options):
    """Random tables with a factor of each of these kinds, and the same as tables alone."""
    tables, rng = random_tables(seed, n_variables, 3, **options), np.random.default_rng(seed)
    model = tables.to_model()
    for kind in kinds:
        scope = rng.choice(n_variables, 4, replace=False).tolist()
        tables.factors.append((scope, kind(model, scope, rng)))
    return model, tables
