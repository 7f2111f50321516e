"""Tells what to pass where scikit-learn is about to split one model as if it were a list of them.

Its searches refuse a bare model before they call any estimator or splitter. Their one question to the model
is whether it is an array, and everyone else who asks that must still hear a plain no.
"""

from types import FrameType

_ADVICE = (
    "scikit-learn splits X, so X must be a list of models, not one model. Pass [model], and "
    "cv=skmap.model_selection.SameInstances() to fit and score on that same model"
)


class BareModelError(ValueError, TypeError):
    """Both kinds, as are the errors of scikit-learn that it comes before."""


def refuse_if_splitting(asker: FrameType | None) -> None:
    """Raise if ``asker`` is part of a check by scikit-learn that a model is sure to fail."""
    while asker and asker.f_globals.get("__name__", "").startswith("sklearn.utils."):
        function = asker.f_code.co_name
        checks_x = function == "validate_parameter_constraints" and asker.f_locals.get("param_name") == "X"
        if checks_x or function in ("indexable", "_num_samples"):
            raise BareModelError(_ADVICE)
        asker = asker.f_back
