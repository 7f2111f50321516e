"""Global terms: factors whose table would be too large to write down."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

_N_EXAMPLES = 16


class CostRange(NamedTuple):
    """What is known of a term's finite costs, summed over its factors."""

    floor: float  # no labeling costs less
    span: float  # nor more than floor + span; inf if unknown
    integral: bool
    examples: tuple[float, ...] = ()  # a few costs above their factor's least, with the largest known


class Term(ABC):
    """Factors of one kind. Factor ``f`` is on ``variables[start[f] : start[f + 1]]``.

    A term never changes once it is made. `skmap.dual.registry` pairs it with its oracle.
    """

    description: ClassVar[str]  # in the plural, for messages
    start: np.ndarray
    variables: np.ndarray

    @abstractmethod
    def energy(self, labels: np.ndarray) -> float:
        """The summed cost of the factors, given a label for every variable of the model."""

    @abstractmethod
    def cost_range(self) -> CostRange: ...

    @classmethod
    def join(cls, terms: Sequence[Self]) -> list[Self]:
        """Merge terms of this kind, where one compiled call can serve them all."""
        return list(terms)


def examples_of(excess: np.ndarray) -> tuple[float, ...]:
    ascending = np.sort(excess[(excess > 0) & (excess < np.inf)])
    return tuple(ascending[:: -(len(ascending) // _N_EXAMPLES + 1)].tolist())
