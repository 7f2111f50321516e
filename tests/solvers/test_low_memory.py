"""Fits of huge pairwise models, which save memory. Small models stand in for them."""

import itertools
import signal
import threading
import tracemalloc

import numpy as np
import pytest

from skmap import AutoMAP, DualAscentMAP, Potts, verify
from skmap.kernels.ctrl_c import DeferredCtrlC
from skmap.problems import grid_model
from skmap.solvers.dual_ascent.low_memory import LowMemoryAscent


def potts_grid(side=60, n_labels=6):
    return grid_model(np.random.default_rng(0).random((side, side, n_labels)), Potts(), 0.3)


@pytest.fixture
def low_memory(monkeypatch):
    monkeypatch.setattr("skmap.solvers.dual_ascent.low_memory._LEAST_MULTIPLIERS", 0)


@pytest.mark.parametrize("solver", [DualAscentMAP, AutoMAP])
def test_the_certificate_holds_and_is_nearly_as_good(solver, request):
    model = potts_grid()
    ordinary = DualAscentMAP(random_state=0).fit(model)
    request.getfixturevalue("low_memory")
    fit = solver(random_state=0).fit(model)
    assert verify(model, fit.results_[0])
    assert fit.lower_bound_ <= ordinary.primal_
    assert fit.lower_bound_ == pytest.approx(ordinary.lower_bound_, rel=1e-3)
    assert fit.primal_ == model.energy(fit.labels_) == pytest.approx(ordinary.primal_, rel=3e-3)
    assert (np.diff(fit.history_["lower_bound"]) >= 0).all()
    assert fit.history_["lower_bound"][-1] == fit.lower_bound_


def test_automap_names_its_only_phase(low_memory):
    assert set(AutoMAP(max_iter=20).fit(potts_grid()).history_["phase"]) == {"ascent"}


def test_it_needs_less_memory(request):
    def peak():
        model, estimator = potts_grid(200, 16), DualAscentMAP(max_iter=40, random_state=0)
        estimator.fit(potts_grid(200, 16))  # the compiler's memory is not counted
        tracemalloc.start()
        try:
            estimator.fit(model)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    ordinary = peak()
    request.getfixturevalue("low_memory")
    assert peak() < 0.7 * ordinary


@pytest.mark.parametrize("n_signals", [1, 2])
def test_ctrl_c_between_checks_leaves_a_certificate(n_signals, low_memory, monkeypatch):
    model, step, calls = potts_grid(), LowMemoryAscent.step, itertools.count()
    first_bound = DualAscentMAP(max_iter=1).fit(model).lower_bound_

    def interrupted_step(self, n_iter):
        for _ in range(n_signals if next(calls) == 2 else 0):
            signal.raise_signal(signal.SIGINT)
        step(self, n_iter)

    monkeypatch.setattr(LowMemoryAscent, "step", interrupted_step)
    estimator = DualAscentMAP()
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(model)
    assert estimator.status_ == "stopped"
    assert verify(model, estimator.results_[0])
    # The first Ctrl-C waits for the next bound. The second does not, and leaves the trivial one.
    assert (estimator.lower_bound_ > first_bound) == (n_signals == 1)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_handler_of_the_users_stays_in_place():
    seen = []
    before = signal.signal(signal.SIGINT, lambda *_: seen.append("own"))
    try:
        with DeferredCtrlC():
            signal.raise_signal(signal.SIGINT)
            assert seen == ["own"]
    finally:
        signal.signal(signal.SIGINT, before)


def test_it_runs_outside_the_main_thread(low_memory):
    estimator = DualAscentMAP(max_iter=30)
    thread = threading.Thread(target=estimator.fit, args=[potts_grid()])
    thread.start()
    thread.join()
    assert estimator.n_iter_ == 30
