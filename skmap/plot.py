"""Pictures of fits, labelings and searches. They need matplotlib, from the extra ``plot``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skmap.model import validation
from skmap.model.result import MAPResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_bounds", "plot_gap", "plot_labeling", "plot_matching", "plot_partition", "plot_search"]

_X_LABELS = {"time": "seconds", "iteration": "iteration"}
_GREY = "0.6"


def plot_bounds(fits: Any, ax: Axes | None = None, *, x: str = "time") -> Axes:
    """Draw the lower bound (solid) and the best energy (dashed) of one or several fits.

    Parameters
    ----------
    fits : fitted solver, MAPResult, or a list or dict of these
        The keys of a dict name the curves.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    x : {"time", "iteration"}, default="time"
        The horizontal axis.

    Returns
    -------
    matplotlib Axes
    """
    results, ax = _named_results(fits), _history_axes(ax, x, "energy")
    for name, result in results:
        history, alone = result.history, len(results) == 1
        line = _curve(ax, history[x], history["lower_bound"], label="lower bound" if alone else name)
        style = {"label": "best labeling"} if alone else {"color": line.get_color()}
        _curve(ax, history[x], history["primal"], linestyle="--", drawstyle="steps-post", **style)
    if len(results) > 1:
        ax.plot([], [], color=_GREY, linestyle="--", label="best labeling")
    ax.legend()
    return ax


def plot_gap(fits: Any, ax: Axes | None = None, *, x: str = "time") -> Axes:
    """Draw the gap of one or several fits on a logarithmic axis. A star marks a proof of optimality.

    Parameters
    ----------
    fits : fitted solver, MAPResult, or a list or dict of these
        The keys of a dict name the curves.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    x : {"time", "iteration"}, default="time"
        The horizontal axis.

    Returns
    -------
    matplotlib Axes
    """
    results, ax = _named_results(fits), _history_axes(ax, x, "gap")
    ax.set_yscale("log")
    for name, result in results:
        along, gaps = result.history[x], result.gap_history
        line = _curve(ax, along, np.where(gaps > 0, gaps, np.nan), label=name)
        if result.status == "optimal":
            # A gap of 0 has no height on this axis, so the star sits on its lower edge.
            on_edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
            ax.plot(along[-1], 0, "*", markersize=11, color=line.get_color(), **on_edge)
    ax.legend()
    return ax


def plot_labeling(labels: ArrayLike, ax: Axes | None = None, *, cmap: Any = None) -> Axes:
    """Show the labeling of a grid as an image.

    Parameters
    ----------
    labels : array-like of shape (H, W)
        Numbers, or class names, which get a legend. Of a volume, pass one slice.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    cmap : str or Colormap, optional
        By default the labels 0 to 9 always get the same ten distinct colours, and larger ones a ramp.

    Returns
    -------
    matplotlib Axes
    """
    image, names = np.asarray(labels), None
    if image.ndim != 2 or not image.size:
        raise ValueError(f"labels must have shape (H, W), got {image.shape}; of a volume, pass one slice")
    if image.dtype.kind not in "biuf":
        names, image = np.unique(image, return_inverse=True)
    few = cmap is None and image.min() >= 0 and image.max() < 10
    colours: dict[str, Any] = {"cmap": "tab10", "vmin": -0.5, "vmax": 9.5} if few else {"cmap": cmap}
    ax = _axes(ax)
    shown = ax.imshow(image, interpolation="nearest", **colours)
    if names is not None:
        for index, name in enumerate(names):
            ax.plot([], [], "s", color=shown.to_rgba(np.array([index]))[0], label=str(name))
        ax.legend()
    ax.set(xticks=[], yticks=[])
    return ax


def plot_matching(
    labels: ArrayLike,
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
    labels : array-like of shape (n_left,)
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
    partners = _one_per_point(labels, first, "labels")
    if partners.min() < -1 or partners.max() >= len(second):
        raise ValueError(f"labels must be -1 or a right node from 0 to {len(second) - 1}")
    if offset is None:
        offset = first[:, 0].max() - second[:, 0].min() + 0.25 * (np.ptp(first[:, 0]) or 1.0), 0.0
    second = second + validation.as_finite(offset, "offset")
    correct = partners == (partners if truth is None else _one_per_point(truth, first, "truth"))
    ax = _axes(ax)
    for chosen, colour in ((correct, "tab:green"), (~correct, "tab:red")):
        matched = chosen & (partners >= 0)
        _segments(ax, first[matched], second[partners[matched]], color=colour, linewidth=1)
    ax.scatter(first[:, 0], first[:, 1], s=18, color="tab:blue", zorder=3)
    ax.scatter(second[:, 0], second[:, 1], s=18, color="tab:orange", zorder=3)
    ax.set(aspect="equal", xticks=[], yticks=[])
    return ax


def plot_partition(
    labels: ArrayLike, positions: ArrayLike, ax: Axes | None = None, *, edges: ArrayLike | None = None
) -> Axes:
    """Draw nodes in the colours of their clusters. Twenty colours repeat, largest cluster first.

    Parameters
    ----------
    labels : array-like of shape (n_nodes,)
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
    numbers = _one_per_point(labels, points, "labels")
    _, clusters, sizes = np.unique(numbers, return_inverse=True, return_counts=True)
    ends = validation.as_edges([] if edges is None else edges, len(points))
    cut = clusters[ends[:, 0]] != clusters[ends[:, 1]]
    ax = _axes(ax)
    _segments(ax, *points[ends[~cut].T], color=_GREY, linewidth=0.8)
    _segments(ax, *points[ends[cut].T], color="black", linewidth=0.6, linestyle=":")
    rank = np.argsort(np.argsort(-sizes, kind="stable"))[clusters]
    # The palette pairs each colour with a paler one; the ten strong ones go first.
    shades = 2 * (rank % 10) + rank // 10 % 2
    ax.scatter(points[:, 0], points[:, 1], c=shades, cmap="tab20", vmin=-0.5, vmax=19.5, s=24, zorder=3)
    ax.set(aspect="equal", xticks=[], yticks=[])
    return ax


