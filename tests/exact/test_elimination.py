"""Variable elimination against brute force."""

import itertools

import numpy as np
import pytest
from truth import random_tables

from skmap import GraphicalModel, TruncatedLinear, TruncatedQuadratic
from skmap.exact.elimination.exact import eliminate_cheap, solve_exactly
from skmap.problems import grid_model


def tables_for(seed):
    return random_tables(seed, 8, order=2 + seed % 3, forbidden=0.1 * (seed % 4), n_factors=6 + seed % 12)


@pytest.mark.parametrize("seed", range(40))
def test_solving_finds_the_optimum(seed):
    tables = tables_for(seed)
    labels = solve_exactly(tables.to_model()._pack(), n_tries=1 + seed % 3)
    assert tables.energy(labels) == pytest.approx(tables.optimum())


@pytest.mark.parametrize("seed", range(40))
def test_the_remainder_holds_the_least_energy_of_each_of_its_labelings(seed):
    tables = tables_for(seed)
    left = eliminate_cheap(tables.to_model()._pack(), max_table=[1, 8, 30, 100, 10**6][seed % 5])
    gone = tuple(set(range(8)) - set(left.kept))
    least = tables.all_energies().min(axis=gone)
    for labels in itertools.islice(np.ndindex(least.shape), 0, None, least.size // 50 + 1):
        assert left.remainder.energy(np.array(labels, np.int32)) + left.constant == pytest.approx(
            least[labels]
        )
        assert tables.energy(left.extend(labels)) == pytest.approx(least[labels])
        assert tuple(left.extend(labels)[left.kept]) == labels


@pytest.mark.parametrize("family", [TruncatedLinear(1.5), TruncatedQuadratic(3)])
def test_families_on_a_grid(family):
    model = grid_model(np.random.default_rng(0).random((2, 3, 4)), family, weights=0.2)
    optimum = min(model.energy(np.reshape(labels, (2, 3))) for labels in np.ndindex((4,) * 6))
    assert model.energy(solve_exactly(model._pack()).reshape(2, 3)) == pytest.approx(optimum)


def test_wide_models_are_refused_and_their_corners_go():
    packed = grid_model(np.random.default_rng(0).random((12, 12, 3)), TruncatedLinear(2))._pack()
    assert solve_exactly(packed, max_entries=10_000) is None
    left = eliminate_cheap(packed, max_neighbours=2)
    assert len(left.kept) == 140
    assert left.remainder.n_factors == left.remainder.graph.n_edges


def test_a_hub_with_many_triangles():
    rng, n_pairs = np.random.default_rng(0), 20_000
    ends = 1 + np.arange(2 * n_pairs).reshape(-1, 2)
    edges = np.r_[np.c_[0 * ends[:, 0], ends[:, 0]], np.c_[0 * ends[:, 0], ends[:, 1]], ends]
    model, costs = GraphicalModel(2, n_variables=2 * n_pairs + 1), rng.normal(size=(3, n_pairs, 2, 2))
    model.add_pairwise(edges, costs.reshape(-1, 2, 2))
    joint = costs[0][:, :, :, None] + costs[1][:, :, None, :] + costs[2][:, None]
    optimum = joint.min(axis=(2, 3)).sum(axis=0).min()
    assert model.energy(solve_exactly(model._pack())) == pytest.approx(optimum)
