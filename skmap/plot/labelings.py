"""Pictures of labelings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from skmap.model import validation
from skmap.plot.axes import GREY, axes_or_new
from skmap.plot.fits import labels_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_labeling(labels: Any, ax: Axes | None = None, *, cmap: Any = None) -> Axes:
    """Show the labeling of a grid as an image.

    Parameters
    ----------
    labels : array-like of shape (H, W), or a fit of one model
        Numbers, or class names, which get a legend. Of a volume, pass one slice.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    cmap : str or Colormap, optional
        By default the labels 0 to 9 always get the same ten distinct colours, and larger ones a ramp.

    Returns
    -------
    matplotlib Axes
    """
    image, names = np.asarray(labels_of(labels)), None
    if image.ndim != 2 or not image.size:
        raise ValueError(f"labels must have shape (H, W), got {image.shape}; of a volume, pass one slice")
    if image.dtype.kind not in "biuf":
        names, image = np.unique(image, return_inverse=True)
    few = cmap is None and image.min() >= 0 and image.max() < 10
    colours: dict[str, Any] = {"cmap": "tab10", "vmin": -0.5, "vmax": 9.5} if few else {"cmap": cmap}
    ax = axes_or_new(ax)
    shown = ax.imshow(image, interpolation="nearest", **colours)
    if names is not None:
        for index, name in enumerate(names):
            ax.plot([], [], "s", color=shown.to_rgba(np.array([index]))[0], label=str(name))
        # An image has no free corner.
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False}
        ax.legend(ncols=min(len(names), 3), handletextpad=0, columnspacing=0.5, **below)
    ax.set(xticks=[], yticks=[])
    return ax


def plot_matching(
    labels: Any,
    left: ArrayLike,
    right: ArrayLike,
    ax: Axes | None = None,
    *,
    truth: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Axes:
    """Draw two point sets side by side, with a line between matched points.

    Parameters
    ----------
    labels : array-like of shape (n_left,), or a fit of one model
        The right node of each left node, or -1.
    left, right : array-like of shape (n_left, 2) and (n_right, 2)
        The nodes' positions, as (x, y).
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    truth : array-like of shape (n_left,), optional
        The true matching. Matches that differ from it are red.
    offset : array-like of shape (2,), optional
        Added to ``right``, such as the width of the first of two images. By default, enough to
        put it beside ``left``.

    Returns
    -------
    matplotlib Axes
    """
    first, second = _as_points(left, "left"), _as_points(right, "right")
    partners = _one_per_point(labels_of(labels), first, "labels")
    if partners.min() < -1 or partners.max() >= len(second):
        raise ValueError(f"labels must be -1 or a right node from 0 to {len(second) - 1}")
    if offset is None:
        offset = first[:, 0].max() - second[:, 0].min() + 0.25 * (np.ptp(first[:, 0]) or 1.0), 0.0
    second = second + validation.as_finite(offset, "offset")
    correct = partners == (partners if truth is None else _one_per_point(truth, first, "truth"))
    ax = axes_or_new(ax)
    for chosen, colour in ((correct, "tab:green"), (~correct, "tab:red")):
        matched = chosen & (partners >= 0)
        _segments(ax, first[matched], second[partners[matched]], color=colour, linewidth=1)
    ax.scatter(first[:, 0], first[:, 1], s=18, color="tab:blue", zorder=3)
    ax.scatter(second[:, 0], second[:, 1], s=18, color="tab:orange", zorder=3)
    ax.set(aspect="equal", xticks=[], yticks=[])
    return ax


def plot_partition(
    labels: Any, positions: ArrayLike, ax: Axes | None = None, *, edges: ArrayLike | None = None
) -> Axes:
    """Draw nodes in the colours of their clusters. Twenty colours repeat, largest cluster first.

    Parameters
    ----------
    labels : array-like of shape (n_nodes,), or a fit of one model
        The cluster of each node.
    positions : array-like of shape (n_nodes, 2)
        The nodes' positions, as (x, y).
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    edges : array-like of shape (m, 2), optional
        Edges to draw: solid inside a cluster, and dotted where they are cut.

    Returns
    -------
    matplotlib Axes
    """
    points = _as_points(positions, "positions")
    numbers = _one_per_point(labels_of(labels), points, "labels")
    _, clusters, sizes = np.unique(numbers, return_inverse=True, return_counts=True)
    ends = validation.as_edges([] if edges is None else edges, len(points))
    cut = clusters[ends[:, 0]] != clusters[ends[:, 1]]
    ax = axes_or_new(ax)
    _segments(ax, *points[ends[~cut].T], color=GREY, linewidth=0.8)
    _segments(ax, *points[ends[cut].T], color="black", linewidth=0.6, linestyle=":")
    rank = np.argsort(np.argsort(-sizes, kind="stable"))[clusters]
    # The palette pairs each colour with a paler one; the ten strong ones go first.
    shades = 2 * (rank % 10) + rank // 10 % 2
    ax.scatter(points[:, 0], points[:, 1], c=shades, cmap="tab20", vmin=-0.5, vmax=19.5, s=24, zorder=3)
    ax.set(aspect="equal", xticks=[], yticks=[])
    return ax


def _segments(ax: Axes, starts: np.ndarray, ends: np.ndarray, **style: Any) -> None:
    """Draw many segments as one line, broken by NaN."""
    ax.plot(*np.stack([starts, ends, np.full_like(starts, np.nan)], axis=1).reshape(-1, 2).T, **style)


def _as_points(values: ArrayLike, name: str) -> np.ndarray:
    points = validation.as_finite(values, name)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise ValueError(f"{name} must have shape (n, 2), got {points.shape}")
    return points


def _one_per_point(values: ArrayLike, points: np.ndarray, name: str) -> np.ndarray:
    numbers = validation.as_integers(values, name)
    if numbers.shape != (len(points),):
        raise ValueError(f"{name} has shape {numbers.shape}, but there are {len(points)} points")
    return numbers
