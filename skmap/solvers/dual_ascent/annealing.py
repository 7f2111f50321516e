"""The temperatures at which dual ascent passes messages on triangles."""

from skmap.solvers.algorithm import Context

# In typical costs. A warm start and a reheating begin lower, because their multipliers are good.
_HOT, _WARM, _COLD = 0.3, 0.05, 1e-5
_FIRST_COOLING = 0.7  # per round; each later descent takes twice as many rounds
_COLD_ROUNDS = 2  # at temperature 0, which win back what smoothing took off the bound
# A descent must close this share of the gap to earn another, which is twice as slow.
_WORTHWHILE = 0.1
_MOST_DESCENTS = 6
_PATIENCE = 1e10  # without ``max_time``, no descent begins after this much work


class Annealing:
    """Lowers the temperature round by round, down to 0, and heats up again while that pays."""

    def __init__(self, context: Context, is_warm: bool) -> None:
        self._context = context
        # A warm start first shows its own bound, so it begins as if a descent had just ended.
        self.temperature = 0.0 if is_warm else _HOT * context.packed.scale.typical
        self._cold_rounds = _COLD_ROUNDS if is_warm else 0
        self._descents = 0 if is_warm else 1
        self._work = 0.0
        self._bound = self._bound_before = -float("inf")

    @property
    def has_cooled(self) -> bool:
        """Whether a whole descent is over."""
        return self._descents > 1 or (self._descents == 1 and self._cold_rounds >= _COLD_ROUNDS)

    def next_round(self, n_triangles: int, work_of_last: float) -> None:
        self._work += work_of_last
        if not self.temperature:
            self._cold_rounds += 1
            return
        self.temperature *= _FIRST_COOLING ** (0.5 ** (self._descents - 1))
        # Smoothing costs each triangle less than the temperature, which soon vanishes beside a wide gap.
        is_negligible = self.temperature * n_triangles < 0.05 * self._gap()
        if is_negligible or self.temperature < _COLD * self._context.packed.scale.typical:
            self.temperature = 0.0

    def is_over(self, bound: float) -> bool:
        """Learn a bound. At the end of a descent, either begin the next or say that there is no point."""
        self._bound = max(self._bound, bound)
        if self._cold_rounds < _COLD_ROUNDS:
            return False
        gain, scale = self._bound - self._bound_before, self._context.packed.scale
        is_futile = gain <= (_WORTHWHILE * self._gap() if self._context.tol > 0 else 1e-12 * scale.typical)
        is_weary = self._work > _PATIENCE and not self._context.clock.is_limit_set
        if is_futile or is_weary or self._descents >= _MOST_DESCENTS:
            return True
        self.temperature, self._cold_rounds = _WARM * scale.typical, 0
        self._descents, self._bound_before = self._descents + 1, self._bound
        return False

    def _gap(self) -> float:
        """What is left to gain. A poor labeling must not make that look like much."""
        rise = max(self._bound - self._context.packed.scale.floor, 0.0)
        return min(self._context.incumbent.energy - self._bound, 0.02 * rise)
