"""Tick labels that need no note in the corner of the axes. This module needs matplotlib to load."""

from typing import Any

from matplotlib.ticker import ScalarFormatter


class PlainFormatter(ScalarFormatter):
    """Uses no offset, and writes a power of ten on each tick."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False)
        self._usetex = False  # an argument only from Matplotlib 3.10 on

    def set_locs(self, locs: Any) -> None:
        # Where the ticks differ only in late digits, a power of ten would save none.
        are_close = len(locs) > 1 and max(locs) - min(locs) < 1e-3 * abs(locs[0])
        self.set_powerlimits((-5, 15 if are_close else 6))
        super().set_locs(locs)

    def __call__(self, x: float, pos: int | None = None) -> str:
        digits, power = super().__call__(x, pos), super().get_offset().removeprefix("1")
        return digits + power if digits.strip("0.") else "0" if power else digits

    def get_offset(self) -> str:
        return ""
