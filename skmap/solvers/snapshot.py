"""Remembers what a model held when it was fitted, so that ``predict`` can reuse the result."""

import copy
import pickle
from typing import Any

import joblib

from skmap.model.graphical_model import GraphicalModel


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
