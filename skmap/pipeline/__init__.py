"""Transformers from data to models. A solver follows them in a ``Pipeline``, and a search tunes them."""

from skmap.pipeline.classifier import ClassifierMRF
from skmap.pipeline.grid import GridMRF
from skmap.problems.graph_nodes import GraphNodes

__all__ = ["ClassifierMRF", "GraphNodes", "GridMRF"]
