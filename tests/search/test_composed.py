"""Models with several kinds of term, whose searches must respect them all."""

import itertools

import numpy as np
import pytest
from every_term import Lookup, oracle_only, sum_costs, user_oracle, with_terms
from multicut_truth import partitions, random_graph

import skmap
from skmap.datasets import make_qap, make_random_grid
from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.model.incumbent import Incumbent
from skmap.problems import multicut_model
from skmap.search.base import Resources
from skmap.search.composed.annealing import ChainAnnealing


def searched(model, **options):
    """After one iteration the multipliers say next to nothing, so the labeling is the search's."""
    return skmap.SubgradientMAP(max_iter=1, random_state=0, **options).fit(model)


def constrained_qap(seed, size, n_sums, unit=1.0):
    rng = np.random.default_rng(seed)
    model = skmap.problems.qap_model(unit * rng.random((size, size)), rng.random((size, size)))
    planted = rng.permutation(size)
    for _ in range(n_sums):
        scope = rng.choice(size, size // 3 + 1, replace=False)
        model.add_sum_constraint(scope, planted[scope].sum())
    model.add_factor(rng.choice(size, 3, replace=False), unit * rng.random((size,) * 3))
    return model, planted


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_a_matching_with_sums_and_a_table_gets_its_optimum(seed, unit):
    model, _ = constrained_qap(seed, 7, 2, unit)
    optimum = min(map(model.energy, itertools.permutations(range(7))))
    assert searched(model).primal_ == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_larger_one_beats_the_labeling_that_was_planted(seed):
    model, planted = constrained_qap(seed, 18, 3)
    assert searched(model).primal_ < model.energy(planted)


@pytest.mark.parametrize("seed", range(4))
def test_a_multicut_with_a_sum_gets_its_optimum(seed):
    model = multicut_model(*random_graph(seed, 7, 0.7), n_nodes=7)
    model.add_sum_constraint(range(8), 5)
    assert searched(model).primal_ == pytest.approx(min(map(model.energy, partitions(7))))


@pytest.mark.parametrize("kinds", [[oracle_only] * 3, [user_oracle, sum_costs, oracle_only]])
@pytest.mark.parametrize("seed", range(4))
def test_terms_with_only_an_oracle_get_their_optimum(seed, kinds):
    model, tables = with_terms(seed, kinds, 9, order=3)
    assert searched(model).primal_ == pytest.approx(tables.optimum())


def test_many_hard_oracle_factors_are_all_met():
    model, rng = make_random_grid(10, 3, random_state=0), np.random.default_rng(0)
    even = np.where(np.indices((3,) * 5).sum(axis=0) % 2, np.inf, 0.0)
    for _ in range(14):
        model.add_oracle_factor(rng.choice(100, 5, replace=False), Lookup(even))
    assert searched(model, polish=False).primal_ == np.inf
    assert searched(model).primal_ < np.inf


def test_where_nothing_is_feasible_the_labeling_is_still_a_matching():
    model = make_qap(6, random_state=0)
    model.add_sum_constraint([0, 1, 2], 2)
    fit = searched(model)
    assert (fit.primal_, sorted(fit.labels_)) == (np.inf, list(range(6)))


@pytest.mark.parametrize("seed", range(6))
def test_chains_keep_account_of_cost_and_violations(seed):
    model, tables = with_terms(seed, [sum_costs] * 3, order=3, forbidden=0.1 * (seed % 2))
    packed = model._pack()
    incumbent, rng = Incumbent(packed, 0.0), np.random.default_rng(seed)
    incumbent.offer(np.zeros(packed.n_variables))
    resources = Resources(packed, incumbent, Threads(), rng, Clock())
    chains, offsets = ChainAnnealing(resources, [term.counters(packed) for term in packed.terms]), []
    labels = incumbent.labels
    for _ in range(200):
        labels = chains.random_move(labels)
        cost, misses, n_forbidden, _ = chains._state.totals.copy()
        assert chains.load(labels) == (misses + n_forbidden, pytest.approx(cost, abs=1e-6))
        assert (misses + n_forbidden == 0) == (tables.energy(labels) < np.inf)
        offsets += [tables.energy(labels) - cost] if misses + n_forbidden == 0 else []
    np.testing.assert_allclose(offsets, offsets[:1] * len(offsets), atol=1e-6)
