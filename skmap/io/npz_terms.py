"""A model's global terms as named arrays, and back. Each kind says what it stores beside its scopes."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from skmap.io.archive import Archive, require
from skmap.io.limits import Limits
from skmap.kernels.arrays import starts_of
from skmap.model.term import Term
from skmap.model.validation import as_scope

_OTHER_PREFIXES = ("problem", "unaries", "factors")


def term_arrays(terms: Sequence[Term]) -> dict[str, np.ndarray]:
    """The kinds keep the order in which they first appear, since the layout of the multipliers follows it."""
    parts: dict[str, list[np.ndarray]] = {}
    for term in terms:
        if term.stored_as is None:
            raise ValueError(f"no file can hold {term.description}; pickle the model instead")
        arrays = {"arity": np.diff(term.start), "variables": term.variables} | term.to_arrays()
        for name, array in arrays.items():
            parts.setdefault(f"{term.stored_as}.{name}", []).append(array)
    return {name: np.concatenate(arrays) for name, arrays in parts.items()}


def read_terms(archive: Archive, n_labels: np.ndarray, limits: Limits) -> list[Term]:
    kinds, terms = {kind.stored_as: kind for kind in Term.__subclasses__()}, []
    for prefix in dict.fromkeys(name.partition(".")[0] for name in archive.under("") if "." in name):
        if prefix in kinds:
            stored = _Stored(archive, kinds[prefix], limits)
            terms += kinds[prefix].from_arrays(stored.scopes(len(n_labels)), stored, n_labels)
        elif prefix not in _OTHER_PREFIXES and archive.version > 1:
            raise ValueError(f"the file holds terms of the unknown kind {prefix!r}; upgrade skmap to read it")
    return terms


class _Stored:
    """The `StoredArrays` of one kind."""

    def __init__(self, archive: Archive, kind: type[Term], limits: Limits) -> None:
        self._archive, self._kind, self._limits = archive, kind, limits

    def scopes(self, n_variables: int) -> list[np.ndarray]:
        arity, variables = self.integers("arity"), self.integers("variables")
        require(arity.sum() == len(variables), f"a scope of the {self._kind.description} is incomplete")
        return [as_scope(variables[a:b], n_variables, "variables") for a, b in pairwise(starts_of(arity))]

    def floats(self, name: str) -> np.ndarray:
        return self._archive.floats(f"{self._kind.stored_as}.{name}")

    def integers(self, name: str, least: int = 0) -> np.ndarray:
        return self._archive.integers(f"{self._kind.stored_as}.{name}", least)

    def require(self, condition: bool, what: str) -> None:
        require(condition, what)

    def check_size(self, n_entries: float) -> None:
        self._limits._check("max_entries", n_entries, f"the size of all {self._kind.description}")
