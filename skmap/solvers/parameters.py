"""What each estimator parameter may be, as data. An error lists what is allowed."""

import math
import os
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np


class Allowed(NamedTuple):
    description: str
    accepts: Callable[[Any], bool]


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def whole_from(least: int) -> Allowed:
    return Allowed(f"a whole number from {least} on", lambda v: _is_number(v, Integral) and v >= least)


def number_from(least: float) -> Allowed:
    return Allowed(f"a number from {least} on", lambda v: _is_number(v, Real) and least <= v < math.inf)


def number_above(limit: float) -> Allowed:
    return Allowed(f"a number above {limit}", lambda v: _is_number(v, Real) and limit < v < math.inf)


def one_of(*options: str) -> Allowed:
    return Allowed(", ".join(map(repr, options)), lambda v: isinstance(v, str) and v in options)


NONE = Allowed("None", lambda v: v is None)
FRACTION = Allowed("a number from 0 to below 1", lambda v: _is_number(v, Real) and 0 <= v < 1)
BOOLEAN = Allowed("True, False", lambda v: isinstance(v, bool | np.bool_))

COMMON: dict[str, list[Allowed]] = {
    "max_iter": [whole_from(1), NONE],
    "max_time": [Allowed("a number of seconds from 0 on", lambda v: _is_number(v, Real) and v >= 0), NONE],
    "tol": [number_from(0)],
    "polish": [BOOLEAN],
    "warm_start": [BOOLEAN],
    "n_jobs": [Allowed("a whole number other than 0", lambda v: _is_number(v, Integral) and v != 0), NONE],
    "n_threads": [whole_from(1), NONE],
    "random_state": [
        whole_from(0),
        Allowed(
            "a NumPy Generator or RandomState",
            lambda v: isinstance(v, np.random.Generator | np.random.RandomState),
        ),
        NONE,
    ],
    "verbose": [BOOLEAN, whole_from(0)],
    "callback": [Allowed("a callable", callable), NONE],
}


def check_parameters(estimator: object, rules: Mapping[str, list[Allowed]]) -> None:
    for name, choices in rules.items():
        value = getattr(estimator, name)
        if not any(choice.accepts(value) for choice in choices):
            allowed = " or ".join(choice.description for choice in choices)
            raise ValueError(f"{name} of {type(estimator).__name__} must be {allowed}; got {value!r}")


def draw_seed(random_state: int | np.random.Generator | np.random.RandomState | None) -> int:
    """One seed serves every model, so that a result does not depend on the model's place in a list."""
    if random_state is None:
        return int.from_bytes(os.urandom(8), "little")
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8), "little")
    return int(random_state)
