"""Splitters for tuning solvers and models."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator, StratifiedKFold

from skmap.graphical_model import GraphicalModel
from skmap.problems.graph_nodes import GraphNodes
from skmap.problems.named import is_labeled, unboxed
from skmap.solvers.parameters import BOOLEAN, COMMON, NONE, Allowed, check_parameters, draw_seed, whole_from

__all__ = ["NodeKFold", "SameInstances"]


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


class NodeKFold(BaseCrossValidator):
    """Folds of the labelled nodes of one graph, with about the same share of each class.

    ``X`` is a `skmap.pipeline.GraphNodes`. Every fit sees the whole graph, but not the labels of one
    fold, on which it is then scored. Nodes without a label are in no fold.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    unlabeled : object, default=-1
        As in `skmap.pipeline.ClassifierMRF`: marks the entries of ``y`` without a label, as None, NaN
        and a mask do.
    shuffle : bool, default=False
        Whether to shuffle each class's nodes first.
    random_state : int, Generator or RandomState, optional
        Seeds that shuffle.

    Examples
    --------
    >>> import numpy as np
    >>> from skmap.model_selection import NodeKFold
    >>> from skmap.pipeline import GraphNodes
    >>> path = GraphNodes(np.arange(5), np.eye(5, k=1))
    >>> list(NodeKFold(2).split(path, [0, 0, -1, 1, 1]))
    [(array([1, 4]), array([0, 3])), (array([0, 3]), array([1, 4]))]
    """

    _allowed: ClassVar[dict[str, list[Allowed]]] = {
        "n_splits": [whole_from(2)],
        "unlabeled": [Allowed("a number, a string", np.isscalar), NONE],
        "shuffle": [BOOLEAN],
        "random_state": COMMON["random_state"],
    }

    def __init__(
        self, n_splits: int = 5, *, unlabeled: Any = -1, shuffle: bool = False, random_state: Any = None
    ) -> None:
        self.n_splits = n_splits
        self.unlabeled = unlabeled
        self.shuffle = shuffle
        self.random_state = random_state
        check_parameters(self, self._allowed)
        if random_state is not None and not shuffle:
            raise ValueError("random_state has no effect unless shuffle=True")

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the places in ``X`` of the nodes to train on, and of those to score on."""
        if not isinstance(X, GraphNodes):
            raise ValueError(
                "NodeKFold needs X = skmap.pipeline.GraphNodes(features, adjacency), and a flat y"
            )
        names = X._as_labels(y)
        known = np.flatnonzero(is_labeled(names, self.unlabeled))
        if len(known) < self.n_splits:
            raise ValueError(f"y labels {len(known)} nodes, too few for n_splits={self.n_splits}")
        classes = np.unique(unboxed(names[known]), return_inverse=True)[1]
        seed = draw_seed(self.random_state) % 2**32 if self.shuffle else None
        folds = StratifiedKFold(self.n_splits, shuffle=bool(self.shuffle), random_state=seed)
        for train, test in folds.split(known, classes):
            yield known[train], known[test]

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return ``n_splits``."""
        return self.n_splits
