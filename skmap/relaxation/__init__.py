"""Feasible points of the local polytope and of its dual, from estimates that need not be feasible."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skmap.relaxation.estimates import (
        DualEstimate,
        PrimalEstimate,
        project_dual,
        project_primal,
        project_smoothed,
    )

__all__ = ["DualEstimate", "PrimalEstimate", "project_dual", "project_primal", "project_smoothed"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, since every fit imports this package for its bound.
    if name in __all__:
        return getattr(import_module("skmap.relaxation.estimates"), name)
    raise AttributeError(f"module 'skmap.relaxation' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
