"""How large a model a file may declare."""

from dataclasses import dataclass, fields
from numbers import Real

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Sizes above which a file is refused, before memory is set aside for what it declares.

    Parameters
    ----------
    max_bytes : int, default=2**31
        The file's size after decompression, and that of an HDF5 chunk.
    max_variables : int, default=50_000_000
        Variables, or the nodes of a graph.
    max_labels : int, default=1_000_000
        Labels of one variable, or nodes on one side of a matching.
    max_factors : int, default=200_000_000
        Factors, edges, or the candidates and the pair costs of a matching.
    max_arity : int, default=32
        Variables of one table.
    max_table_size : int, default=100_000_000
        Entries of one table.
    max_entries : int, default=500_000_000
        Entries of all tables together, and labels of all variables together.

    Examples
    --------
    >>> from skmap.io import Limits
    >>> Limits(max_bytes=10**10).max_bytes
    10000000000
    """

    max_bytes: int = 2**31
    max_variables: int = 50_000_000
    max_labels: int = 1_000_000
    max_factors: int = 200_000_000
    max_arity: int = 32
    max_table_size: int = 100_000_000
    max_entries: int = 500_000_000

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, Real) or not float(value) >= 0:
                raise ValueError(f"{field.name} must be a number that is not negative, got {value!r}")

    def _check(self, limit: str, size: float, what: str) -> None:
        """Refuse a size that is over the limit of that name."""
        if size > (most := getattr(self, limit)):
            shown = f"{size:.15g}" if size < 1e300 else "huge"
            raise ValueError(f"{what} is {shown}, above the limit {limit}={most}; raise it if that is meant")

    def _check_labels(self, n_labels: np.ndarray) -> None:
        self._check("max_variables", len(n_labels), "the number of variables")
        self._check("max_labels", n_labels.max(initial=0), "the largest number of labels")
        self._check("max_entries", n_labels.sum(dtype=float), "the number of labels in all")
