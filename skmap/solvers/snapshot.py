"""Remembers which result belongs to which model, so that ``predict`` and ``score`` need not solve again."""

import copy
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np
from joblib.hashing import NumpyHasher

from skmap._moved import MOVED
from skmap.model.base import BaseModel
from skmap.model.result import MAPResult

_FIRST_HOMES = {(home, name): former for (former, name), home in MOVED.items()}


class _Hasher(NumpyHasher):
    """So that the digests in old pickles match, it gives a moved class its first name and fills arrays in."""

    def save(self, obj: Any) -> None:
        is_new_class = isinstance(obj, type) and id(obj) not in self.memo
        if is_new_class and (former := _FIRST_HOMES.get((obj.__module__, obj.__name__))):
            self.write(pickle.GLOBAL + f"{former}\n{obj.__name__}\n".encode())
            self.memoize(obj)
        elif isinstance(obj, np.ndarray) and obj.size > 1 and obj.strides == (0,):
            super().save(obj.copy())
        else:
            super().save(obj)


def _digest(model: BaseModel) -> str | None:
    try:
        return _Hasher("sha1", coerce_mmap=True).hash(model)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None  # a user's oracle need not pickle


class Snapshot:
    """Shares the model's unchanging blocks, and hashes them only when asked. It pickles as the hash."""

    def __init__(self, model: BaseModel) -> None:
        self._model: BaseModel | None = copy.copy(model)
        self._digest: str | None = None

    def digest(self) -> str | None:
        if (model := self._model) is not None:
            self._digest, self._model = _digest(model), None
        return self._digest

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": None, "_digest": self.digest()}


class KnownResults:
    """The results of a fit, and of the latest scoring, by the content of their models.

    They hold only for the estimator's ``parameters`` at the time of the fit.
    """

    def __init__(
        self, parameters: dict[str, Any], models: Sequence[BaseModel], results: Sequence[MAPResult]
    ) -> None:
        self.parameters = parameters
        self._fitted = list(zip(map(Snapshot, models), results, strict=False))
        self._scored: list[tuple[Snapshot, MAPResult]] = []

    def look_up(self, snapshots: Sequence[Snapshot]) -> list[MAPResult | None]:
        known = {snapshot.digest(): result for snapshot, result in self._scored + self._fitted}
        known.pop(None, None)
        return [known.get(snapshot.digest()) for snapshot in snapshots]

    def keep_scored(self, snapshots: Sequence[Snapshot], results: Sequence[MAPResult]) -> None:
        self._scored = list(zip(snapshots, results, strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scored": []}
