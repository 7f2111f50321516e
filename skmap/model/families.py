"""Pairwise costs given by a formula. They take no memory, and their messages cost O(labels)."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np


@dataclass(frozen=True)
class Family:
    """``min(|a - b| ** exponent, truncation)``."""

    truncation: float = math.inf
    _exponent: ClassVar[int] = 1

    def __post_init__(self) -> None:
        if not isinstance(self.truncation, Real) or not self.truncation > 0:
            raise ValueError(f"truncation must be a positive number or inf, got {self.truncation!r}")

    def table(self, n_rows: int, n_columns: int | None = None) -> np.ndarray:
        """The costs as a dense table; square unless ``n_columns`` is given."""
        columns = np.arange(n_rows if n_columns is None else n_columns, dtype=float)
        return np.minimum(np.abs(np.arange(n_rows)[:, None] - columns) ** self._exponent, self.truncation)


class Potts(Family):
    """Costs 0 where two labels are equal, and 1 where they differ."""

    def __init__(self) -> None:
        super().__init__(1)

    def __repr__(self) -> str:
        return "Potts()"


class TruncatedLinear(Family):
    """Costs ``min(|a - b|, truncation)`` for the labels ``a`` and ``b``.

    Parameters
    ----------
    truncation : float, default=inf
        Positive. Without it the cost is the plain distance.
    """


class TruncatedQuadratic(Family):
    """Costs ``min((a - b) ** 2, truncation)`` for the labels ``a`` and ``b``.

    Parameters
    ----------
    truncation : float, default=inf
        Positive; it caps the square. Without it the cost is the plain square.
    """

    _exponent = 2
