"""Transformers from data to models. A solver follows them in a ``Pipeline``, and a search tunes them."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmap.graphical_model import GraphicalModel
from skmap.model import validation
from skmap.model.families import Family, Potts
from skmap.problems.grid import grid_model
from skmap.problems.named import NamedModel, as_names, is_labeled
from skmap.problems.samples import Sample, as_samples, blaming, graph_neighbours, grid_neighbours, similarity
from skmap.solvers.parameters import (
    COMMON,
    NONE,
    Allowed,
    check_parameters,
    draw_seed,
    number_from,
    one_of,
    whole_from,
)

__all__ = ["ClassifierMRF", "GridMRF"]

_SHARE = Allowed("a number from 0 to 1", lambda v: isinstance(v, Real) and 0 <= float(v) <= 1)
_SMOOTHING = {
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


class _Smoothing(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Joins the cells of a sample to their neighbours."""

    smoothness: float
    pairwise: Family | ArrayLike | None
    contrast: float
    connectivity: int
    min_probability: float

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
        if sample.adjacency is None:
            return grid_model(costs.reshape(*sample.shape, -1), pairwise, weights, self.connectivity)
        model = GraphicalModel(costs.shape[1], len(costs))
        model.add_unaries(costs)
        model.add_pairwise(edges, pairwise, weights)
        return model


