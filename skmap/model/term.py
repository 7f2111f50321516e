"""What a global term must and may offer. A global term holds factors too large to write out as tables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, Self

import numpy as np

if TYPE_CHECKING:
    from skmap.dual.subproblems import Subproblems
    from skmap.exact.method import ExactMethod
    from skmap.model.counters import Counters
    from skmap.model.linear_rows import LinearRows
    from skmap.model.packing import Packed, Tightening
    from skmap.relaxation.supports import Supports
    from skmap.search.base import Resources, Search
    from skmap.tightening.separator import Separator

_N_EXAMPLES = 16  # enough to tell the size of a term's costs


class Offer(Enum):
    """What some solvers need of every term, beyond its oracle."""

    MIN_MARGINALS = "min-marginals"  # `Subproblems.exchange`
    LINEAR_ROWS = "linear constraints"  # `Term.linear_rows`
    SOFT_MINIMA = "soft minima"  # only tables have them


class CostRange(NamedTuple):
    """What is known of a term's finite costs, summed over its factors."""

    floor: float  # no labeling costs less
    span: float  # nor more than floor + span; inf if unknown
    integral: bool
    examples: tuple[float, ...] = ()  # a few costs above their factor's least: see `examples_of`


class StoredArrays(Protocol):
    """One kind's arrays in a file. What is missing, of another type or out of range raises a ValueError."""

    def floats(self, name: str) -> np.ndarray: ...

    def integers(self, name: str, least: int = 0) -> np.ndarray: ...

    def require(self, condition: bool, what: str) -> None: ...

    def check_size(self, n_entries: float) -> None:
        """Call it before allocating more than the file holds."""


class Term(ABC):
    """Factors of one kind. Factor ``f`` is on ``variables[start[f] : start[f + 1]]``, its *members*.

    A kind must define `energy` and `subproblems`. The rest is optional: where a method returns None, the
    library falls back on the oracle or does without. A term never changes once it is made. Its methods
    import their kernels when they are called, so that importing skmap stays quick.
    """

    description: ClassVar[str]  # in the plural, for messages
    offers: ClassVar[tuple[Offer, ...]] = ()
    stalls_ascent: ClassVar[bool] = False  # if so, no solver starts from dual ascent unless it must
    stored_as: ClassVar[str | None] = None  # the prefix of its arrays in .npz files, if it can be saved
    format_version: ClassVar[int] = 2  # the first version of .npz that can hold it

    start: np.ndarray
    variables: np.ndarray

    @abstractmethod
    def energy(self, labels: np.ndarray) -> float:
        """The summed cost of the factors, given a label for every variable of the model."""

    @abstractmethod
    def subproblems(self, packed: Packed) -> Subproblems:
        """A fresh oracle. Making it must not read ``packed.scale``, which may ask the oracle."""

    @classmethod
    def join(cls, terms: Sequence[Self]) -> list[Self]:
        """Merge terms of this kind, where one compiled call can serve them all."""
        return list(terms)

    @property
    def is_sum_of_factors(self) -> bool:
        """If not, it has no members, and neither its oracle nor its rows see what it costs."""
        return bool(len(self.variables))

    def lacking(self, offer: Offer) -> str | None:
        """None if the term makes this offer, and otherwise what a refusal calls it."""
        return None if offer in self.offers else self.description

    def cost_range(self, packed: Packed) -> CostRange:
        """By default the oracle gives the least cost, and some that are one label away from it."""
        oracle = self.subproblems(packed)
        best, least = oracle.minimize_all(np.zeros(oracle.cost_start[-1]))
        if (floor := float(least.sum())) == np.inf:
            return CostRange(0.0, np.inf, False)
        nearby, n_labels = [], np.diff(oracle.cost_start)
        for member in range(0, len(best), len(best) // _N_EXAMPLES + 1):
            subproblem = int(np.searchsorted(oracle.start, member, side="right")) - 1
            labels = best.copy()
            labels[member] = (labels[member] + 1) % n_labels[member]
            own_labels = labels[oracle.members(subproblem)]
            nearby.append(oracle.own_cost(subproblem, own_labels) - least[subproblem])
        return CostRange(floor, np.inf, False, examples_of(np.array(nearby)))

    # For `verify`. These share no code with the solvers' kernels.

    def plain_energy(self, labels: np.ndarray) -> float:
        """Needed only if `energy` is compiled."""
        return self.energy(labels)

    def plain_minimum(self, rows: list[np.ndarray]) -> float | None:
        """`Subproblems.minimum` once more, in NumPy. ``rows`` holds a cost per label for each member."""
        return None

    # For the relaxation.

    def linear_rows(self, packed: Packed) -> LinearRows | None:
        """The term as linear constraints, for `PrimalDualMAP` and for integer programs."""
        return None

    def tables(self, n_labels: np.ndarray) -> list[np.ndarray] | None:
        """Each factor's flat table, where that is tighter than its rows. Only small ones are asked for."""
        return None

    def expected_cost(self, packed: Packed, supports: Supports) -> tuple[float, float] | None:
        """The cost of some distribution with these node marginals, or ``inf``; and the work."""
        return None

    def separator(self, packed: Packed) -> Separator | None:
        """What tightens a model with this term, in place of frustrated cycles."""
        return None

    def tightened(self, packed: Packed, tightening: Tightening) -> Packed | None:
        """Rebuild a relaxation that `separator` made; None if the recipe is of another kind.

        Raise a ValueError unless the recipe fits the model and raises no labeling's energy.
        """
        return None

    def exact_method(self, packed: Packed) -> ExactMethod | None:
        """What solves this model in place of an integer program on `linear_rows`."""
        return None

    # For labelings.

    def search(self, resources: Resources) -> Search | None:
        """A search with moves of its own. Beside other terms it takes turns with the composed moves."""
        return None

    def counters(self, packed: Packed) -> Counters | None:
        """What a move costs, for compiled moves. Without it, moves come from the oracle, in Python."""
        return None

    def random_move(self, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """A near labeling that the term allows, if neither counters nor the oracle can find one."""
        return None

    # For files. A kind with `stored_as` defines both.

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All but the scopes, as 1-D arrays under other names than "arity" and "variables".

        A file concatenates each over all terms of this kind, so store a number once per factor.
        """
        raise NotImplementedError

    @classmethod
    def from_arrays(cls, scopes: list[np.ndarray], stored: StoredArrays, n_labels: np.ndarray) -> list[Self]:
        """The terms that a file holds, with their factors in the order of ``scopes``.

        A scope has distinct variables of the model, but may be empty. Check all else with
        ``stored.require``, since kernels do not.
        """
        raise NotImplementedError


def examples_of(excess: np.ndarray) -> tuple[float, ...]:
    """A few of the positive finite values, with the largest."""
    ascending = np.sort(excess[(excess > 0) & (excess < np.inf)])
    return tuple(ascending[:: -(len(ascending) // _N_EXAMPLES + 1)].tolist())


def table_sizes(start: np.ndarray, member_labels: np.ndarray) -> np.ndarray:
    """Each factor's number of joint labels, as a float, since it can be huge."""
    sizes, has_members = np.ones(len(start) - 1), np.diff(start) > 0
    with np.errstate(over="ignore"):
        sizes[has_members] = np.multiply.reduceat(member_labels.astype(float), start[:-1][has_members])
    return sizes
