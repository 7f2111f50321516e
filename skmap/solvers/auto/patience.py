"""Decides how long `AutoMAP` goes on, and how much work an exact attempt may take."""

import bisect
import math

from skmap.exact.solving import can_be_proved
from skmap.model.incumbent import Incumbent
from skmap.model.packing import Packed
from skmap.solvers.algorithm import Context

# The price of waiting: a *while* of work, about a second and more for a large model, must close this
# share of the energy's rise. A proof that is drawing near is worth as much again.
_WHILE_WORK, _WHILE_PASSES, _PRICE = 2e9, 20, 2e-4
_NEAR = 0.5  # the share of the gap that the last half of a run closes when a proof is near
# A search gains in rare jumps, so a gap is taken to hold at least this share of itself in store.
_HOPE = 0.01
# However wide the gap, a run ends within its allowance: by the share of the gap that its last half closed.
_ALLOWANCE_WORK, _ALLOWANCE_PASSES = 3e9, 2000
_SHARES_OF_ALLOWANCE = ((_NEAR, 4.0), (0.02, 2.0), (0.0, 0.5))
_LEAST_WORK = 7.5e8
_ATTEMPT_RATIO = 4  # of an exact attempt to all the work before it
_LAST_ATTEMPT_WORK = 1e10  # some seconds


class Persistence:
    """Under ``max_time``, only the clock or a proof ends the fit."""

    pause = 3.0  # the work between exact attempts, for each unit of theirs
    retries = False  # whether HiGHS gets the same problem again with more work; under a limit it had all

    def is_over(self, work: float, incumbent: Incumbent) -> bool:
        return False

    def attempt_work(self, work: float, is_last: bool) -> float:
        return math.inf if is_last else _ATTEMPT_RATIO * work


class UntilProof(Persistence):
    """Exact attempts grow until one succeeds, and get most of the work."""

    pause, retries = 0.5, True


class Patience(Persistence):
    """Expects as much from doubling the work as the last doubling gave, and stops if that is too little."""

    def __init__(self, packed: Packed) -> None:
        self._while = _WHILE_WORK + _WHILE_PASSES * packed.pass_work
        self._allowance = _ALLOWANCE_WORK + _ALLOWANCE_PASSES * packed.pass_work
        self._works: list[float] = []
        self._gaps: list[float] = []

    def is_over(self, work: float, incumbent: Incumbent) -> bool:
        gap = incumbent.energy - incumbent.bound
        self._works.append(work)
        self._gaps.append(gap)
        earlier = self._gaps[max(bisect.bisect_right(self._works, work / 2) - 1, 0)]
        # While no labeling is feasible, there is everything to gain.
        closed = 1.0 if gap == math.inf else max(1 - gap / earlier, 0.0) if earlier > 0 else 0.0
        if work >= self._allowance * next(share for least, share in _SHARES_OF_ALLOWANCE if closed >= least):
            return True
        if work < max(_LEAST_WORK, 2 * self._works[0]) or max(gap, earlier) == math.inf:
            return False
        rise = incumbent.rise(incumbent.energy)
        gain = max(earlier - gap, _HOPE * gap) + _PRICE * rise * (closed >= _NEAR)
        return gain < _PRICE * rise * (work / 2) / self._while

    def attempt_work(self, work: float, is_last: bool) -> float:
        return _LAST_ATTEMPT_WORK if is_last else min(_ATTEMPT_RATIO * work, _LAST_ATTEMPT_WORK)


def patience_for(context: Context) -> Persistence:
    """Where no proof can come, ``max_time=inf`` counts as no limit, or the fit would never end."""
    if context.clock.limit < math.inf:
        return Persistence()
    return UntilProof() if context.clock.is_limit_set and can_be_proved(context.packed) else Patience(context.packed)
