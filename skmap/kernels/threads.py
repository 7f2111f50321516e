"""Runs kernels side by side on Python threads, which survive ``fork`` and nesting."""

import threading
from collections.abc import Callable, Iterator
from queue import SimpleQueue
from typing import Any, Self

import numpy as np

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
        waiting = iter(range(n_tasks))
        n_helpers = min(self.count, n_tasks) - 1
        if n_helpers <= 0:
            return _drain(task, waiting)
        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()

        def help_out() -> None:
            try:
                _drain(task, waiting)
                outcomes.put(None)
            except BaseException as error:
                outcomes.put(error)

        while len(self._workers) < n_helpers:
            self._workers.append(threading.Thread(target=self._serve, name="skmap", daemon=True))
            self._workers[-1].start()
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

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            job()
            del job  # or an idle thread would keep its arrays alive


def _drain(task: Callable[[int], object], waiting: Iterator[int]) -> None:
    try:
        for index in waiting:
            task(index)
    finally:
        # After an error or Ctrl-C, leave nothing for the other threads to start.
        for _ in waiting:
            pass
