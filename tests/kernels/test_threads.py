"""Threads share out tasks, and each fit's clock leaves out its own compilation and no other's."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest
from numba.core import event

from skmap.kernels.clock import Clock
from skmap.kernels.jit import _undisturbed
from skmap.kernels.threads import Threads


def test_each_task_runs_once():
    done = []
    with Threads(4) as threads:
        threads.run(done.append, 5000)
    assert sorted(done) == list(range(5000))


@pytest.fixture
def now(monkeypatch):
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr("skmap.kernels.compile_time.time", SimpleNamespace(perf_counter=lambda: now.seconds))
    return now


def compiling():
    return event.trigger_event("numba:compiler_lock")


def test_waiting_to_compile_does_not_count_while_another_thread_goes_on_compiling(now):
    began, may_end = threading.Event(), threading.Event()

    def other_fit():
        with compiling():
            began.set()
            may_end.wait()

    other = threading.Thread(target=other_fit)
    other.start()
    began.wait()
    clock = Clock()
    with compiling():
        now.seconds += 100
    now.seconds += 3  # of its own work, which counts
    elapsed = clock.elapsed()
    may_end.set()
    other.join()
    assert elapsed == pytest.approx(3)


def test_compiling_on_a_fits_own_threads_does_not_count(now):
    clock, both_began = Clock(), threading.Barrier(2)

    def task(_):
        both_began.wait()
        if threading.current_thread().name == "skmap":
            with compiling():
                now.seconds += 100

    with Threads(2) as threads:
        threads.run(task, 2)
    assert (now.seconds, clock.elapsed()) == (100, pytest.approx(0))


def test_without_the_compiler_the_error_names_the_setting():
    program = "import skmap; skmap.AutoMAP().fit(skmap.datasets.make_random_grid(3))"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert run.stderr.splitlines()[-1].startswith("RuntimeError: skmap cannot run with NUMBA_DISABLE_JIT")


def test_ctrl_c_is_not_lost_in_the_compiler():
    def compile_variant(_):
        with contextlib.suppress(KeyboardInterrupt):  # as a callback from C does
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        _undisturbed(compile_variant)(None)
