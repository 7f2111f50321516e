"""Shares work among moves, in favour of those that have lately gained most for it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

Move = Callable[[], Iterator[float]]  # yields the work of each of its steps

_LEAST_SHARE = 0.1  # so that a move that has gained nothing lately can still show its worth
_MEMORY = 0.2  # a gain fades over this share of all the work so far


@dataclass
class _Record:
    move: Move
    weight: float
    steps: Iterator[float] = field(default_factory=lambda: iter(()))
    turn: float = 0.0
    recent_work: float = 0.0
    recent_gain: float = 0.0

    @property
    def rate(self) -> float:
        return self.recent_gain / self.recent_work if self.recent_work else 0.0


class Schedule:
    """A move that is cut short goes on in its next turn, and begins anew when it ends."""

    def __init__(
        self, moves: list[Move], energy: Callable[[], float], weights: list[float] | None = None
    ) -> None:
        """While nothing gains, the moves share the work in proportion to their ``weights``."""
        self._records = list(map(_Record, moves, weights or [1.0] * len(moves)))
        self._energy = energy
        self.work = self.work_at_last_gain = 0.0
        self._trust = 0.0  # in the rates, which say less the longer nothing is gained

    def step(self) -> float:
        """Advance the move whose turn it is; return the work."""
        record, before = min(self._records, key=lambda record: record.turn), self._energy()
        while (work := next(record.steps, None)) is None:
            record.steps = record.move()
        self.work += work
        fading = math.exp(-work / (_MEMORY * self.work))
        for other in self._records:
            other.recent_work *= fading
            other.recent_gain *= fading
        record.recent_work += work
        gain = max(before - self._energy(), 0.0) if before < math.inf else 0.0
        record.recent_gain += gain
        if gain:
            self.work_at_last_gain = self.work
        self._trust = 1.0 if gain else self._trust * fading
        all_rates = sum(other.rate for other in self._records)
        record.turn += work / (
            _LEAST_SHARE * record.weight + (self._trust * record.rate / all_rates if all_rates else 0.0)
        )
        return work
