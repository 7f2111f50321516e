"""When a fit without a limit ends, what ``max_time=inf`` adds, and what the message says."""

import re

import numpy as np
import pytest
from every_solver import each_solver
from every_term import Lookup
from truth import colouring, random_tables

from skmap import AutoMAP, DualAscentMAP, FrankWolfeMAP, GraphicalModel
from skmap.datasets import make_random_grid
from skmap.model.incumbent import Incumbent
from skmap.solvers.auto.patience import Patience
from skmap.solvers.payoff import CreepWatch

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def work_until_over(gap_at, watch_for, unit=1.0):
    """Play a run whose gap, as a share of the rise, follows a curve. Returns the work at which it ends."""
    model = random_tables(0).mapped(lambda table: unit * (table - table.min())).to_model()
    incumbent = Incumbent(model._pack(), 1e-7)
    is_over = watch_for(model._pack(), incumbent)
    for work in np.geomspace(1e6, 1e12, 120):
        incumbent.energy, incumbent.bound = unit, unit * (1 - gap_at(work))
        if is_over(work):
            return work
    return np.inf


def auto(packed, incumbent):
    return Patience(packed, incumbent).is_over


def creep(packed, incumbent):
    watch = CreepWatch(packed, incumbent, 1e-7, 0.0)
    return lambda work: watch.is_over(work, np.inf)


@pytest.mark.parametrize("watch", [auto, creep])
def test_a_run_goes_on_for_longer_the_more_it_gains_in_any_unit(watch):
    curves = [lambda work, size=size: size * (1e6 / work) ** 0.3 for size in (1e-5, 0.5)]
    tiny, wide = (work_until_over(curve, watch) for curve in curves)
    assert 1.3 * tiny < wide < 1e12
    for unit in (1e-9, 1e9):
        assert [work_until_over(curve, watch, unit) for curve in curves] == [tiny, wide]


@pytest.mark.parametrize("watch", [auto, creep])
def test_a_tiny_gap_is_waited_for_if_it_closes_fast(watch):
    closing, stuck = (lambda work: 1e-6 * (4e9 / work) ** 2), (lambda work: 1e-6)
    assert work_until_over(closing, watch) > 2 * work_until_over(stuck, watch)


def test_a_poor_proximal_weight_ends_a_fit_unless_a_limit_is_set(monkeypatch):
    monkeypatch.setattr("skmap.solvers.payoff._MOST_GRACE_WORK", 3e8)
    monkeypatch.setattr("skmap.solvers.payoff._WHILE_WORK", 1e8)
    model, solver = make_random_grid(12, random_state=3), FrankWolfeMAP(proximal_weight=100, random_state=0)
    n_iter, bound = solver.fit(model).n_iter_, solver.lower_bound_
    assert solver.status_ == "stalled"
    assert "rises only slowly" in solver.message_
    for limit in ({"max_time": np.inf}, {"max_time": None, "max_iter": 10**9}):
        solver.set_params(callback=lambda progress: progress.iteration > 2 * n_iter, **limit).fit(model)
        assert solver.status_ == "stopped"
        assert solver.lower_bound_ > bound


@pytest.fixture
def impatient(monkeypatch, no_shortcuts):
    for name in ("_ALLOWANCE_WORK", "_ALLOWANCE_PASSES", "_MOST_ATTEMPT_WORK"):
        monkeypatch.setattr(f"skmap.solvers.auto.patience.{name}", 1)
    monkeypatch.setattr("skmap.solvers.auto.algorithm._SETTLING_WORK", 1)


@pytest.mark.parametrize("polish", [True, False])
def test_an_infinite_time_goes_on_to_the_proof(impatient, monkeypatch, polish):
    monkeypatch.setattr("skmap.exact.budget._MOST_ENTRIES", 0)
    tables = random_tables(2, 7, order=3, n_factors=60)
    solver = AutoMAP(random_state=0, polish=polish).fit(tables.to_model())
    assert solver.status_ == "stalled"
    assert "inf to go on to the proof" in solver.message_
    solver.set_params(max_time=np.inf).fit(tables.to_model())
    assert (solver.status_, solver.primal_) == ("optimal", pytest.approx(tables.optimum()))
    assert solver.message_.endswith("as branch and bound proves.")


def test_an_infinite_time_ends_where_no_proof_can_come(impatient, monkeypatch):
    monkeypatch.setattr("skmap.exact.reduction.tabulation._LARGEST_TABLE", 1)
    model = GraphicalModel(2, 3)
    for pair in ((0, 1), (1, 2), (0, 2)):
        model.add_oracle_factor(pair, Lookup(np.eye(2)))
    solver = AutoMAP(max_time=np.inf, random_state=0).fit(model)
    assert solver.status_ == "stalled"
    assert "beyond the exact methods" in solver.message_


@each_solver()
def test_a_message_gives_a_true_gap_and_the_reason(solver):
    fit = solver.make(max_iter=1).fit(make_random_grid(8, random_state=0))
    gap, percent = map(float, re.search(r"at most (\S+) \((\S+)%\)", fit.message_).groups())
    assert fit.gap_ <= gap <= 1.01 * fit.gap_
    assert fit.gap_ <= percent / 100 * fit.primal_ <= 1.1 * fit.gap_
    assert "max_iter" in fit.message_
    assert fit.results_[0].message == fit.message_


def test_each_ending_has_its_own_message():
    grid, clique = make_random_grid(10, random_state=0), colouring(4, 6, 3, np.inf, planted=False)[1]
    fits = {
        "is optimal, as the dual bound": DualAscentMAP(random_state=0).fit(colouring(9, 8, 3)[1]),
        "No labeling is feasible": AutoMAP().fit(clique),
        "No feasible labeling was found": DualAscentMAP(polish=False).fit(clique),
        "unlikely to pay; AutoMAP": DualAscentMAP().fit(grid),
        "relaxation is solved": FrankWolfeMAP(random_state=0).fit(grid),
        "reached max_time": DualAscentMAP(max_time=0).fit(grid),
        "callback or Ctrl-C": DualAscentMAP(callback=lambda _: True).fit(grid),
        "optimal to within tol": DualAscentMAP(tol=0.5).fit(grid),
    }
    for phrase, fit in fits.items():
        assert phrase in fit.message_
    assert len({fit.message_ for fit in fits.values()}) == len(fits)


def test_several_models_have_a_message_each(models):
    fit = DualAscentMAP(max_iter=2).fit(models)
    assert fit.message_ == [result.message for result in fit.results_]
    assert len(set(fit.message_)) > 1