def plot_search(
    search: Any, parameter: str | None = None, ax: Axes | None = None, *, metric: str = "score"
) -> Axes:
    """Draw a search's mean test score against one parameter. A star marks the best candidate.

    Where candidates share a value, the best of them is drawn. If the other values are numbers,
    one such as ``"auto"`` is a horizontal line.

    Parameters
    ----------
    search : fitted GridSearchCV, RandomizedSearchCV or halving search
        Of a halving search the first round is drawn, in which all candidates have the same budget.
    parameter : str, optional
        By default the only one that the search varies, or else the proximal weight.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    metric : str, default="score"
        The scorer's name, if the search has several.

    Returns
    -------
    matplotlib Axes
    """
    check_is_fitted(search, "cv_results_")
    parameter, best = _best_scores(search.cv_results_, parameter, metric)
    numbers: list[Any] = sorted(value for value in best if isinstance(value, Real))
    others = [value for value in best if not isinstance(value, Real)]
    ax, drawn = _axes(ax), numbers or others
    along, scores = numbers or list(map(str, others)), [best[value] for value in drawn]
    (line,) = ax.plot(along, scores, "o-" if numbers else "o")
    ax.plot([along[np.argmax(scores)]], max(scores), "*", markersize=15, color=line.get_color())
    if numbers and others:
        for index, value in enumerate(others):
            ax.axhline(best[value], color=f"C{index + 1}", linestyle="--", label=value)
        ax.legend()
    if numbers and 0 < 20 * numbers[0] < numbers[-1]:
        ax.set_xscale("log")
    ax.set(xlabel=parameter.rpartition("__")[2], ylabel=f"mean test {metric}")
    return ax


def _best_scores(table: dict[str, Any], parameter: str | None, metric: str) -> tuple[str, dict[Any, float]]:
    """The parameter's name, and the best finite score at each of its values."""
    metrics = [key.removeprefix("mean_test_") for key in table if key.startswith("mean_test_")]
    if metric not in metrics:
        raise ValueError(f"metric must be one of {metrics}; got {metric!r}")
    rounds = table.get("iter", [0] * len(table["params"]))
    rows = zip(table["params"], table[f"mean_test_{metric}"], rounds, strict=True)
    candidates = [(params, score) for params, score, round_ in rows if round_ == 0]
    parameter = _varied_parameter([params for params, _ in candidates], parameter)
    best: dict[Any, float] = {}
    for params, score in candidates:
        if parameter in params and np.isfinite(score):
            value = (
                params[parameter] if isinstance(params[parameter], Real | str) else repr(params[parameter])
            )
            best[value] = max(score, best.get(value, score))
    if not best:
        raise ValueError("no candidate of the search has a finite score")
    return parameter, best


def _varied_parameter(candidates: list[dict[str, Any]], wanted: str | None) -> str:
    names = sorted({name for params in candidates for name in params})
    if wanted is None:
        varied = [
            name for name in names if len({repr(params.get(name)) for params in candidates}) > 1
        ] or names
        fitting = (
            varied if len(varied) == 1 else [name for name in varied if name.endswith("proximal_weight")]
        )
    else:
        fitting = [name for name in names if wanted in (name, name.rpartition("__")[2])]
    if len(fitting) != 1:
        raise ValueError(f"parameter must be one of {names}; got {wanted!r}")
    return fitting[0]


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("skmap.plot needs matplotlib: install it, or skmap's extra 'plot'") from error
    return pyplot.subplots(layout="constrained")[1]


def _history_axes(ax: Axes | None, x: str, y_label: str) -> Axes:
    if x not in _X_LABELS:
        raise ValueError(f"x must be 'time' or 'iteration'; got {x!r}")
    ax = _axes(ax)
    ax.set(xlabel=_X_LABELS[x], ylabel=y_label)
    return ax


def _curve(ax: Axes, along: np.ndarray, values: np.ndarray, **style: Any) -> Any:
    """Draw the finite values, with a dot on the last so that a lone one shows."""
    finite = np.isfinite(values)
    last = [-1] if finite.any() else []
    return ax.plot(along[finite], values[finite], marker="o", markersize=4, markevery=last, **style)[0]


def _segments(ax: Axes, starts: np.ndarray, ends: np.ndarray, **style: Any) -> None:
    """Draw many segments as one line, broken by NaN."""
    ax.plot(*np.stack([starts, ends, np.full_like(starts, np.nan)], axis=1).reshape(-1, 2).T, **style)


def _named_results(fits: Any, name: str | None = None) -> list[tuple[str, MAPResult]]:
    if isinstance(fits, MAPResult):
        return [(name or "fit", fits)]
    if hasattr(fits, "fit"):
        check_is_fitted(fits, "results_")
        return _named_results(fits.results_, name or type(fits).__name__)
    if isinstance(fits, Mapping):
        named = [pair for key, fit in fits.items() for pair in _named_results(fit, str(key))]
    elif isinstance(fits, Iterable) and not isinstance(fits, str):
        named = [pair for fit in fits for pair in _named_results(fit, name)]
    else:
        raise ValueError(f"fits must hold fitted solvers or their results, not a {type(fits).__name__}")
    if not named:
        raise ValueError("fits is empty")
    names = [name for name, _ in named]
    return [
        (f"{name} {names[:at].count(name)}" if names.count(name) > 1 else name, result)
        for at, (name, result) in enumerate(named)
    ]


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
