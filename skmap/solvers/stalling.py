"""Tells when more iterations are pointless."""

import bisect
import sys

from skmap.solvers.algorithm import Context


class StallWatch:
    """Tells when the best bound has all but stopped rising."""

    def __init__(self, context: Context, least_window: int, share_of_gap: float) -> None:
        self._context, self._least_window = context, least_window
        self._share_of_gap = share_of_gap if context.tol > 0 else 0.0
        self._iterations: list[int] = []
        self._bounds: list[float] = []

    def has_stalled(self, iteration: int, bound: float, precision: float = 1e-13) -> bool:
        """Record a bound. Stalled means that the last third of the run gained next to nothing.

        That is less than ``tol`` or ``precision``, or than ``share_of_gap`` of what is left to gain.
        """
        bound = max([bound, *self._bounds[-1:]])
        self._iterations.append(iteration)
        self._bounds.append(bound)
        window = max(self._least_window, (iteration - self._iterations[0]) // 3)
        earlier = bisect.bisect_right(self._iterations, iteration - window) - 1
        if earlier < 0:
            return False
        risen = self._context.packed.scale.rise_to(bound)
        # A poor labeling must not make the gap look hopeless.
        gap = min(self._context.incumbent.energy - bound, 0.01 * risen)
        negligible = max(0.1 * self._context.tol * risen, precision * risen, self._share_of_gap * gap)
        return bound - self._bounds[earlier] <= negligible + 4 * sys.float_info.epsilon * abs(bound)
