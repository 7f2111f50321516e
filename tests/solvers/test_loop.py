"""What the one fit loop does for every estimator: limits, observers, interruptions and warm starts."""

import gc
import itertools
import pickle
import signal
import threading
import tracemalloc

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from truth import random_tables, random_tree

from skmap import DualAscentMAP, Potts
from skmap.problems import grid_model
from skmap.solvers.dual_ascent.ascent import DualAscent


def make(**params):
    return DualAscentMAP(**{"random_state": 0, "polish": False} | params)


def potts_grid(side=40, weight=0.3, **options):
    return grid_model(np.random.default_rng(0).random((side, side, 6)), Potts(), weight, **options)


def assert_consistent(fit, model):
    assert fit.lower_bound_ <= fit.primal_ == model.energy(fit.labels_)
    assert (fit.history_["primal"][-1], fit.history_["lower_bound"][-1]) == (fit.primal_, fit.lower_bound_)


def test_the_callback_sees_each_check_in_the_users_terms():
    model, seen = potts_grid(), []
    model.add_constant(100)
    fit = make(callback=seen.append).fit(model)
    assert len(seen) > 2
    for name in ("iteration", "lower_bound", "primal"):
        assert [getattr(progress, name) for progress in seen] == fit.history_[name].tolist()
    assert all(p.labels.shape == (40, 40) and model.energy(p.labels) == p.primal for p in seen)


@pytest.mark.parametrize(("answer", "stops"), [(True, True), (np.True_, True), (17, False), ([0], False)])
def test_only_true_stops_the_fit(answer, stops):
    fit = make(max_iter=20, callback=lambda _: answer).fit(potts_grid())
    assert (fit.status_, fit.n_iter_) == (("stopped", 1) if stops else ("max_iter", 20))
    assert_consistent(fit, potts_grid())


def test_a_callback_cannot_spoil_the_result():
    fit = make(max_iter=20, callback=lambda progress: progress.labels.fill(0)).fit(potts_grid())
    assert fit.primal_ == make(max_iter=20).fit(potts_grid()).primal_
    assert_consistent(fit, potts_grid())


def test_only_a_verbose_fit_prints(capsys):
    make(max_iter=5).fit(potts_grid())
    assert capsys.readouterr() == ("", "")
    fit = make(max_iter=5, verbose=True).fit(potts_grid())
    last = capsys.readouterr().err.split("\r")[-1]
    assert "5/5" in last
    assert f"bound {fit.lower_bound_:.8g}, energy {fit.primal_:.8g}, gap" in last
    assert last.endswith(f"\n{fit.message_}\n")


def test_max_iter_is_exact_and_warns_at_the_caller():
    with pytest.warns(ConvergenceWarning, match="max_iter=7") as caught:
        fit = make(max_iter=7).fit(potts_grid())
    assert (fit.status_, fit.n_iter_, caught[0].filename) == ("max_iter", 7, __file__)


@pytest.mark.filterwarnings("error")
def test_reaching_the_optimum_in_the_last_iteration_does_not_warn():
    assert make(max_iter=1).fit(random_tree(0).to_model()).status_ == "optimal"


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("max_time", [0, 30])
def test_max_time_ends_the_fit_with_a_labeling(max_time, polish, monkeypatch):
    ticks, model = itertools.count(), potts_grid(weight=-0.5, connectivity=2)
    monkeypatch.setattr("skmap.kernels.compile_time.CompileTime.other_seconds", lambda _: next(ticks))
    fit = make(max_time=max_time, tol=0, polish=polish).fit(model)
    assert fit.status_ == "max_time"
    assert (fit.n_iter_ > 1) == (max_time > 0)
    assert fit.history_["time"][-1] <= max_time + 15
    assert_consistent(fit, model)


@pytest.mark.parametrize("n_steps", [0, 1, 3])
def test_ctrl_c_leaves_the_best_result_so_far(n_steps, monkeypatch):
    model, step, calls = potts_grid(), DualAscent.step, itertools.count()
    undisturbed = make().fit(model).history_

    def interrupted_step(self, n_iter):
        if next(calls) == n_steps:
            signal.default_int_handler(signal.SIGINT, None)
        step(self, n_iter)

    monkeypatch.setattr(DualAscent, "step", interrupted_step)
    estimator = make()
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(model)
    assert estimator.status_ == "stopped"
    assert_consistent(estimator, model)
    if n_steps:
        assert estimator.history_["primal"].tolist() == undisturbed["primal"][:n_steps].tolist()


def test_a_failed_fit_keeps_the_earlier_result_and_leaves_no_threads():
    def fail(_):
        assert any(thread.name == "skmap" for thread in threading.enumerate())
        raise ZeroDivisionError

    estimator, model = make(max_iter=3, n_threads=2).fit(potts_grid()), potts_grid(150)
    earlier, before = estimator.results_, pickle.dumps(model)
    with pytest.raises(ZeroDivisionError):
        estimator.set_params(callback=fail).fit(model)
    assert estimator.results_ is earlier
    assert pickle.dumps(model) == before
    assert not any(thread.name == "skmap" for thread in threading.enumerate())


@pytest.mark.parametrize("side", [12, 40], ids=["general", "trws"])
def test_a_warm_start_needs_fewer_iterations(side):
    model = potts_grid(side, weight=0.5)
    estimator = make(max_iter=100, tol=0, warm_start=True).fit(model)
    model.add_unaries(0.002 * np.random.default_rng(1).normal(size=(side * side, 6)))
    cold = make(max_iter=15, tol=0).fit(model)
    restored = pickle.loads(pickle.dumps(estimator))
    assert restored.set_params(max_iter=5).fit(model).lower_bound_ > cold.lower_bound_
    assert_consistent(restored, model)


def test_a_model_changed_after_a_fit_is_solved_anew():
    model = random_tree(0).to_model()
    estimator = make().fit(model)
    first = estimator.labels_[0]
    model.add_unaries(np.where(np.arange(model.n_labels[0]) == first, np.inf, 0), 0)
    assert estimator.predict(model)[0] != first
    assert estimator.fit(model).labels_[0] != first


def test_a_fitted_estimator_pickles():
    fit = make(max_iter=5).fit(potts_grid())
    restored = pickle.loads(pickle.dumps(fit))
    assert_consistent(restored, potts_grid())
    np.testing.assert_array_equal(restored.dual_.multipliers, fit.dual_.multipliers)
    np.testing.assert_array_equal(restored.predict(potts_grid()), fit.labels_)


def test_an_infinite_constant_is_infeasible():
    model = random_tables(1).to_model()
    model.add_constant(np.inf)
    fit = make().fit(model)
    assert (fit.status_, fit.lower_bound_, fit.primal_) == ("infeasible", np.inf, np.inf)


def test_a_thousand_fits_leak_nothing():
    tables, estimator = random_tables(1, 3), make(max_iter=1, n_threads=2)

    def held_after(n_fits):
        for _ in range(n_fits):
            estimator.fit(tables.to_model())
        gc.collect()
        return tracemalloc.get_traced_memory()[0], threading.active_count()

    held_after(1)
    tracemalloc.start()
    try:
        (memory, n_threads), (later_memory, later_threads) = held_after(100), held_after(1000)
    finally:
        tracemalloc.stop()
    assert later_threads <= n_threads
    assert later_memory - memory < 50 * 1000
