"""What the ``X`` and ``y`` of a solver may be."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.model import validation


@dataclass(frozen=True, eq=False)
class PartOfModel:
    """A model that is solved as a whole, but predicted and scored on some of its variables only."""

    model: GraphicalModel
    variables: np.ndarray


Models = GraphicalModel | PartOfModel | Iterable[GraphicalModel]


def is_single(X: Models) -> bool:
    return isinstance(X, GraphicalModel | PartOfModel)


def as_models(X: Models) -> list[GraphicalModel]:
    if isinstance(X, GraphicalModel):
        return [X]
    if isinstance(X, PartOfModel):
        return [X.model]
    models: list[Any] = list(X) if isinstance(X, Iterable) and not isinstance(X, str | Mapping) else [X]
    if not models:
        raise ValueError("X holds no models")
    for model in models:
        if not isinstance(model, GraphicalModel):
            hint = "; skmap.read_model reads files" if isinstance(model, str | os.PathLike) else ""
            raise ValueError(
                f"X must be a GraphicalModel or a sequence of them, but holds a {type(model).__name__}{hint}"
            )
    return models


def asked_part(X: Models, labels: np.ndarray) -> np.ndarray:
    """What ``X`` asks for of a labeling of one of its models."""
    return labels[X.variables] if isinstance(X, PartOfModel) else labels


def as_truths(X: Models, y: Any, n_models: int) -> list[Any]:
    truths = [y] if is_single(X) else list(y)
    if len(truths) != n_models:
        raise ValueError(f"y has {len(truths)} labelings, but X has {n_models} models")
    return truths


def as_weights(sample_weight: Any, n_models: int) -> np.ndarray | None:
    if sample_weight is None:
        return None
    weights = np.atleast_1d(validation.as_finite(sample_weight, "sample_weight"))
    if weights.shape != (n_models,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n_models} models")
    if weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must not be negative, nor all 0")
    return weights
