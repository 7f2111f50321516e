"""Lets worker processes take turns at compiling, so that each finds the others' kernels in the disk cache."""

import contextlib
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, cast

import numba
from numba.core import event

from skmap.kernels.compile_time import listen_after_the_clock
from skmap.kernels.jit import kernel

# In all, so that a suspended process cannot hold the others up for good.
_PATIENCE_SECONDS = 120.0
_POLL_SECONDS = 0.005


@kernel
def _marker() -> None:
    """Never called. Its cache folder is what the processes that share a cache lock."""


def cache_folder() -> str | None:
    """Where this folder's kernels are saved; ``None`` if nothing is writable."""
    return cast(str | None, cast(Any, _marker).stats.cache_path)


class _Turns(event.Listener):
    """Extends numba's compiler lock, which covers looking up, compiling and saving, across processes."""

    def __init__(self) -> None:
        self.fits: list[None] = []  # an entry per running fit; the program's other compilations do not wait
        self.is_waived = False
        self._guard = threading.Lock()
        self._depth = 0
        self._descriptor: int | None = None
        self._patience = _PATIENCE_SECONDS

    def on_start(self, _: Any) -> None:
        with self._guard:
            if self._depth == 0 and self.fits and not self.is_waived:
                with contextlib.suppress(OSError):  # not every file system has locks
                    self._wait_for_turn()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        with self._guard:
            self._depth = max(self._depth - 1, 0)
            if self._depth == 0:
                self._end_turn()

    def _wait_for_turn(self) -> None:
        import fcntl

        self._end_turn()
        if (folder := cache_folder()) is None:
            return
        self._descriptor = os.open(folder, os.O_RDONLY)
        while self._patience > 0:
            with contextlib.suppress(BlockingIOError):
                return fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(_POLL_SECONDS)
            self._patience -= _POLL_SECONDS

    def _end_turn(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


_turns = _Turns()
if sys.platform != "win32" and not numba.config.DISABLE_JIT:
    listen_after_the_clock(_turns)


@contextlib.contextmanager
def compiling_in_turns() -> Iterator[None]:
    """Surrounds a fit. It has no effect outside worker processes."""
    if multiprocessing.parent_process() is None:
        yield
        return
    _turns.fits.append(None)
    try:
        yield
    finally:
        _turns.fits.pop()


@contextlib.contextmanager
def compiling_out_of_turn() -> Iterator[None]:
    """For workers that are there to compile different kernels at once."""
    _turns.is_waived = True
    try:
        yield
    finally:
        _turns.is_waived = False
