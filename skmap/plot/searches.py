"""The plot of a parameter search."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmap.plot.axes import add_legend, axes_or_new, plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_search(
    search: Any, parameter: str | None = None, ax: Axes | None = None, *, metric: str = "score"
) -> Axes:
    """Draw a search's mean test score against one parameter. A star marks the best candidate.

    Where candidates share a value, the best of them is drawn. If the other values are numbers,
    one such as ``"auto"`` is a horizontal line.

    Parameters
    ----------
    search : fitted GridSearchCV, RandomizedSearchCV or halving search, or a pipeline that ends in one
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
    while isinstance(search, Pipeline):
        search = search[-1]
    check_is_fitted(search, "cv_results_")
    parameter, best = _best_scores(search.cv_results_, parameter, metric)
    numbers: list[Any] = sorted(value for value in best if _is_on_axis(value))
    others = [value for value in best if not _is_on_axis(value)]
    ax, drawn = axes_or_new(ax), numbers or others
    along, scores = numbers or list(map(str, others)), [best[value] for value in drawn]
    (line,) = ax.plot(along, scores, "o-" if numbers else "o")
    star: dict[str, Any] = {"marker": "*", "markersize": 15, "zorder": 3}
    if is_best_drawn := max(scores) == max(best.values()):
        ax.plot([along[np.argmax(scores)]], max(scores), color=line.get_color(), **star)
    if numbers and others:
        for index, value in enumerate(others):
            ax.axhline(best[value], color=f"C{index + 1}", linestyle="--", label=str(value))
            if not is_best_drawn and best[value] == max(best.values()):
                ax.plot(numbers[-1], best[value], color=f"C{index + 1}", **star)
    if numbers and 0 < 20 * numbers[0] < numbers[-1]:
        ax.set_xscale("log")
    ax.set(xlabel=parameter.rpartition("__")[2], ylabel=f"mean test {metric}")
    if numbers:
        plain_ticks(ax.xaxis, are_whole=all(isinstance(value, Integral) for value in numbers))
    else:
        ax.set_xlim(-0.5, len(others) - 0.5)
    plain_ticks(ax.yaxis)
    if numbers and others:
        add_legend(ax)
    return ax


def _is_on_axis(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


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
