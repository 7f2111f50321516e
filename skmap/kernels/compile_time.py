"""The time that a fit spends compiling kernels, loading them, or waiting for another thread to do so."""

import threading
import time
from typing import Any

from numba.core import event

_EVENT = "numba:compiler_lock"  # it begins before the lock is taken, so it covers the wait


class CompileTime:
    """One thread's, together with the threads that work for it. Overlaps count once."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._seconds, self._since, self._depth = 0.0, 0.0, 0

    def start(self) -> None:
        with self._guard:
            if not self._depth:
                self._since = time.perf_counter()
            self._depth += 1

    def stop(self) -> None:
        with self._guard:
            if self._depth == 1:
                self._seconds += time.perf_counter() - self._since
            self._depth = max(self._depth - 1, 0)

    def other_seconds(self) -> float:
        """Reads a clock that stands still meanwhile."""
        with self._guard:
            return (self._since if self._depth else time.perf_counter()) - self._seconds


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.compile_time = CompileTime()


this_thread = _ThisThread()


class _Listener(event.Listener):
    def on_start(self, _: Any) -> None:
        this_thread.compile_time.start()

    def on_end(self, _: Any) -> None:
        this_thread.compile_time.stop()


def listen_after_the_clock(listener: event.Listener) -> None:
    """Any wait of a listener for numba's compiler lock then counts as compilation too."""
    event.register(_EVENT, listener)


event.register(_EVENT, _Listener())
