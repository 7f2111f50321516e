"""Models from a classifier's probabilities."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmap.graphical_model import GraphicalModel
from skmap.model.families import Family
from skmap.pipeline.smoothing import SMOOTHING_PARAMETERS, Smoothing
from skmap.problems.graph_nodes import GraphNodes
from skmap.problems.named import NamedModel, as_names, is_labeled, unboxed
from skmap.problems.samples import (
    Layout,
    Sample,
    as_entries,
    as_samples,
    blaming,
    labeled_samples,
)
from skmap.solvers.inputs import PartOfModel
from skmap.solvers.parameters import (
    COMMON,
    NONE,
    Allowed,
    check_parameters,
    draw_seed,
    whole_from,
)


class ClassifierMRF(Smoothing):
    """Trains a classifier on pixels or nodes, and turns its probabilities into models.

    ``X`` is a list whose entries are any of:

    - features of shape (L, F), (H, W, F) or (D, H, W, F), on a sequence, an image or a volume;
    - grey values, which are the same without the last axis. ``fit`` tells them by the shape of ``y``;
    - a tuple of an image's or a volume's features and an image, which then guides ``contrast``;
    - a tuple of features of shape (n, F) and an (n, n) adjacency matrix, either of which may be sparse.
      Two nodes are joined with the larger of their two entries as weight.

    ``y`` lists their labelings, of shape (L,), (H, W), (D, H, W) or (n,). A solver after this step
    predicts the same class names, and scores only where ``y`` is labelled.

    To split the nodes of one graph, ``X`` is a `GraphNodes` instead, and ``y`` has a label for each.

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

    _allowed: ClassVar[dict[str, list[Allowed]]] = SMOOTHING_PARAMETERS | {
        "classifier": [Allowed("a classifier", lambda v: hasattr(v, "fit") and hasattr(v, "predict"))],
        "unlabeled": [Allowed("a number, a string", np.isscalar), NONE],
        "max_samples": [whole_from(1), NONE],
        "random_state": COMMON["random_state"],
    }

    _layout = Layout(takes_graphs=True)  # for pickles of release 0.1.0; `fit` learns its own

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

    def fit(self, X: Iterable[Any] | GraphNodes, y: Any = None) -> Self:
        """Train the classifier on the labelled pixels or nodes of all of ``X``."""
        check_parameters(self, self._allowed)
        if isinstance(X, GraphNodes):
            samples, truths, layout = [X._chosen], [X._as_labels(y)], Layout(takes_graphs=True)
        else:
            entries, truths = as_entries(X), [] if y is None else [as_names(truth) for truth in y]
            if len(truths) != len(entries):
                raise ValueError(f"y has {len(truths)} labelings, but X has {len(entries)} entries")
            samples, layout = labeled_samples(entries, [truth.shape for truth in truths])
        features, names = self._labeled_rows(samples, truths)
        if self.max_samples is not None and len(names) > self.max_samples:
            rng = np.random.default_rng(draw_seed(self.random_state))
            drawn = np.sort(rng.choice(len(names), self.max_samples, replace=False))
            features, names = features[drawn], names[drawn]
        self.classifier_ = clone(self.classifier).fit(features, names)
        self.classes_ = np.asarray(self.classifier_.classes_)
        self._layout = layout
        return self

    def transform(self, X: Iterable[Any] | GraphNodes) -> Any:
        """Make a model for each entry of ``X``, whose labelings hold class names.

        `GraphNodes` give one model, of their whole graph.
        """
        check_is_fitted(self)
        check_parameters(self, self._allowed)
        if isinstance(X, GraphNodes):
            model = self._transform_one(X._graph)
            return model if X._nodes is None else PartOfModel(model, X._nodes)
        models = []
        for place, sample in enumerate(as_samples(X, self._layout)):
            with blaming(place):
                models.append(self._transform_one(sample))
        return models

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _transform_one(self, sample: Sample) -> GraphicalModel:
        costs = self._costs(_probabilities(self.classifier_, sample.rows))
        model = self._model(sample, costs, sample.rows if sample.image is None else sample.image)
        return NamedModel(model, sample.shape, self.classes_, self.unlabeled)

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
        return features, unboxed(np.concatenate(names))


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
