"""Plots of how fits converge."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skmap.model.result import MAPResult
from skmap.plot.axes import GREY, add_legend, axes_or_new, plain_ticks
from skmap.plot.fits import named_results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_X_LABELS = {"time": "seconds", "iteration": "iteration", "work": "counted work"}


def plot_bounds(fits: Any, ax: Axes | None = None, *, x: str = "time") -> Axes:
    """Draw the lower bound (solid) and the best energy (dashed) of one or several fits.

    Parameters
    ----------
    fits : fitted solver, pipeline, search or clusterer, MAPResult, or a list or dict of these
        The keys of a dict name the curves. Of a search, the refit with the best parameters is drawn.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    x : {"time", "iteration", "work"}, default="time"
        The horizontal axis.

    Returns
    -------
    matplotlib Axes
    """
    results = named_results(fits)
    ax = _history_axes(ax, results, x, "energy")
    for name, result in results:
        history, alone = result.history, len(results) == 1
        line = _curve(ax, history[x], history["lower_bound"], label="lower bound" if alone else name)
        style = {"label": "best labeling"} if alone else {"color": line.get_color()}
        _curve(ax, history[x], history["primal"], linestyle="--", drawstyle="steps-post", **style)
    if len(results) > 1:
        ax.plot([], [], color=GREY, linestyle="--", label="best labeling")
    add_legend(ax)
    return ax


def plot_gap(fits: Any, ax: Axes | None = None, *, x: str = "time") -> Axes:
    """Draw the gap of one or several fits on a logarithmic axis. A star marks a proof of optimality.

    Parameters
    ----------
    fits : fitted solver, pipeline, search or clusterer, MAPResult, or a list or dict of these
        The keys of a dict name the curves. Of a search, the refit with the best parameters is drawn.
    ax : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    x : {"time", "iteration", "work"}, default="time"
        The horizontal axis.

    Returns
    -------
    matplotlib Axes
    """
    results = named_results(fits)
    ax = _history_axes(ax, results, x, "gap")
    ax.set_yscale("log")
    for name, result in results:
        along, gaps = result.history[x], _drawable_gaps(result)
        line = _curve(ax, along, gaps, label=name)
        if result.status == "optimal":
            # A gap of 0 has no height on this axis, so the star sits on its lower edge.
            on_edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
            ax.plot(along[-1], 0, "*", markersize=11, color=line.get_color(), **on_edge)
    if not any(np.isfinite(_drawable_gaps(result)).any() for _, result in results):
        ax.set_yticks([], minor=True)  # there is no height to read
        ax.set_yticks([])
    add_legend(ax)
    return ax


def _drawable_gaps(result: MAPResult) -> np.ndarray:
    """NaN for 0, and for a rounding error, which would stretch the axis over many empty decades."""
    gaps = result.gap_history
    return np.where(gaps > 1e-14 * np.abs(result.history["primal"]), gaps, np.nan)


def _history_axes(ax: Axes | None, results: list[tuple[str, MAPResult]], x: str, y_label: str) -> Axes:
    if x not in _X_LABELS:
        raise ValueError(f"x must be 'time', 'iteration' or 'work'; got {x!r}")
    if any(x not in result.history for _, result in results):
        raise ValueError(f"a result has no {x!r} in its history, as in release 0.1.0; fit again")
    ax = axes_or_new(ax)
    ax.set(xlabel=_X_LABELS[x], ylabel=y_label)
    ax.update_datalim([(0, 0)], updatey=False)  # a fit begins before its first check
    plain_ticks(ax.xaxis, are_whole=x == "iteration")
    plain_ticks(ax.yaxis)
    return ax


def _curve(ax: Axes, along: np.ndarray, values: np.ndarray, **style: Any) -> Any:
    """Draw the finite values, with a dot on the last so that a lone one shows."""
    finite = np.isfinite(values)
    last = [-1] if finite.any() else []
    return ax.plot(along[finite], values[finite], marker="o", markersize=4, markevery=last, **style)[0]
