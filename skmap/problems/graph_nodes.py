"""One graph as a sequence of nodes, which scikit-learn can split."""

import copy
from typing import Any, Self

import numpy as np

from skmap.model.base import counted
from skmap.problems.named import as_names
from skmap.problems.samples import Sample, graph_sample


class GraphNodes:
    """The nodes of one graph, as the ``X`` of a pipeline that starts with `ClassifierMRF`.

    scikit-learn splits ``X`` by rows, which would tear a graph apart. ``nodes[places]`` keeps the whole
    graph instead: the model always has all nodes, while ``y`` and the predictions have an entry for each
    of those chosen. `skmap.model_selection.NodeKFold` chooses among the labelled ones.

    Parameters
    ----------
    features : array-like or sparse matrix of shape (n, F) or (n,)
        A row per node.
    adjacency : array-like or sparse matrix of shape (n, n)
        Two nodes are joined with the larger of their two entries as weight.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmap import DualAscentMAP
    >>> from skmap.pipeline import ClassifierMRF, GraphNodes
    >>> path = GraphNodes([0, 2.5, 0, 4, 4], np.eye(5, k=1))
    >>> pipeline = make_pipeline(ClassifierMRF(LogisticRegression()), DualAscentMAP())
    >>> pipeline.fit(path[[0, 4]], ["sea", "land"]).predict(path[1:4]).tolist()
    ['sea', 'sea', 'land']
    """

    def __init__(self, features: Any, adjacency: Any) -> None:
        self._graph = graph_sample(features, adjacency)
        self._nodes: np.ndarray | None = None  # all of them

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chosen nodes, and of features."""
        return len(self), self._graph.rows.shape[1]

    def __len__(self) -> int:
        return self._graph.shape[0] if self._nodes is None else len(self._nodes)

    def __getitem__(self, places: Any) -> Self:
        nodes = (np.arange(len(self)) if self._nodes is None else self._nodes)[places]
        if np.ndim(nodes) != 1:
            raise TypeError("GraphNodes are chosen by a list, a mask or a slice; ClassifierMRF takes them")
        chosen = copy.copy(self)
        chosen._nodes = nodes
        return chosen

    def __repr__(self) -> str:
        some = "" if self._nodes is None else f"{len(self)} of "
        return f"<GraphNodes: {some}{counted(self._graph.shape[0], 'nodes')}>"

    @property
    def _chosen(self) -> Sample:
        """The chosen nodes' features, without their edges."""
        rows = self._graph.rows
        return Sample((len(self),), rows if self._nodes is None else rows[self._nodes])

    def _as_labels(self, y: Any) -> np.ndarray:
        if y is None:
            raise ValueError("y is needed, with a label for each node")
        if (names := as_names(y)).shape != (len(self),):
            raise ValueError(f"y has shape {names.shape}, but needs a label for each of {len(self)} nodes")
        return names
