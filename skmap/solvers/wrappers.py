"""Looks inside scikit-learn's pipelines, searches and frozen estimators."""

from collections.abc import Sequence
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


def unwrapped(estimator: Any) -> tuple[Sequence[Any], Any]:
    """The transformers that the data pass through, and the fitted estimator at their end."""
    if isinstance(estimator, FrozenEstimator):
        return unwrapped(estimator.estimator)
    check_is_fitted(estimator)
    if hasattr(estimator, "cv_results_"):
        if not hasattr(estimator, "best_estimator_"):
            raise ValueError("the search has refit=False, so it keeps no fitted solver")
        return unwrapped(estimator.best_estimator_)
    if not isinstance(estimator, Pipeline):
        return [], estimator
    *first, last = (step for _, step in estimator.steps if step not in (None, "passthrough"))
    inner, final = unwrapped(last)
    return [*first, *inner], final
