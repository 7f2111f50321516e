"""HiGHS is stopped for good, keeps to one thread, and is not believed against a feasible point."""

import _thread
import itertools
import math
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from exact_inputs import ample, costs_of
from scipy import sparse
from truth import colouring, random_tables

from skmap.exact.highs import hosts
from skmap.exact.highs.answer import Program, Rows, solve_program
from skmap.exact.highs.call import Outcome
from skmap.exact.solving import solve_as_program
from skmap.kernels.clock import Clock
from skmap.model.incumbent import Incumbent


def knapsack(known=True):
    """A program, and its optimum by brute force."""
    rng = np.random.default_rng(0)
    costs, weights = -rng.random(12), rng.random((3, 12))
    points = np.array(list(itertools.product((0, 1), repeat=12)))
    optimum = (points @ costs)[(points @ weights.T <= 2).all(axis=1)].min()
    rows = [Rows(sparse.coo_array(weights), np.full(3, -np.inf), np.full(3, 2.0))]
    return Program(costs, rows, np.ones(12, bool), 12, np.zeros(12, bool) if known else None), optimum


def market_split():
    """Cornuéjols and Dawande's program, on which branching takes hours."""
    weights = np.random.default_rng(0).integers(100, size=(6, 50)).astype(float)
    halves = weights.sum(axis=1) // 2
    return Program(
        np.ones(50), [Rows(sparse.coo_array(weights), halves, halves)], np.ones(50, bool), 50, None
    )


@pytest.fixture(params=["thread", "process"])
def host(request, monkeypatch):
    """Chooses the host, and checks afterwards that it was used and that nothing of it is left."""
    started, start, threads = [], hosts._start, set(threading.enumerate())
    monkeypatch.setattr(hosts, "_MOST_COEFFICIENTS_ON_THREAD", math.inf if request.param == "thread" else 0)
    monkeypatch.setattr(hosts, "_start", lambda call: started.append(start(call)) or started[-1])
    yield request.param
    assert {type(each).__name__.lower() for each in started} == {f"{request.param}host"}
    assert all(each.has_ended() for each in started)
    assert set(threading.enumerate()) <= threads


@pytest.mark.parametrize("known", [True, False])
def test_a_program_is_solved_in_silence(host, known, capfd):
    program, optimum = knapsack(known)
    outcome = solve_program(program, math.inf, Clock())
    assert outcome.is_complete
    assert optimum - 1e-8 < outcome.bound <= optimum == pytest.approx(program.costs @ outcome.point)
    assert capfd.readouterr() == ("", "")


def test_a_highs_that_overruns_its_time_is_stopped(host, monkeypatch):
    monkeypatch.setattr("skmap.exact.highs.answer._SHARE_OF_TIME_ALONE", 1e6)
    assert solve_program(market_split(), math.inf, Clock(0.3)) == Outcome()


def test_ctrl_c_stops_highs(host):
    timer = threading.Timer(0.4, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        solve_program(market_split(), math.inf, Clock())
    timer.join()


def test_a_count_of_nodes_stops_highs_at_the_same_place_each_time(host):
    first, second = (solve_program(market_split(), 300, Clock()) for _ in range(2))
    assert not first.is_complete
    assert 300 < first.n_nodes == second.n_nodes < 1000
    assert 0 < first.bound == second.bound < 50


def test_a_count_of_pivots_stops_a_linear_program_with_no_bound():
    weights = np.random.default_rng(0).random((300, 300))
    rows = [Rows(sparse.coo_array(1.0 * (weights < 0.05)), np.ones(300), np.full(300, np.inf))]
    program = Program(np.ones(300), rows, np.zeros(300, bool), 300, None)
    assert solve_program(program, 5, Clock())[:3] == (None, -math.inf, False)
    assert solve_program(program, math.inf, Clock()).is_complete


def test_other_work_goes_on_while_highs_takes_long(host):
    turns = []
    solve_program(market_split(), math.inf, Clock(0.5), lambda: turns.append(time.sleep(0.01)))
    assert turns


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_highs_starts_no_threads_of_its_own():

    def count():
        return len(list(Path("/proc/self/task").iterdir()))

    before, counts = count(), []
    solve_program(market_split(), math.inf, Clock(0.5), lambda: counts.append(count()))
    assert max(counts) <= before + 1


def test_a_process_that_dies_proves_nothing(monkeypatch):
    monkeypatch.setattr(hosts, "_MOST_COEFFICIENTS_ON_THREAD", 0)
    popen = subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda _, **files: popen([sys.executable, "-c", "raise MemoryError"], **files)
    )
    with pytest.warns(RuntimeWarning, match=r"HiGHS failed \(MemoryError\)"):
        assert solve_program(knapsack()[0], math.inf, Clock()) == Outcome()


def test_a_program_that_embeds_python_is_not_started_again(monkeypatch):
    monkeypatch.setattr(hosts, "_MOST_COEFFICIENTS_ON_THREAD", 0)
    monkeypatch.setattr(sys, "executable", "/usr/bin/a-drawing-program")
    monkeypatch.delattr(subprocess, "Popen")
    assert solve_program(knapsack()[0], math.inf, Clock()).is_complete


@pytest.mark.parametrize("false_bound", [1.0, math.inf])
def test_a_false_bound_after_presolve_is_solved_again_without(monkeypatch, false_bound):
    run, (program, optimum) = hosts.run, knapsack()
    monkeypatch.setattr(
        hosts,
        "run",
        lambda call, stop: Outcome(None, false_bound, True) if call.presolves else run(call, stop),
    )
    assert solve_program(program, math.inf, Clock()).bound == pytest.approx(optimum)


@pytest.mark.parametrize("false_bound", [1e7, math.inf])
def test_a_bound_above_a_known_labeling_proves_nothing(monkeypatch, false_bound):
    monkeypatch.setattr(hosts, "run", lambda *_: Outcome(None, false_bound, True))
    costs = costs_of(random_tables(1).to_model())
    found = solve_as_program(costs, np.zeros(costs.packed.n_variables, np.int32), ample())
    assert (found.bound, found.is_complete) == (-np.inf, False)


@pytest.mark.parametrize("proof", ["milp", "elimination"])
def test_a_bound_is_dropped_once_a_labeling_refutes_it(proof):
    incumbent = Incumbent(colouring(4, 6, 4, planted=False)[1]._pack(), 1e-7)
    incumbent.offer(np.zeros(4))
    incumbent.raise_bound(-1.0, "dual")
    incumbent.raise_bound(7.0, proof)
    assert (incumbent.energy, incumbent.bound) == (6, -1)
    incumbent.raise_bound(3.0, proof)
    incumbent.raise_bound(-0.5, "dual")
    assert (incumbent.bound, incumbent.proof) == (3, proof)
    incumbent.offer(np.array([0, 0, 1, 2]))
    assert (incumbent.energy, incumbent.bound, incumbent.proof) == (1, -0.5, "dual")


def test_costs_that_are_no_numbers_never_reach_highs():
    program = knapsack()[0]
    assert solve_program(program._replace(costs=program.costs * np.nan), math.inf, Clock()) == Outcome()