class GridMRF(_Smoothing):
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

    _allowed: ClassVar[dict[str, list[Allowed]]] = _SMOOTHING | {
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
        for place, sample in enumerate(as_samples(X, takes_graphs=False)):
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


class ClassifierMRF(_Smoothing):
    """Trains a classifier on pixels or nodes, and turns its probabilities into models.

    ``X`` is a list whose entries are any of:

    - features of shape (H, W, F) or (D, H, W, F), on a grid;
    - a tuple of such features and an image, which then guides ``contrast`` in their place;
    - a tuple of features of shape (n, F) and an (n, n) adjacency matrix, either of which may be sparse.
      Two nodes are joined with the larger of their two entries as weight.

    ``y`` lists their labelings, of shape (H, W), (D, H, W) or (n,). A solver after this step
    predicts the same class names, and scores only where ``y`` is labelled.

    Parameters
    ----------
    classifier : scikit-learn classifier
        A clone of it is trained. Without ``predict_proba``, the softmax of ``decision_function``
        serves, or else ``predict``. Wrap a trained one in ``sklearn.frozen.FrozenEstimator``.
    smoothness : float, default=1.0
        Multiplies the weight of every edge.
    pairwise : Potts, TruncatedLinear, TruncatedQuadratic or array-like of shape (K, K), optional
        The cost between neighbours, in the order of ``classes_``; by default `Potts`.
    contrast : float, default=0.0
        The share of an edge's weight, from 0 to 1, that fades where the features change.
    connectivity : int, default=1
        For grids, as in `skmap.problems.grid_model`.
    min_probability : float, default=1e-4
        Smaller probabilities are raised to this, so that neighbours can overrule a confident classifier.
    unlabeled : object, default=-1
        Marks the entries of ``y`` without a label, as None, NaN and a mask do. If -1 is a class, pass None.
    max_samples : int, optional
        Train on at most this many pixels or nodes, drawn at random.
    random_state : int, Generator or RandomState, optional
        Seeds that draw.

    Attributes
    ----------
    classifier_ : classifier
        The trained clone.
    classes_ : ndarray
        The class names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmap import DualAscentMAP
    >>> from skmap.pipeline import ClassifierMRF
    >>> image, truth = np.array([[[0], [0], [4], [4]]]), np.array([["sea", "sea", "land", "land"]])
    >>> pipeline = make_pipeline(ClassifierMRF(LogisticRegression()), DualAscentMAP()).fit([image], [truth])
    >>> pipeline.predict([np.array([[[0], [2.5], [0], [5]]])])[0].tolist()
    [['sea', 'sea', 'sea', 'land']]
    """

    _allowed: ClassVar[dict[str, list[Allowed]]] = _SMOOTHING | {
        "classifier": [Allowed("a classifier", lambda v: hasattr(v, "fit") and hasattr(v, "predict"))],
        "unlabeled": [Allowed("a number, a string", np.isscalar), NONE],
        "max_samples": [whole_from(1), NONE],
        "random_state": COMMON["random_state"],
    }

    def __init__(
        self,
        classifier: Any,
        smoothness: float = 1.0,
        *,
        pairwise: Family | ArrayLike | None = None,
        contrast: float = 0.0,
        connectivity: int = 1,
        min_probability: float = 1e-4,
        unlabeled: Any = -1,
        max_samples: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.classifier = classifier
        self.smoothness = smoothness
        self.pairwise = pairwise
        self.contrast = contrast
        self.connectivity = connectivity
        self.min_probability = min_probability
        self.unlabeled = unlabeled
        self.max_samples = max_samples
        self.random_state = random_state

    def fit(self, X: Iterable[Any], y: Iterable[ArrayLike] | None = None) -> Self:
        """Train the classifier on the labelled pixels or nodes of all of ``X``."""
        check_parameters(self, self._allowed)
        samples, truths = as_samples(X, takes_graphs=True), [] if y is None else list(y)
        if len(truths) != len(samples):
            raise ValueError(f"y has {len(truths)} labelings, but X has {len(samples)} entries")
        features, names = self._labeled_rows(samples, [as_names(truth) for truth in truths])
        if self.max_samples is not None and len(names) > self.max_samples:
            rng = np.random.default_rng(draw_seed(self.random_state))
            drawn = np.sort(rng.choice(len(names), self.max_samples, replace=False))
            features, names = features[drawn], names[drawn]
        self.classifier_ = clone(self.classifier).fit(features, names)
        self.classes_ = np.asarray(self.classifier_.classes_)
        return self

    def transform(self, X: Iterable[Any]) -> list[GraphicalModel]:
        """Make a model for each entry of ``X``, whose labelings hold class names."""
        check_is_fitted(self)
        check_parameters(self, self._allowed)
        models: list[GraphicalModel] = []
        for place, sample in enumerate(as_samples(X, takes_graphs=True)):
            with blaming(place):
                costs = self._costs(_probabilities(self.classifier_, sample.rows))
                model = self._model(sample, costs, sample.rows if sample.image is None else sample.image)
            models.append(NamedModel(model, sample.shape, self.classes_, self.unlabeled))
        return models

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _labeled_rows(self, samples: list[Sample], truths: list[np.ndarray]) -> tuple[Any, np.ndarray]:
        rows, names = [], []
        for place, (sample, truth) in enumerate(zip(samples, truths, strict=True)):
            if truth.shape != sample.shape:
                raise ValueError(f"y[{place}] has shape {truth.shape}, but X[{place}] needs {sample.shape}")
            if sample.rows.shape[1] != (n_features := samples[0].rows.shape[1]):
                raise ValueError(f"X[{place}] has {sample.rows.shape[1]} features, but X[0] has {n_features}")
            if len(known := np.flatnonzero(is_labeled(truth, self.unlabeled))):
                rows.append(sample.rows[known])
                names.append(truth.ravel()[known])
        if not rows:
            raise ValueError("y labels nothing")
        features = (
            sparse.vstack(rows, format="csr") if any(map(sparse.issparse, rows)) else np.concatenate(rows)
        )
        joined = np.concatenate(names)
        # Without their Nones, objects are numbers or strings again, which classifiers need.
        return features, np.array(joined.tolist()) if joined.dtype == object else joined


def _probabilities(classifier: Any, rows: Any) -> np.ndarray:
    if hasattr(classifier, "predict_proba"):
        return classifier.predict_proba(rows)
    if not hasattr(classifier, "decision_function"):
        return classifier.predict(rows)[:, None] == classifier.classes_
    scores = classifier.decision_function(rows)
    if scores.ndim == 1:
        scores = np.column_stack([np.zeros_like(scores), scores])
    if scores.shape[1] != len(classifier.classes_):
        raise ValueError("the classifier's decision_function must have a column per class")
    return special.softmax(scores, axis=1)
