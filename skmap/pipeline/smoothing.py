"""What the transformers share: the edges between neighbours, and their parameters."""

from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from skmap.graphical_model import GraphicalModel
from skmap.model import validation
from skmap.model.families import Family, Potts
from skmap.problems.grid import grid_model
from skmap.problems.samples import Sample, graph_neighbours, grid_neighbours, similarity
from skmap.solvers.parameters import (
    NONE,
    Allowed,
    number_from,
    whole_from,
)

_SHARE = Allowed("a number from 0 to 1", lambda v: isinstance(v, Real) and 0 <= float(v) <= 1)
SMOOTHING_PARAMETERS = {
    "smoothness": [number_from(0)],
    "pairwise": [
        Allowed("Potts(), TruncatedLinear(t), TruncatedQuadratic(t)", lambda v: isinstance(v, Family)),
        Allowed("a (K, K) table", lambda v: np.ndim(v) == 2),
        NONE,
    ],
    "contrast": [_SHARE],
    "connectivity": [whole_from(1)],
    "min_probability": [_SHARE],
}


class Smoothing(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Joins the cells of a sample to their neighbours."""

    smoothness: float
    pairwise: Family | ArrayLike | None
    contrast: float
    connectivity: int
    min_probability: float

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept any of scikit-learn's containers, so that a whole pipeline can be configured.

        Models are no table, so ``transform`` returns them unchanged whichever is chosen.
        """
        if transform not in (None, "default", "pandas", "polars"):
            raise ValueError(f"transform must be 'default', 'pandas', 'polars' or None; got {transform!r}")
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _costs(self, probabilities: np.ndarray) -> np.ndarray:
        costs = validation.costs_from_probabilities(probabilities)
        return np.minimum(costs, -np.log(self.min_probability)) if self.min_probability else costs

    def _model(self, sample: Sample, costs: np.ndarray, dual: Any) -> GraphicalModel:
        pairwise = Potts() if self.pairwise is None else self.pairwise
        if sample.adjacency is None:
            edges, weights = grid_neighbours(sample.shape, self.connectivity)
        else:
            edges, weights = graph_neighbours(sample.adjacency)
        if self.contrast and len(edges):
            weights *= 1 - self.contrast + self.contrast * similarity(dual, edges)
        weights *= self.smoothness
        if len(sample.shape) > 1:
            return grid_model(costs.reshape(*sample.shape, -1), pairwise, weights, self.connectivity)
        model = GraphicalModel(costs.shape[1], len(costs))
        model.add_unaries(costs)
        model.add_pairwise(edges, pairwise, weights)
        return model
