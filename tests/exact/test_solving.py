"""The exact methods one by one, each from a poor labeling, against brute force."""

import itertools

import numpy as np
import pytest
from exact_inputs import ample, costs_of
from truth import Tables, random_tables

from skmap.exact.budget import Budget
from skmap.exact.core import solve_core
from skmap.exact.elimination.exact import solve_exactly
from skmap.exact.solving import solve_as_program, solve_whole
from skmap.kernels.clock import Clock
from skmap.problems import matching_model


def first_labels(costs):
    return np.zeros(costs.packed.n_variables, np.int32)


def assert_solved(found, packed, optimum, unit=1.0):
    assert found.is_complete
    assert optimum - 1e-6 * unit <= found.bound <= optimum + 1e-12 * unit
    assert optimum == np.inf or packed.energy(found.labels) == pytest.approx(optimum, abs=1e-9 * unit)


@pytest.mark.parametrize("method", [solve_as_program, solve_whole])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("order", "forbidden", "dearest"), [(2, 0, np.inf), (3, 0.2, np.inf), (2, 0.2, 1e20)]
)
def test_tables_of_any_scale_are_solved(method, unit, order, forbidden, dearest):
    for seed in range(4):
        tables = random_tables(seed, order=order, forbidden=forbidden)
        tables = tables.mapped(lambda table: np.minimum(table, dearest) * unit)
        if tables.optimum() < 1e10 * unit:
            costs = costs_of(tables.to_model())
            found = method(costs, first_labels(costs), ample(), None)
            assert_solved(found, costs.packed, tables.optimum(), unit)


@pytest.mark.parametrize("method", [solve_as_program, solve_whole])
def test_four_variables_cannot_differ_in_three_labels(method):
    differ = np.where(np.eye(3), np.inf, 0)
    costs = costs_of(
        Tables([3] * 4, [(pair, differ) for pair in itertools.combinations(range(4), 2)]).to_model()
    )
    assert method(costs, first_labels(costs), ample(), None).bound == np.inf


@pytest.mark.parametrize("seed", range(6))
def test_sums_become_rows(seed):
    rng, tables = np.random.default_rng(seed), random_tables(3 * seed + 1, 6)
    model, labels, energies = tables.to_model(), np.indices(tables.n_labels), tables.all_energies()
    model.add_sum_constraint([0, 2, 3], 2)
    per_sum = rng.normal(size=sum(tables.n_labels[1:5]) - 3)
    per_sum[1] = np.inf
    model.add_sum_constraint([1, 2, 3, 4], per_sum)
    energies = np.where(
        labels[[0, 2, 3]].sum(axis=0) == 2, energies + per_sum[labels[1:5].sum(axis=0)], np.inf
    )
    costs = costs_of(model)
    assert_solved(solve_as_program(costs, first_labels(costs), ample()), costs.packed, energies.min())


@pytest.mark.parametrize("seed", range(4))
def test_an_assignment_becomes_rows(seed):
    rng, candidates = np.random.default_rng(seed), np.argwhere(np.ones((5, 4)))
    pairs = rng.integers(0, 12, (25, 2))  # so the last two left nodes clash in no table
    model = matching_model(candidates, rng.normal(-1, 1, 20), pairs, rng.normal(size=25))
    optimum = min(model.energy(right) for right in itertools.product(range(-1, 4), repeat=5))
    costs = costs_of(model, tighten=False)
    assert_solved(solve_as_program(costs, first_labels(costs), ample()), costs.packed, optimum)


def strip_with_knots(seed, order):
    """A long strip that is easy but for a few frustrated spots."""
    rng, count = np.random.default_rng(seed), 1000
    factors = [((v,), rng.random(3) * (0.1 if v % 250 < 6 else 3)) for v in range(count)]
    for v in range(count - 3):
        strength = 2 if v % 250 < 4 else -0.2
        factors += [((v, v + step), strength * np.eye(3) + 0.1 * rng.random((3, 3))) for step in (1, 2, 3)]
        factors += [((v + 2, v, v + 1), 0.2 * rng.random((3, 3, 3)))] * (order == 3)
    return Tables([3] * count, factors).to_model()


@pytest.mark.parametrize(("seed", "order"), [(0, 2), (1, 2), (2, 3), (3, 3)])
def test_the_core_closes_a_gap_that_is_local(seed, order):
    costs = costs_of(strip_with_knots(seed, order), 300)
    optimum = costs.packed.energy(solve_exactly(costs.packed))
    assert costs.minima.sum() < optimum - 1
    found = solve_core(costs, first_labels(costs), ample(), 1e-7)
    assert optimum - 1e-5 <= found.bound <= optimum + 1e-9
    assert costs.packed.energy(found.labels) == pytest.approx(optimum)
    assert (
        costs.minima.sum() - 1e-9
        <= solve_core(costs, first_labels(costs), Budget(Clock(), 1), 0).bound
        <= optimum
    )
