"""Decides when a fit without a time limit gives up on closing the gap."""

import bisect
import math

from skmap.model.incumbent import Incumbent
from skmap.model.packing import Packed

# The usual allowance: about a second, and more for a large model.
_LEAST_WORK, _PASSES = 3e9, 2000
# The last exact attempt may take about ten seconds.
_LAST_ATTEMPT_WORK = 3e10
# By the share of the gap that the second half of the run closed: how much of the allowance to use.
_SHARES_OF_ALLOWANCE = ((0.5, 4.0), (0.02, 1.0), (0.0, 0.25))


class Patience:
    def __init__(self, packed: Packed, has_time_limit: bool) -> None:
        self._allowance = math.inf if has_time_limit else _LEAST_WORK + _PASSES * packed.pass_work
        self._works: list[float] = []
        self._gaps: list[float] = []

    def is_over(self, work: float, incumbent: Incumbent) -> bool:
        gap = incumbent.energy - incumbent.bound
        self._works.append(work)
        self._gaps.append(gap)
        earlier = self._gaps[max(bisect.bisect_right(self._works, work / 2) - 1, 0)]
        # While no labeling is feasible, there is everything to gain.
        closed = 1.0 if gap == math.inf else max(1 - gap / earlier, 0.0) if earlier > 0 else 0.0
        return work >= self._allowance * next(
            share for least, share in _SHARES_OF_ALLOWANCE if closed >= least
        )

    def last_attempt(self, work: float) -> float:
        return max(work, _LAST_ATTEMPT_WORK)
