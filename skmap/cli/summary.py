"""A result in a few words, with a bound that is as high as is proved and never higher."""

import math
from decimal import ROUND_FLOOR, Context
from typing import Any

_DIGITS = 12
_NOTABLE_SECONDS = 0.5  # of reading and compiling


def whole_bound(model: Any, result: Any) -> float:
    """The bound, rounded up to the next energy if all costs but the constant are whole."""
    from skmap.model.scale import rounded_up

    bound, constant = result.lower_bound, model._constant
    if not math.isfinite(bound) or bound == result.primal or not (scale := model._pack().scale).integral:
        return bound
    # The bound's terms can be far larger than their sum.
    rounded = constant + rounded_up(bound - constant, abs(bound) + abs(constant) + abs(scale.floor))
    if rounded < bound - 0.5:  # too large for whole numbers to tell anything
        return bound
    return result.primal if math.isclose(rounded, result.primal, rel_tol=4 * math.ulp(1.0)) else rounded


def solving_time(result: Any) -> float:
    """Seconds as ``max_time`` counts them."""
    return float(result.history["time"].max(initial=0))


def summary(result: Any, total_time: float = 0.0, for_script: bool = False) -> str:
    """Scripts count on one line that ends with the status, so for them the message goes inside it."""
    energy, seconds = _spelled(result.primal), solving_time(result)
    bound = energy if _is_same(result.lower_bound, result.primal) else _spelled_downward(result.lower_bound)
    line = f"energy {energy}, bound {bound}, gap {result.gap:.3g}, time {seconds:.2f} s"
    if total_time > 1.1 * seconds + _NOTABLE_SECONDS:
        line += f" ({total_time:.1f} s in all)"
    if result.message and for_script:
        line += f" [{result.message}]"
    line += f", status {result.status}"
    if result.primal == math.inf and result.status != "infeasible":
        line += " (no feasible labeling was found)"
    return f"{line}\n  {result.message}" if result.message and not for_script else line


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=4 * math.ulp(1.0))


def _spelled(value: float) -> str:
    return f"{value + 0:.0f}" if abs(value) < 2**53 and value == int(value) else f"{value:.{_DIGITS}g}"


def _spelled_downward(bound: float) -> str:
    if _is_same(float(nearest := _spelled(bound)), bound):
        return nearest
    return _spelled(float(Context(_DIGITS, ROUND_FLOOR).create_decimal_from_float(bound)))
