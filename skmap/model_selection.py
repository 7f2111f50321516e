"""A splitter for tuning solvers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skmap.graphical_model import GraphicalModel

__all__ = ["SameInstances"]


class SameInstances(BaseCrossValidator):
    """One split, which fits and scores on all models.

    A solver learns nothing from one model that helps with another, so there is nothing to hold out.
    Scoring reuses the fit's results: each candidate solves each model once, and one model is enough.
    For a step that does learn from ``y``, such as `skmap.pipeline.ClassifierMRF`, use ``KFold`` instead.

    Examples
    --------
    >>> from skmap.model_selection import SameInstances
    >>> list(SameInstances().split(["first model", "second model"]))
    [(array([0, 1]), array([0, 1]))]
    """

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the places of all of ``X``, as both the training and the test set."""
        if isinstance(X, GraphicalModel):
            raise ValueError("X must be a list of models; put a single one into a list too")
        yield np.arange(len(X)), np.arange(len(X))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1
