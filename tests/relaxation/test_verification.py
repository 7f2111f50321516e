"""verify accepts what solvers report, and nothing that was tampered with."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from every_solver import each_solver
from truth import Tables, random_tables

from skmap import AutoMAP, DualAscentMAP, FrankWolfeMAP, Oracle, TruncatedLinear, TruncatedQuadratic, verify
from skmap.datasets import make_matching, make_random_grid
from skmap.problems import grid_model, multicut_model


@each_solver()
@pytest.mark.parametrize(("seed", "forbidden", "unit"), [(1, 0, 1e-9), (7, 0.15, 1), (3, 0.5, 1e9)])
def test_every_solver_passes(solver, seed, forbidden, unit):
    tables = random_tables(seed, order=solver.highest_order, forbidden=forbidden).mapped(lambda t: unit * t)
    model = tables.to_model()
    fit = solver.make(max_iter=100).fit(model)
    report = verify(model, fit)
    assert report.faults == ()
    assert report.energy == pytest.approx(tables.energy(fit.labels_), rel=1e-12, abs=0)
    assert report.lower_bound <= tables.optimum() + 1e-9 * unit


class AllEqual(Oracle):
    def evaluate(self, labels):
        return 0.25 if len(set(labels)) == 1 else np.inf

    def minimize(self, costs):
        return [np.argmin(sum(costs))] * len(costs), 0.25


def with_global_terms():
    model = make_random_grid(3, 3, random_state=0)
    model.add_sum_constraint([0, 1, 2, 5], 6)
    model.add_sum_constraint([3, 4, 5], [3, 1, np.inf, 0.5])
    model.add_oracle_factor([6, 7, 8], AllEqual())
    return model


def with_families():
    rng = np.random.default_rng(0)
    model = grid_model(rng.random((4, 4, 6)), TruncatedLinear(2.5), 0.2 * rng.random(24))
    model.add_pairwise([(0, 15), (12, 3)], TruncatedQuadratic(5), 0.3)
    model.add_constant(-40)
    return model


def multicut():
    return multicut_model(list(itertools.combinations(range(9), 2)), np.random.default_rng(0).normal(size=36))


CASES = {
    "global terms": (with_global_terms, FrankWolfeMAP(max_iter=50)),
    "families": (with_families, DualAscentMAP()),
    "cycles": (lambda: make_random_grid(6, random_state=0), DualAscentMAP(tighten=True, max_iter=500)),
    "matching": (
        lambda: make_matching(9, n_outliers=3, noise=0.5, random_state=0)[0],
        DualAscentMAP(max_iter=300),
    ),
    "multicut": (multicut, DualAscentMAP(max_iter=300)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_bound_is_recomputed_for_every_kind_of_term(name):
    model = CASES[name][0]()
    result = CASES[name][1].fit(model).results_[0]
    report = verify(model, result)
    assert report.faults == ()
    assert (report.energy, report.lower_bound) == pytest.approx((result.primal, result.lower_bound))
    assert not verify(model, replace(result, lower_bound=result.lower_bound + 1e-5))


def with_multipliers(result, change):
    return {"dual": replace(result.dual, multipliers=change(result.dual.multipliers.astype(float)))}


TAMPERINGS = {
    "another labeling": lambda r: {"labels": (r.labels + np.eye(8, dtype=int)) % 4},
    "a label that does not exist": lambda r: {"labels": r.labels + 4},
    "a lower energy": lambda r: {"primal": r.primal - 1e-6},
    "no energy": lambda r: {"primal": np.nan},
    "a higher bound": lambda r: {"lower_bound": r.lower_bound + 1e-5},
    "no bound": lambda r: {"lower_bound": np.nan},
    "a bound above the energy": lambda r: {"lower_bound": r.primal + 1, "proof": "milp"},
    "optimal": lambda r: {"status": "optimal"},
    "solved": lambda r: {"status": "relaxation_solved"},
    "infeasible": lambda r: {"status": "infeasible"},
    "infeasible with its bound": lambda r: {"status": "infeasible", "lower_bound": np.inf},
    "an unknown status": lambda r: {"status": "perfect"},
    "other multipliers": lambda r: with_multipliers(r, lambda m: 0.99 * m),
    "too few multipliers": lambda r: with_multipliers(r, lambda m: m[1:]),
    "infinite multipliers": lambda r: with_multipliers(r, lambda m: m - np.inf),
    "multipliers that drown the costs": lambda r: with_multipliers(r, lambda m: m + 1e17),
}


@pytest.fixture(scope="module")
def loose():
    model = make_random_grid(8, random_state=0)
    return model, DualAscentMAP(random_state=0).fit(model)


@pytest.mark.parametrize("name", TAMPERINGS)
def test_tampering_is_found(loose, name):
    model, result = loose[0], loose[1].results_[0]
    assert verify(model, result)
    assert not verify(model, replace(result, **TAMPERINGS[name](result)))


def test_a_result_of_another_model_is_rejected(loose):
    assert not verify(make_random_grid(8, random_state=1), loose[1])
    assert not verify(make_random_grid(7, random_state=0), loose[1])


def test_an_exact_proof_is_reported_as_unchecked():
    model = make_random_grid(5, random_state=3)
    result = AutoMAP(random_state=0).fit(model).results_[0]
    report = verify(model, result)
    assert report.holds
    assert bool(report.unchecked) == (report.lower_bound < result.lower_bound - 1e-6)
    weak = DualAscentMAP(max_iter=1).fit(model).results_[0]
    assert "branch" in verify(model, replace(weak, lower_bound=result.primal, proof="milp")).unchecked[0]


def test_infeasibility_is_proved_again():
    differ = np.where(np.eye(2), np.inf, 0)
    by_propagation = Tables(
        [2] * 3, [((0, 1), differ), ((1, 2), differ), ((0,), differ[0]), ((2,), differ[1])]
    )
    by_bound = make_random_grid(2, 2, random_state=0)
    by_bound.add_sum_constraint(range(4), 1)
    by_bound.add_sum_constraint(range(4), 3)
    for model in (by_propagation.to_model(), by_bound):
        fit = FrankWolfeMAP().fit(model)
        report = verify(model, fit)
        assert (fit.status_, report.holds, report.lower_bound) == ("infeasible", True, np.inf)


def test_a_model_without_variables_passes():
    model = Tables([]).to_model()
    assert verify(model, DualAscentMAP().fit(model))


def test_bad_arguments_are_named(loose):
    model = loose[0]
    with pytest.raises(ValueError, match="fitted estimator"):
        verify(model, DualAscentMAP())
    with pytest.raises(ValueError, match="results_"):
        verify(model, DualAscentMAP(max_iter=1).fit([model, model]))
    with pytest.raises(ValueError, match="GraphicalModel"):
        verify(loose[1], model)
    with pytest.raises(ValueError, match="tol"):
        verify(*loose, tol=-1)
