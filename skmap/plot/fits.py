"""Finds the results in whatever the plots are given."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from skmap.model.result import MAPResult
from skmap.solvers.wrappers import unwrapped

if TYPE_CHECKING:
    pass


def named_results(fits: Any, name: str | None = None) -> list[tuple[str, MAPResult]]:
    if isinstance(fits, MAPResult):
        return [(name or "fit", fits)]
    if hasattr(fits, "fit"):
        final = unwrapped(fits)[1]
        solver = getattr(final, "solver_", final)  # of a clusterer
        if not hasattr(solver, "results_"):
            raise ValueError(f"a plot needs a solver or a pipeline with one, not {type(final).__name__}")
        return named_results(solver.results_, name or type(final).__name__)
    if isinstance(fits, Mapping):
        named = [pair for key, fit in fits.items() for pair in named_results(fit, str(key))]
    elif isinstance(fits, Iterable) and not isinstance(fits, str):
        named = [pair for fit in fits for pair in named_results(fit, name)]
    else:
        raise ValueError(f"fits must hold fitted solvers or their results, not a {type(fits).__name__}")
    if not named:
        raise ValueError("fits is empty")
    names = [name for name, _ in named]
    return [
        (f"{name} {names[:at].count(name)}" if names.count(name) > 1 else name, result)
        for at, (name, result) in enumerate(named)
    ]


def labels_of(labels: Any) -> Any:
    """The labeling of a fit of one model. Anything else is taken for a labeling already."""
    if not (hasattr(labels, "fit") or isinstance(labels, MAPResult)):
        return labels
    if len(results := named_results(labels)) > 1:
        raise ValueError(f"the fit has {len(results)} labelings; pass one of them")
    return results[0][1].labels
