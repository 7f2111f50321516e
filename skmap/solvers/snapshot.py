"""Remembers which result belongs to which model, so that ``predict`` and ``score`` need not solve again."""

import copy
import pickle
from collections.abc import Sequence
from typing import Any

import joblib

from skmap.model.graphical_model import GraphicalModel
from skmap.model.result import MAPResult


def _digest(model: GraphicalModel) -> str | None:
    try:
        return joblib.hash(model, hash_name="sha1", coerce_mmap=True)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None  # a user's oracle need not pickle


class Snapshot:
    """Shares the model's unchanging blocks, and hashes them only when asked. It pickles as the hash."""

    def __init__(self, model: GraphicalModel) -> None:
        self._model: GraphicalModel | None = copy.copy(model)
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
        self, parameters: dict[str, Any], models: Sequence[GraphicalModel], results: Sequence[MAPResult]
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
