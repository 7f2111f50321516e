"""Models from class probabilities on a grid."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from skmap.graphical_model import GraphicalModel
from skmap.model import validation
from skmap.model.families import Family
from skmap.pipeline.smoothing import SMOOTHING_PARAMETERS, Smoothing
from skmap.problems.named import NamedModel
from skmap.problems.samples import (
    Layout,
    Sample,
    as_samples,
    blaming,
)
from skmap.solvers.parameters import (
    NONE,
    Allowed,
    check_parameters,
    one_of,
)


class GridMRF(Smoothing):
    """Turns class probabilities on images or volumes into models that prefer smooth labelings.

    ``X`` is a list of arrays of shape (H, W, K) or (D, H, W, K). For ``contrast``, it is a list of
    tuples of such an array and its image, which may have a last axis of channels.

    Parameters
    ----------
    smoothness : float, default=1.0
        The weight of an edge. A diagonal one's is divided by its length.
    pairwise : Potts, TruncatedLinear, TruncatedQuadratic or array-like of shape (K, K), optional
        The cost between neighbours; by default `Potts`. The truncated ones suit ordered labels.
    contrast : float, default=0.0
        The share of an edge's weight, from 0 to 1, that fades where the image changes.
    connectivity : int, default=1
        As in `skmap.problems.grid_model`: on an image, 1 gives 4 neighbours and 2 gives 8.
    values : {"probability", "log", "energy"}, default="probability"
        What ``X`` holds: probabilities, their logarithms (or logits), or costs.
    min_probability : float, default=0.0
        Smaller probabilities are raised to this. A probability of 0 forbids its label.
    classes : array-like of shape (K,), optional
        Names for the labels, which ``predict`` then returns and ``score`` expects.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmap import DualAscentMAP
    >>> from skmap.pipeline import GridMRF
    >>> probabilities = np.array([[[0.9, 0.1], [0.4, 0.6], [0.8, 0.2]]])
    >>> make_pipeline(GridMRF(smoothness=0.5), DualAscentMAP()).fit_predict([probabilities])
    [array([[0, 0, 0]])]
    """

    _allowed: ClassVar[dict[str, list[Allowed]]] = SMOOTHING_PARAMETERS | {
        "values": [one_of("probability", "log", "energy")],
        "classes": [
            Allowed("a list of distinct names", lambda v: np.ndim(v) == 1 and len({*v}) == len(v)),
            NONE,
        ],
    }

    def __init__(
        self,
        smoothness: float = 1.0,
        *,
        pairwise: Family | ArrayLike | None = None,
        contrast: float = 0.0,
        connectivity: int = 1,
        values: str = "probability",
        min_probability: float = 0.0,
        classes: ArrayLike | None = None,
    ) -> None:
        self.smoothness = smoothness
        self.pairwise = pairwise
        self.contrast = contrast
        self.connectivity = connectivity
        self.values = values
        self.min_probability = min_probability
        self.classes = classes

    def fit(self, X: Iterable[Any], y: Any = None) -> Self:
        """Check the parameters. There is nothing to learn."""
        check_parameters(self, self._allowed)
        return self

    def transform(self, X: Iterable[Any]) -> list[GraphicalModel]:
        """Make a model for each entry of ``X``."""
        check_parameters(self, self._allowed)
        models = []
        for place, sample in enumerate(as_samples(X, Layout())):
            with blaming(place):
                models.append(self._transform_one(sample))
        return models

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def _transform_one(self, sample: Sample) -> GraphicalModel:
        if self.contrast and sample.image is None:
            raise ValueError("contrast needs the image; give a tuple (probabilities, image)")
        values = validation.as_floats(sample.rows, "X").reshape(*sample.shape, -1)
        if self.values == "probability":
            values = self._costs(values)
        model = self._model(sample, -values if self.values == "log" else values, sample.image)
        if self.classes is None:
            return model
        if len(classes := np.asarray(self.classes)) != values.shape[-1]:
            raise ValueError(f"there are {values.shape[-1]} labels, but {len(classes)} classes")
        return NamedModel(model, sample.shape, classes)
