"""Whether more work is likely to pay, in a fit that has no limit.

Doubling the work is expected to gain what the last doubling did, and that is weighed against the wait.
"""

import bisect
import math
from typing import NamedTuple

from skmap.model.incumbent import Incumbent
from skmap.model.packing import Packed

# A *while* of work, about a second and more for a large model, must close this share of the energy's rise.
_WHILE_WORK, _WHILE_PASSES, PRICE = 2e9, 20, 2e-4
# A solver's own watch for stalls decides alone for a second or two, and for longer on a larger model.
_GRACE_WORK, _GRACE_PASSES, _MOST_GRACE_WORK, _LEAST_GRACE_PASSES = 4e9, 5000, 2e10, 200
_MOST_GRACES = 2.5  # a badly set solver can gain steadily for minutes what a good one gains at once
_DOUBLINGS_TO_FINISH = 2  # a solver may go on if it is due to reach `tol` in so many


class Standing(NamedTuple):
    work: float
    bound: float
    energy: float
    relaxed_energy: float = math.inf

    @property
    def gap(self) -> float:
        return min(self.energy, self.relaxed_energy) - self.bound


class Payoff:
    def __init__(self, packed: Packed, incumbent: Incumbent) -> None:
        self._packed, self._incumbent = packed, incumbent
        self._while = _WHILE_WORK + _WHILE_PASSES * packed.pass_work
        self.standings: list[Standing] = []

    def record(self, work: float, relaxed_energy: float = math.inf) -> None:
        self.standings.append(Standing(work, self._incumbent.bound, self._incumbent.energy, relaxed_energy))

    @property
    def now(self) -> Standing:
        return self.standings[-1]

    @property
    def halfway(self) -> Standing:
        place = bisect.bisect_right(self.standings, self.now.work / 2, key=lambda standing: standing.work)
        return self.standings[max(place - 1, 0)]

    @property
    def rise(self) -> float:
        """What gains are measured against. Huge costs count for as long as the gap is made of them."""
        now, incumbent, scale = self.now, self._incumbent, self._packed.scale
        if now.energy == math.inf:
            return scale.rise_to(now.bound)
        is_among_huge_costs = incumbent.is_huge(now.energy - now.bound)
        return scale.rise_to(now.energy) if is_among_huge_costs else incumbent.rise(now.energy)

    def gain(self) -> float:
        """Of the bound and the energy together, since halfway."""
        now, before = self.now, self.halfway
        return now.bound - before.bound + (before.energy - now.energy if now.energy < math.inf else 0.0)

    def open_share(self) -> float:
        """Of the gap at halfway, what is still open; 0 while it is infinite, with everything to gain."""
        gap, earlier = self.now.gap, self.halfway.gap
        return 0.0 if earlier == math.inf else min(gap / earlier, 1.0) if earlier > 0 else 1.0

    def work_for(self, gain: float) -> float:
        """How much work a gain pays for."""
        return self._while * gain / (PRICE * self.rise) if self.rise else 0.0

    def is_worth(self, gain: float) -> bool:
        """Whether this gain pays for the work since halfway. The first check is too early to judge."""
        work = self.now.work
        return work < 2 * self.standings[0].work or self.work_for(gain) >= work / 2


class CreepWatch:
    """Ends a solver whose bound still rises, but too slowly to wait for."""

    def __init__(self, packed: Packed, incumbent: Incumbent, tol: float, first_work: float) -> None:
        self._payoff, self._tol, self._first_work = Payoff(packed, incumbent), tol, first_work
        usual = min(_GRACE_WORK + _GRACE_PASSES * packed.pass_work, _MOST_GRACE_WORK)
        self._grace = max(usual, _LEAST_GRACE_PASSES * packed.pass_work)

    def is_over(self, work: float, relaxed_energy: float) -> bool:
        payoff = self._payoff
        payoff.record(work - self._first_work, relaxed_energy)
        n_graces = payoff.now.work / self._grace
        if n_graces < 1 or (n_graces < _MOST_GRACES and payoff.is_worth(payoff.gain())):
            return False
        return not payoff.now.gap * payoff.open_share() ** _DOUBLINGS_TO_FINISH <= self._tol * payoff.rise
