"""Runs kernels side by side on Python threads, which survive ``fork`` and nesting."""

import threading
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, Self

import numpy as np

from skmap.kernels.compile_time import CompileTime, this_thread
from skmap.kernels.ctrl_c import DeferredCtrlC
from skmap.kernels.work import THREAD_WAKE


class Threads:
    """The threads of one fit. They start on first need and end with the ``with`` block."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._workers: list[threading.Thread] = []
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for _worker in self._workers:
            self._jobs.put(None)
        while self._workers:
            self._workers.pop().join()

    def run(self, task: Callable[[int], object], n_tasks: int) -> None:
        """Call ``task(0)`` to ``task(n_tasks - 1)`` in any order, and wait for them all."""
        n_helpers = min(self.count, n_tasks) - 1
        if n_helpers <= 0:
            for index in range(n_tasks):
                task(index)
            return
        # Unlike an iterator, a deque is safe to share without the GIL.
        waiting = deque(range(n_tasks))
        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()

        def help_out() -> None:
            try:
                _drain(task, waiting)
                outcomes.put(None)
            except BaseException as error:
                outcomes.put(error)

        while len(self._workers) < n_helpers:
            worker = threading.Thread(
                target=self._serve, args=(this_thread.compile_time,), name="skmap", daemon=True
            )
            with DeferredCtrlC():
                worker.start()
                self._workers.append(worker)
        for _ in range(n_helpers):
            self._jobs.put(help_out)
        _drain(task, waiting)
        for error in [outcomes.get() for _ in range(n_helpers)]:
            if error is not None:
                raise error

    def split(self, kernel: Callable[..., object], n_items: int, work: float, *arguments: Any) -> None:
        """Call ``kernel(start, stop, *arguments)`` on ranges that cover ``n_items``.

        The ranges depend on the thread count, so the kernel must treat each item by itself: let it
        write a value per item, and add those up afterwards.
        """
        n_ranges = int(min(self.count, work // THREAD_WAKE, n_items))
        if n_ranges <= 1:
            kernel(0, n_items, *arguments)
            return
        cuts = np.linspace(0, n_items, n_ranges + 1).astype(int).tolist()
        self.run(lambda index: kernel(cuts[index], cuts[index + 1], *arguments), n_ranges)

    def _serve(self, compile_time: CompileTime) -> None:
        this_thread.compile_time = compile_time
        while (job := self._jobs.get()) is not None:
            job()
            del job  # or an idle thread would keep its arrays alive


def _drain(task: Callable[[int], object], waiting: deque[int]) -> None:
    try:
        while True:
            try:
                index = waiting.popleft()
            except IndexError:
                return
            task(index)
    finally:
        waiting.clear()  # after an error or Ctrl-C, leave nothing for the other threads to start
