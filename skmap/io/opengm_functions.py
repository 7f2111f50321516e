"""The functions of an OpenGM file: their records, and what they cost."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skmap.io.limits import Limits
from skmap.model.validation import check_costs

TABLE, ABSOLUTE, TRUNCATED_ABSOLUTE, SQUARED, TRUNCATED_SQUARED = 16000, 16002, 16003, 16004, 16005
POTTS, POTTS_N, CONSTANT = 16006, 16007, 16008

_N_VALUES = {
    ABSOLUTE: 1,
    TRUNCATED_ABSOLUTE: 2,
    SQUARED: 1,
    TRUNCATED_SQUARED: 2,
    POTTS: 2,
    POTTS_N: 2,
    CONSTANT: 1,
}
_WITH_ARITY = (TABLE, POTTS_N, CONSTANT)  # the others are on two variables


class Formula(NamedTuple):
    """``offset + weight * min(|a - b| ** exponent, truncation)``."""

    exponent: int
    truncation: float
    weight: float
    offset: float = 0.0


class Function(NamedTuple):
    type_id: int
    shape: tuple[int, ...]
    values: np.ndarray

    def is_constant(self) -> bool:
        return self.type_id == CONSTANT or not self.shape

    def formula(self) -> Formula | None:
        """None for a function that is no difference of two labels."""
        if self.type_id in (TABLE, CONSTANT) or len(self.shape) != 2:
            return None
        values = self.values.tolist()
        if self.type_id in (POTTS, POTTS_N):
            return Formula(1, 1.0, values[1] - values[0], values[0])
        exponent = 2 if self.type_id in (SQUARED, TRUNCATED_SQUARED) else 1
        return Formula(exponent, values[0] if len(values) == 2 else math.inf, values[-1])

    def table(self) -> np.ndarray:
        """The costs, flat and with the last variable changing fastest."""
        if self.type_id == TABLE:
            return self.values if len(self.shape) < 2 else self.values.reshape(self.shape[::-1]).T.ravel()
        if self.type_id in (CONSTANT, POTTS, POTTS_N):
            table = np.full(self.shape, self.values[-1])
            table[(np.arange(min(self.shape, default=1)),) * len(self.shape)] = self.values[0]
            return table.ravel()
        formula = self.formula()
        assert formula is not None
        distance = np.abs(np.subtract.outer(*(np.arange(size, dtype=float) for size in self.shape)))
        capped = np.minimum(distance**formula.exponent, formula.truncation).ravel()
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(capped == 0, 0.0, formula.weight * capped)


def parse_functions(
    type_id: int, count: int, indices: list[int], values: np.ndarray, limits: Limits
) -> Iterator[Function]:
    """Walk the records of one type. They carry no offsets, so both arrays advance in step."""
    if type_id != TABLE and type_id not in _N_VALUES:
        raise ValueError(
            f"functions of type {type_id} are not supported; "
            "only tables, constants, Potts, and absolute and squared differences are"
        )
    check_costs(values, lambda at: f"value {at} of the functions of type {type_id}")
    index = value = 0
    for number in range(count):
        arity = 2
        if type_id in _WITH_ARITY:
            arity, index = indices[index] if index < len(indices) else 0, index + 1
        limits._check("max_arity", arity, "the arity of a function")
        shape = tuple(indices[index : index + arity])
        n_values = _N_VALUES.get(type_id) or math.prod(shape)
        index, value = index + arity, value + n_values
        if index > len(indices) or value > len(values):
            raise ValueError(f"the data of function {number} of type {type_id} are cut short")
        yield Function(type_id, shape, values[value - n_values : value])
    if (index, value) != (len(indices), len(values)):
        raise ValueError(f"there are more data than {count} functions of type {type_id} need")
