"""Dual ascent for pairwise models so large that memory counts for more than the last digits."""

from dataclasses import replace

from skmap.dual.points import Start
from skmap.model.packing import Packed
from skmap.solvers.algorithm import Context, Report
from skmap.solvers.dual_ascent.ascent import DEFAULT_SCHEME, DualAscent, Scheme, is_large_and_pairwise
from skmap.solvers.dual_ascent.pairwise import TRWSSweep

_LEAST_MULTIPLIERS = 50_000_000  # 200 MB in single precision


class LowMemoryAscent(DualAscent):
    """The multipliers of a check and the momentum's copy of the messages take turns in memory."""

    saves_memory = True
    advice = "a model this large gets only dual ascent, but max_time gives the last search longer"

    def __init__(
        self,
        context: Context,
        start: Start,
        scheme: Scheme = DEFAULT_SCHEME,
        columns: dict[str, float | str] | None = None,
    ) -> None:
        super().__init__(context, start, scheme)
        self._columns = columns or {}
        self._may_double_precision = context.tol == 0
        self.wants_early_check = True  # or Ctrl-C would find no bound for many seconds

    @staticmethod
    def suits(packed: Packed, scheme: Scheme = DEFAULT_SCHEME) -> bool:
        is_huge = packed.n_multipliers >= _LEAST_MULTIPLIERS
        return is_huge and scheme.schedule == "srmp" and is_large_and_pairwise(packed)

    def report(self) -> Report:
        assert isinstance(self._sweep, TRWSSweep)
        self._sweep.forget_momentum()
        return replace(super().report(), columns=self._columns)
