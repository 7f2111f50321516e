"""Decides how long `AutoMAP` goes on, and how much work an exact attempt may take."""

import math

from skmap.exact.solving import can_be_proved
from skmap.model.incumbent import Incumbent
from skmap.model.packing import Packed
from skmap.solvers.algorithm import Context
from skmap.solvers.payoff import PRICE, Payoff

# A proof is near if the last half of a run left no more than this share of the gap.
_NEAR = 0.5
_PROOF_WORTH = 1.5  # in whiles
# A search gains in rare jumps, so a gap is taken to hold at least this share of itself in store.
_HOPE = 0.03
# However wide the gap, a run ends within some allowances: more of them the more its last half did.
_ALLOWANCE_WORK, _ALLOWANCE_PASSES = 3e9, 2000
_IF_NEAR, _IF_GAINING, _IF_STUCK = 4.0, 3.0, 1.5
_STUCK = 0.98  # the share of the gap left open, if the labeling has not changed either
_LEAST_WORK = 7.5e8
_ATTEMPT_RATIO = 4  # of an exact attempt to all the work before it
_MOST_ATTEMPT_WORK = 1.5e10  # some seconds


class Persistence:
    """Under ``max_time``, only the clock or a proof ends the fit."""

    pause = 3.0  # the work between exact attempts, for each unit of theirs
    retries = False  # whether HiGHS gets the same problem again with more work; under a limit it had all

    def is_over(self, work: float) -> bool:
        return False

    def attempt_work(self, work: float, is_last: bool) -> float:
        return math.inf if is_last else _ATTEMPT_RATIO * work


class UntilProof(Persistence):
    """Exact attempts grow until one succeeds, and get most of the work."""

    pause, retries = 0.5, True


class Patience(Persistence):
    """Without a limit, the fit ends once more work is unlikely to pay."""

    def __init__(self, packed: Packed, incumbent: Incumbent) -> None:
        self._payoff = Payoff(packed, incumbent)
        self._allowance = _ALLOWANCE_WORK + _ALLOWANCE_PASSES * packed.pass_work

    def is_over(self, work: float) -> bool:
        payoff = self._payoff
        payoff.record(work)
        is_near = payoff.open_share() <= _NEAR
        is_gaining = payoff.open_share() <= _STUCK or payoff.now.energy < payoff.halfway.energy
        n_allowances = _IF_NEAR if is_near else _IF_GAINING if is_gaining else _IF_STUCK
        if work >= n_allowances * self._allowance:
            return True
        gain = max(payoff.gain(), _HOPE * payoff.now.gap) + is_near * self._proof_gain()
        return work >= _LEAST_WORK and not payoff.is_worth(gain)

    def attempt_work(self, work: float, is_last: bool) -> float:
        """An attempt stands to gain the whole gap, and the proof."""
        payoff = self._payoff
        most = min(payoff.work_for(payoff.now.gap + self._proof_gain()), _MOST_ATTEMPT_WORK)
        return most if is_last else min(_ATTEMPT_RATIO * work, most)

    def _proof_gain(self) -> float:
        return _PROOF_WORTH * PRICE * self._payoff.rise


def patience_for(context: Context) -> Persistence:
    """Where no proof can come, ``max_time=inf`` counts as no limit, or the fit would never end."""
    if context.clock.limit < math.inf:
        return Persistence()
    if context.clock.is_limit_set and can_be_proved(context.packed):
        return UntilProof()
    return Patience(context.packed, context.incumbent)
