"""The clock of one fit."""

import math

from skmap.kernels.compile_time import this_thread
from skmap.kernels.work import SAFE_WORK_PER_SECOND


class Clock:
    """Counts seconds without compilation. Read it only to stop early, never to choose what to do."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = math.inf if limit is None else limit
        self.is_limit_set = limit is not None  # if so, even to inf, the user is ready to wait
        self._read = this_thread.compile_time.other_seconds
        self._start = self._read()

    def elapsed(self) -> float:
        return max(self._read() - self._start, 0.0)

    def remaining(self) -> float:
        return self.limit - self.elapsed()

    def remaining_work(self) -> float:
        """What even a slow machine does in the time left."""
        return SAFE_WORK_PER_SECOND * max(self.remaining(), 0.0)

    def expired(self) -> bool:
        return self.remaining() <= 0
