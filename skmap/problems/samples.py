"""Images, volumes and graphs as pipelines get them, and the weighted edges between their cells."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmap.model import validation
from skmap.problems.grid import grid_edges


class Sample(NamedTuple):
    shape: tuple[int, ...]  # of its labelings
    rows: Any  # an array or a sparse matrix, with a row per cell or node
    image: np.ndarray | None = None  # with a row per cell
    adjacency: Any = None


@contextmanager
def blaming(place: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"X[{place}]: {error}") from error


def as_samples(X: Iterable[Any], takes_graphs: bool) -> list[Sample]:
    if not isinstance(X, Iterable) or isinstance(X, str | Mapping) or sparse.issparse(X):
        raise ValueError(f"X must be a list of images, volumes or graphs, not a {type(X).__name__}")
    samples = []
    for place, entry in enumerate(X):
        with blaming(place):
            samples.append(_as_sample(entry, takes_graphs))
    if not samples:
        raise ValueError("X is empty")
    return samples


def _as_sample(entry: Any, takes_graphs: bool) -> Sample:
    values, partner = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, None)
    values = sparse.csr_array(values) if sparse.issparse(values) else validation.as_numbers(values, "it")
    if 0 in values.shape:
        raise ValueError(f"it has shape {values.shape}, which is empty")
    shape = values.shape[:-1]
    if values.ndim == 2 and takes_graphs and partner is not None:
        adjacency = partner if sparse.issparse(partner) else validation.as_numbers(partner, "the adjacency")
        if adjacency.shape != shape * 2:
            raise ValueError(f"the adjacency has shape {adjacency.shape}, but there are {shape[0]} nodes")
        return Sample(shape, values, adjacency=adjacency)
    if values.ndim not in (3, 4):
        graph = ", or a tuple (features, adjacency)" * takes_graphs
        raise ValueError(
            f"it has shape {values.shape}, but must be (H, W, channels) or (D, H, W, channels){graph}. "
            "A single one goes into a list too"
        )
    rows = values.reshape(-1, values.shape[-1])
    if partner is None:
        return Sample(shape, rows)
    image = validation.as_numbers(partner, "the image")
    if shape not in (image.shape, image.shape[:-1]):
        raise ValueError(f"the image has shape {image.shape}, but the grid has {shape}")
    return Sample(shape, rows, image.reshape(len(rows), -1))


def grid_neighbours(shape: tuple[int, ...], connectivity: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges of a grid, and the inverse of their lengths."""
    edges = grid_edges(shape, connectivity)
    if connectivity == 1:
        return edges, np.ones(len(edges))
    first, second = (np.unravel_index(ends, shape) for ends in edges.T)
    return edges, np.not_equal(first, second).sum(axis=0) ** -0.5


def graph_neighbours(adjacency: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each edge once, with the larger of its two entries."""
    matrix = sparse.csr_array(adjacency, dtype=np.float64)
    if not (np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        raise ValueError("the adjacency must be finite and not negative")
    upper = sparse.triu(matrix.maximum(matrix.T), k=1, format="coo")
    return np.column_stack([upper.row, upper.col]), upper.data


def similarity(rows: Any, edges: np.ndarray) -> np.ndarray:
    """``exp(-d**2 / 2)`` on each edge, where the squared difference ``d**2`` has mean 1 in every channel.

    So no channel's unit matters. Constant channels are left out, and a missing value is no difference.
    """
    squares, n_channels = np.zeros(len(edges)), 0
    columns = rows.tocsc() if sparse.issparse(rows) else rows
    for channel in range(rows.shape[1]):
        values = validation.as_floats(columns[:, [channel]], "the image").ravel()
        if np.isinf(values).any():
            raise ValueError("contrast needs finite values")
        steps = np.nan_to_num(np.abs(values[edges[:, 0]] - values[edges[:, 1]]))
        if largest := steps.max():
            steps = (steps / largest) ** 2
            squares += steps / steps.mean()
            n_channels += 1
    return np.exp(-squares / (2 * max(n_channels, 1)))
