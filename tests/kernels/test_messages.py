"""Messages and the dual objective, against dense tables."""

import numpy as np
import pytest
from truth import random_tables

from skmap import GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic
from skmap.dual.objective import DualObjective
from skmap.kernels.threads import Threads

# The long truncations take the serial envelopes.
FAMILIES = [Potts(), *map(TruncatedLinear, (0.3, 2.5, 16, 17, np.inf))]
FAMILIES += map(TruncatedQuadratic, (0.3, 4, 4.5, 256, 257, np.inf))


def dense_minima(unaries, factors, multipliers):
    """Each variable's least reparametrised cost, then each factor's."""
    nodes, minima, at = [row.copy() for row in unaries], [], 0
    for scope, table in factors:
        moved = []
        for variable, count in zip(scope, table.shape, strict=True):
            own, at = multipliers[at : at + count].astype(float), at + count
            nodes[variable] += own
            moved.append(np.where(unaries[variable] < np.inf, -own, np.inf))
        minima.append((table + sum(np.ix_(*moved))).min())
    return [row.min() for row in nodes] + minima


def assert_minima_agree(model, unaries, factors, multipliers):
    minima = DualObjective(model._pack(), Threads()).minima(multipliers)
    np.testing.assert_allclose(minima, dense_minima(unaries, factors, multipliers), rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
@pytest.mark.parametrize("n_labels", [1, 2, 7, 8, 9, 40])
@pytest.mark.parametrize("dead", [0, 0.7])
def test_families_give_the_minima_of_their_tables(family, n_labels, dead):
    rng, n_edges = np.random.default_rng(n_labels), 60
    unaries = np.where(rng.random((2 * n_edges, n_labels)) < dead, np.inf, 0.0)
    edges, weights = np.arange(2 * n_edges).reshape(-1, 2), 10 ** rng.uniform(-3, 2, n_edges)
    weights[:4] = 1e-300, 1e290, 1e-20, 1e20
    model = GraphicalModel(n_labels, len(unaries))
    model.add_unaries(unaries)
    model.add_pairwise(edges, family, weights)
    factors = [(edge, weight * family.table(n_labels)) for edge, weight in zip(edges, weights, strict=True)]
    assert_minima_agree(model, unaries, factors, 30 * rng.normal(size=unaries.size))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("order", "most_labels"), [(2, 19), (3, 2), (3, 10), (4, 4)])
@pytest.mark.parametrize("forbidden", [0, 0.4])
def test_tables_of_any_shape_give_their_minima(order, most_labels, forbidden, dtype):
    for seed in range(4):
        tables = random_tables(seed, 8, most_labels, order, forbidden, n_factors=24)
        model, unaries = tables.to_model(), [table for _, table in tables.factors[:8]]
        multipliers = np.random.default_rng(seed).normal(size=model._pack().n_multipliers).astype(dtype)
        assert_minima_agree(model, unaries, tables.factors[8:], multipliers)


def test_multipliers_that_do_not_fit_prove_nothing():
    packed = random_tables(1).to_model()._pack()
    objective = DualObjective(packed, Threads())
    for multipliers in (np.zeros(3), np.full(packed.n_multipliers, np.nan)):
        with pytest.raises(FloatingPointError):
            objective(multipliers)
