"""How large a model a file may declare."""

from dataclasses import dataclass, fields
from numbers import Real


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Sizes above which a file is refused, before memory is set aside for what it declares.

    Parameters
    ----------
    max_bytes : int, default=2**31
        The file's size after decompression.
    max_variables : int, default=50_000_000
        Variables, or the nodes of a graph.
    max_labels : int, default=1_000_000
        Labels of one variable.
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

    def _excess(self, limit: str, size: float, what: str) -> str | None:
        """The complaint, if ``size`` is over the limit of that name."""
        if size <= (most := getattr(self, limit)):
            return None
        return f"{what} is {size:.15g}, above the limit {limit}={most}; raise the limit if that is meant"
