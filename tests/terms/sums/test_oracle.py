"""The oracle of sum constraints, against brute force."""

import numpy as np
import pytest
from truth import Tables

from skmap import GraphicalModel
from skmap.dual.subproblems import term_oracles
from skmap.kernels.threads import Threads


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
