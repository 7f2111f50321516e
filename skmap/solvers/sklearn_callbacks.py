"""The adapter to scikit-learn's experimental callback API, which exists from version 1.9 on."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from skmap.model.result import Dual, MAPResult, Progress

_Method = TypeVar("_Method", bound=Callable[..., Any])

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:

    def with_callbacks(method: _Method) -> _Method:
        return method

    if not TYPE_CHECKING:

        class CallbackSupport:
            """Offers nothing."""

else:

    class CallbackSupport(CallbackSupportMixin):
        def set_callbacks(self, *callbacks: Any) -> Self:
            """Set scikit-learn callbacks, such as ``sklearn.callback.ProgressBar()``, and return self."""
            return super().set_callbacks(*callbacks)


def has_callbacks(estimator: Any) -> bool:
    """A fit without any pays nothing for them.

    Cloning, pipelines and searches hand callbacks on without calling ``set_callbacks``.
    """
    return bool(getattr(estimator, "_skl_callbacks", None))


class FitTasks:
    """Shows a fit to the callbacks as a task, with a subtask for each check of one model or each of several.

    ``attributes_of`` gives the attributes that the estimator would have with a certain result.
    """

    def __init__(
        self, estimator: Any, X: Any, y: Any, n_models: int, attributes_of: Callable[[MAPResult], dict]
    ) -> None:
        self._arguments = {"estimator": estimator, "X": X, "y": y}
        self._n_models, self._n_done, self._attributes_of = n_models, 0, attributes_of
        self._root = estimator._init_callback_context(max_subtasks=n_models if n_models > 1 else None)
        self._root.call_on_fit_task_begin(**self._arguments)
        self._begin_subtask()

    def on_check(self, progress: Progress) -> bool:
        """Say whether a callback asks to stop."""
        stop = self._subtask.call_on_fit_task_end(
            **self._arguments, reconstruction_attributes=lambda: self._attributes_of(_as_result(progress))
        )
        self._begin_subtask()
        return stop

    def on_result(self, result: MAPResult) -> None:
        self._subtask.call_on_fit_task_end(**self._arguments)
        self._n_done += 1
        if self._n_done < self._n_models:
            self._begin_subtask()

    def on_fitted(self) -> None:
        self._root.call_on_fit_task_end(**self._arguments, reconstruction_attributes={})

    def _begin_subtask(self) -> None:
        self._subtask = self._root.subcontext(task_name="model" if self._n_models > 1 else "check")
        self._subtask.call_on_fit_task_begin(**self._arguments)


def _as_result(progress: Progress) -> MAPResult:
    """The state at a check. It has that check's row of the history, and no multipliers."""
    row = {name: np.array([value]) for name, value in vars(progress).items() if name != "labels"}
    return MAPResult(
        labels=progress.labels,
        primal=progress.primal,
        lower_bound=progress.lower_bound,
        status="stopped",
        n_iter=progress.iteration,
        history=row,
        relaxed_primal=progress.relaxed_primal,
        marginals=None,
        dual=Dual(np.empty(0), None, -1),
    )
