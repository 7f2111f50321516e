"""Label costs through the solvers, against brute force and the linear program of HiGHS."""

import itertools

import numpy as np
import pytest
from every_solver import NEEDS, SOLVERS, each_solver
from truth import Tables, random_tables

import skmap
from skmap.datasets import make_qap
from skmap.model.term import Offer
from skmap.problems import grid_model
from skmap.terms.label_costs.opening import move_changes

TAKING = [solver for solver in SOLVERS if Offer.SOFT_MINIMA not in NEEDS[solver.name]]


def with_label_costs(seed, unit=1.0, dearest=None, **options):
    """A model, and the same with a table for each label's cost. Label 0 may be made the dearest."""
    rng = np.random.default_rng(seed)
    tables = random_tables(seed, 6, **options).mapped(lambda table: unit * table)
    model, scope = tables.to_model(), rng.permutation(6)[: rng.integers(3, 7)].tolist()
    costs = unit * rng.exponential(3, max(tables.n_labels))
    costs[0] = dearest or costs[0]
    model.add_label_costs(costs, scope)
    labels = np.indices([tables.n_labels[v] for v in scope])
    tables.factors += [
        (scope, np.where((labels == k).any(axis=0), cost, 0.0)) for k, cost in enumerate(costs)
    ]
    return model, tables


@each_solver(TAKING)
@pytest.mark.parametrize("seed", range(6))
def test_bounds_are_true_and_verified(solver, seed):
    model, tables = with_label_costs(seed, order=2 + seed % 2, forbidden=0.1 * (seed > 3))
    fit = solver.make(max_iter=1500).fit(model)
    assert fit.lower_bound_ - 1e-9 <= tables.optimum() == pytest.approx(fit.primal_)
    report = skmap.verify(model, fit)
    assert report.holds
    assert not any("oracle" in claim for claim in report.unchecked)
    if not solver.tightens:
        assert fit.lower_bound_ - 1e-7 <= tables.lp_optimum() <= fit.relaxed_primal_ + 1e-7
    if solver.lp_tolerance and not solver.params:
        assert fit.lower_bound_ == pytest.approx(tables.lp_optimum(), abs=20 * solver.lp_tolerance)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("seed", range(15))
def test_automap_proves_the_optimum_at_any_scale(seed, unit):
    model, tables = with_label_costs(seed, unit, order=2 + seed % 2)
    fit = skmap.AutoMAP(random_state=0).fit(model)
    assert (fit.primal_ / unit, fit.status_) == (pytest.approx(tables.optimum() / unit), "optimal")
    assert fit.lower_bound_ <= tables.optimum() + 1e-9 * unit


@pytest.mark.parametrize(
    "name", ["AutoMAP", "DualAscentMAP", "FrankWolfeMAP", "PrimalDualMAP", "SubgradientMAP"]
)
@pytest.mark.parametrize("dearest", [1e20, np.inf])
@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_a_huge_cost_forbids_a_label_unless_it_must_be_paid(name, dearest, seed):
    model, tables = with_label_costs(seed, dearest=dearest)
    fit = getattr(skmap, name)(max_iter=300, random_state=0).fit(model)
    assert fit.primal_ == pytest.approx(tables.optimum())
    assert fit.lower_bound_ <= tables.optimum() + 1e-9 * abs(tables.optimum())
    assert skmap.verify(model, fit).holds


@pytest.mark.parametrize("seed", range(4))
def test_facility_location_is_solved(seed):
    rng = np.random.default_rng(seed)
    distances, costs = rng.random((40, 10)), rng.uniform(0.5, 2, 10)
    model = skmap.GraphicalModel(10, 40)
    model.add_unaries(distances)
    model.add_label_costs(costs)
    subsets = np.array(list(itertools.product((False, True), repeat=10)))[1:]
    optimum = (np.where(subsets[:, None], distances, np.inf).min(axis=2).sum(axis=1) + subsets @ costs).min()
    assert skmap.DualAscentMAP(random_state=0).fit(model).primal_ == pytest.approx(optimum)
    assert skmap.AutoMAP(random_state=0).fit(model).lower_bound_ == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(5))
def test_each_move_is_priced_as_facility_location_would(seed):
    rng = np.random.default_rng(seed)
    scores, costs, is_open = rng.random((12, 6)), rng.random(6), rng.permutation(6) <= seed

    def total(labels):
        return scores[:, labels].min(axis=1, initial=np.inf).sum() + costs[labels].sum()

    opened, changes = np.flatnonzero(is_open).tolist(), move_changes(scores, costs, is_open)
    for (rank, label), change in np.ndenumerate(changes):
        labels = [*opened[:rank], *opened[rank + 1 :], *range(6)[label : label + 1]]
        is_move = label not in opened and labels != opened
        assert change == pytest.approx(total(labels) - total(opened) if is_move else np.inf)


def test_a_noisy_image_comes_back_with_its_own_labels_and_a_proof():
    rng = np.random.default_rng(0)
    truth = np.kron([[2, 9, 2], [15, 6, 9]], np.ones((16, 16), int))
    costs = ((truth + rng.normal(0, 1.5, truth.shape))[..., None] - np.arange(20)) ** 2 / 4
    model = grid_model(costs, skmap.Potts())
    assert len(np.unique(skmap.DualAscentMAP(random_state=0).fit_predict(model))) > 6
    model.add_label_costs(40)
    fits = [skmap.DualAscentMAP(random_state=0, n_threads=count).fit(model) for count in (1, 3)]
    assert (np.unique(fits[0].labels_).tolist(), fits[0].status_) == ([2, 6, 9, 15], "optimal")
    np.testing.assert_array_equal(fits[0].dual_.multipliers, fits[1].dual_.multipliers)


@pytest.mark.parametrize("seed", range(3))
def test_they_compose_with_a_matching_and_a_sum(seed):
    model, rng = make_qap(6, random_state=seed), np.random.default_rng(seed)
    model.add_label_costs(30 * rng.random(6), [0, 1, 2])
    model.add_sum_constraint([2, 3], 5)
    optimum = min(map(model.energy, itertools.permutations(range(6))))
    assert skmap.DualAscentMAP(max_iter=5, random_state=0).fit(model).primal_ == pytest.approx(optimum)


def test_a_warm_start_from_other_label_costs_stays_true():
    tables, solver = random_tables(1, 6), skmap.FrankWolfeMAP(warm_start=True, random_state=0)
    labels = np.indices(tables.n_labels)
    for costs in ([3, 1, 2, 4], [0, 2, 0, 1]):
        model = tables.to_model()
        model.add_label_costs(costs[: max(tables.n_labels)])
        parts = [(range(6), cost * (labels == k).any(axis=0)) for k, cost in enumerate(costs)]
        lp_optimum = Tables(tables.n_labels, tables.factors + parts).lp_optimum()
        assert solver.fit(model).lower_bound_ == pytest.approx(lp_optimum, rel=1e-4)
