"""Each way to shrink a model, against the energies of all labelings."""

import itertools

import numpy as np
import pytest
from truth import random_tables

from skmap import DualAscentMAP
from skmap.exact.reduction.components import components_of, induced
from skmap.exact.reduction.dominance import drop_dominated
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.reduction.restriction import LiveLabels, Reduction
from skmap.kernels.threads import Threads

CASES = [(seed, order, forbidden) for seed in range(6) for order, forbidden in [(2, 0), (3, 0), (4, 0.05)]]
each_case = pytest.mark.parametrize(("seed", "order", "forbidden"), CASES)


def problem(seed, order, forbidden, n_factors=None):
    """A model, its energies, and reduced costs from multipliers that are good but at no fixed point."""
    tables = random_tables(seed, 6, order=order, forbidden=forbidden, n_factors=n_factors)
    model = tables.to_model()
    multipliers = DualAscentMAP(max_iter=5, polish=False).fit(model).dual_.multipliers
    multipliers = multipliers + np.random.default_rng(seed).normal(0, 0.05, len(multipliers))
    return tables.all_energies(), ReducedCosts(model._pack().pruned(), multipliers, Threads())


def labelings(packed):
    return [np.array(labels, np.int32) for labels in itertools.product(*map(range, packed.graph.n_labels))]


def best_of(energies):
    return np.array(np.unravel_index(energies.argmin(), energies.shape), np.int32)


@each_case
def test_an_energy_is_the_bound_plus_what_the_labeling_pays(seed, order, forbidden):
    energies, costs = problem(seed, order, forbidden)
    for labels in labelings(costs.packed)[::7]:
        assert costs.minima.sum() + costs.paid_by(labels).sum() == pytest.approx(energies[tuple(labels)])


@each_case
def test_no_labeling_pays_less_than_the_reduced_cost_of_its_labels(seed, order, forbidden):
    energies, costs = problem(seed, order, forbidden)
    axes = set(range(energies.ndim))
    min_marginals = np.concatenate([energies.min(axis=tuple(axes - {axis})) for axis in sorted(axes)])
    assert (costs.minima.sum() + costs.of_labels() <= min_marginals + 1e-9).all()
    assert (costs.of_labels() > costs.of_nodes + 1e-3).any()


@each_case
def test_a_restriction_keeps_energies_and_bound(seed, order, forbidden):
    energies, costs = problem(seed, order, forbidden)
    reduction, rng = Reduction.of(costs, best_of(energies)), np.random.default_rng(seed)
    for _ in range(2):
        graph, bound = reduction.packed.graph, reduction.costs.minima.sum() + reduction.offset
        live = (rng.random(len(graph.unaries)) < 0.6) & (graph.unaries < np.inf)
        live[graph.label_start[:-1] + reduction.labels] = True
        reduction = reduction.restricted(LiveLabels(reduction.packed, live))
        assert (reduction.packed.graph.n_labels > 1).all()
        assert reduction.costs.minima.sum() + reduction.offset >= bound - 1e-9
        np.testing.assert_array_equal(reduction.lift(reduction.labels), best_of(energies))
        for labels in labelings(reduction.packed):
            energy = reduction.packed.energy(labels) + reduction.offset
            assert energy == pytest.approx(energies[tuple(reduction.lift(labels))])


def test_dominated_labels_go_and_the_optimum_stays():
    n_dropped = 0
    for case, is_whole in itertools.product(CASES, (False, True)):
        tables = random_tables(case[0], 6, order=case[1], forbidden=case[2], n_factors=9)
        tables = tables.mapped(np.round) if is_whole else tables  # ties must not remove each other
        energies, packed = tables.all_energies(), tables.to_model()._pack().pruned()
        before = np.array([np.flatnonzero(row < np.inf)[-1] for row in rows_of(packed, packed.graph.unaries)])
        live, labels = packed.graph.unaries < np.inf, before.astype(np.int32)
        drop_dominated(packed, live, labels)
        n_dropped += (packed.graph.unaries < np.inf).sum() - live.sum()
        assert energies[np.ix_(*rows_of(packed, live))].min() == energies.min()
        assert live[packed.graph.label_start[:-1] + labels].all()
        assert energies[tuple(labels)] <= energies[tuple(before)]
    assert n_dropped > 20


def rows_of(packed, values):
    return np.split(values, packed.graph.label_start[1:-1])


@each_case
def test_a_part_has_the_reduced_costs_that_it_had_in_the_whole(seed, order, forbidden):
    energies, costs = problem(seed, order, forbidden)
    inside, labels = np.arange(6) != seed, best_of(energies)
    drawn = costs.drawn_from(np.flatnonzero(inside[costs.packed.graph.slot_variable])[::2])
    assert drawn.minima.sum() >= costs.minima.sum() - 1e-9
    paid = components_of(costs.packed, inside).totals(drawn.paid_by(labels))
    assert induced(drawn, inside).paid_by(labels[inside]).sum() == pytest.approx(paid.sum())
