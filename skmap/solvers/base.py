"""The scikit-learn face that all solvers share."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import joblib
import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning

from skmap.model.graphical_model import GraphicalModel
from skmap.model.result import Dual, MAPResult, Progress
from skmap.solvers.algorithm import Algorithm, Context, Start
from skmap.solvers.batch import free_cores, solve_all
from skmap.solvers.loop import Interrupted, Settings
from skmap.solvers.parameters import COMMON, Allowed, check_parameters
from skmap.solvers.snapshot import Snapshot

Models = GraphicalModel | Iterable[GraphicalModel]
Callback = Callable[[Progress], Any] | None
Seed = int | np.random.Generator | np.random.RandomState | None

_COMMON_DOC = """max_iter : int, optional
        The most iterations. By default there is no limit, and the fit ends by itself.
    max_time : float, optional
        The most seconds per model. Compilation does not count.
    tol : float
        The relative gap at which to stop. It is relative to the energy's excess over the sum of all
        terms' minima, so neither scaling nor shifting the costs affects it.
    polish : bool, default=True
        Whether to improve rounded labelings by local search.
    warm_start : bool, default=False
        Whether to start from the last fit's multipliers and labeling, if the model has the same
        variables and scopes.
    n_jobs : int, optional
        How many models joblib solves at once.
    n_threads : int, optional
        Threads inside one model; by default the free cores. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds all random choices.
    verbose : bool or int, default=False
        Whether to show a progress bar.
    callback : callable, optional
        Called with a `Progress` at each check. It stops the fit by returning True.

    Attributes
    ----------
    labels_ : ndarray
        The best labeling found.
    primal_ : float
        Its energy; ``inf`` if no feasible labeling was found.
    lower_bound_ : float
        No labeling has a lower energy.
    gap_ : float
        ``primal_ - lower_bound_``.
    gap_history_ : ndarray
        The gap at each check.
    history_ : dict of ndarray
        At each check: ``iteration``, ``time``, ``lower_bound``, ``primal``, ``relaxed_primal``, and
        the solver's own columns.
    relaxed_primal_ : float
        The energy of a feasible point of the relaxation; ``inf`` if the solver has none.
    marginals_ : ndarray or None
        That point's node marginals, with labels along the last axis.
    status_ : str
        "optimal", "relaxation_solved", "stalled", "max_iter", "max_time", "stopped" or "infeasible".
    n_iter_ : int
        The iterations run.
    dual_ : Dual
        The multipliers behind the bound.
    results_ : list of MAPResult
        All of the above, for each model. After fitting a sequence of models, every attribute has
        an entry per model."""

_NUMERIC_FIELDS = ("primal", "lower_bound", "gap", "relaxed_primal", "n_iter")
_OTHER_FIELDS = ("labels", "gap_history", "history", "marginals", "status", "dual")


class MAPEstimator(BaseEstimator, ABC):
    """A subclass declares and documents its parameters, and makes its algorithm in `_begin`."""

    _allowed: ClassVar[dict[str, list[Allowed]]] = {}

    labels_: Any
    primal_: Any
    lower_bound_: Any
    gap_: Any
    gap_history_: Any
    history_: Any
    relaxed_primal_: Any
    marginals_: Any
    status_: Any
    n_iter_: Any
    dual_: Dual | list[Dual]
    results_: list[MAPResult]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__doc__:
            # Python 3.13 strips the indentation of docstrings.
            common = _COMMON_DOC if "    {common}" in cls.__doc__ else _COMMON_DOC.replace("\n    ", "\n")
            cls.__doc__ = cls.__doc__.replace("{common}", common)

    def __init__(
        self,
        max_iter: int | None,
        max_time: float | None,
        tol: float,
        polish: bool,
        warm_start: bool,
        n_jobs: int | None,
        n_threads: int | None,
        random_state: Seed,
        verbose: int,
        callback: Callback,
    ) -> None:
        self.max_iter = max_iter
        self.max_time = max_time
        self.tol = tol
        self.polish = polish
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose
        self.callback = callback

    @abstractmethod
    def _begin(self, context: Context, start: Start) -> Algorithm:
        """Make the algorithm for one model, or raise a ValueError that names a solver that can take it."""

    def fit(self, X: Models, y: Any = None) -> Self:
        """Minimise the energy of one model, or of each of several.

        On Ctrl-C the attributes hold the best results so far, and ``KeyboardInterrupt`` is raised.

        Parameters
        ----------
        X : GraphicalModel or sequence of GraphicalModel
            What to solve.
        y : ignored
            Present for scikit-learn's tools.

        Returns
        -------
        self
        """
        models = _as_models(X)
        previous = getattr(self, "results_", []) if self.warm_start else []
        try:
            results = self._solve(models, previous if len(previous) == len(models) else None)
        except Interrupted as interruption:
            self._store(interruption.results, [], isinstance(X, GraphicalModel))
            raise KeyboardInterrupt from None
        self._store(results, models, isinstance(X, GraphicalModel))
        return self

    def fit_predict(self, X: Models, y: Any = None) -> Any:
        """Fit, and return ``labels_``."""
        return self.fit(X).labels_

    def predict(self, X: Models) -> Any:
        """Solve ``X`` and return its labeling, or a list of them. The estimator stays as it is.

        A fitted result is reused for a model of equal content.
        """
        labelings = [result.labels.copy() for result in self._results_for(_as_models(X))]
        return labelings[0] if isinstance(X, GraphicalModel) else labelings

    def score(self, X: Models, y: Any = None) -> float:
        """Solve ``X`` as `predict` does, and return the mean lower bound.

        Given true labelings ``y``, return the mean share of variables that are labelled correctly
        instead; for multicut, the mean adjusted Rand index.
        """
        models = _as_models(X)
        truths = [y] if isinstance(X, GraphicalModel) else y
        if y is not None and len(truths) != len(models):
            raise ValueError(f"y has {len(truths)} labelings, but X has {len(models)} models")
        results = self._results_for(models)
        if y is None:
            return float(np.mean([result.lower_bound for result in results]))
        rows = zip(models, truths, results, strict=True)
        return float(np.mean([model._agreement(truth, result.labels) for model, truth, result in rows]))

    def _results_for(self, models: list[GraphicalModel]) -> list[MAPResult]:
        fitted = zip(getattr(self, "_snapshots", []), getattr(self, "results_", []), strict=False)
        known = {snapshot.digest(): result for snapshot, result in fitted}
        known.pop(None, None)
        results = [known.get(Snapshot(model).digest()) if known else None for model in models]
        missing = [model for model, result in zip(models, results, strict=True) if result is None]
        solved = iter(self._solve(missing, None) if missing else [])
        return [result or next(solved) for result in results]

    def _solve(self, models: list[GraphicalModel], previous: list[MAPResult] | None) -> list[MAPResult]:
        check_parameters(self, COMMON | self._allowed)
        n_workers = min(joblib.effective_n_jobs(self.n_jobs), len(models)) if len(models) > 1 else 1
        n_threads = self.n_threads or max(free_cores() // n_workers, 1)
        common = self.max_iter, self.max_time, self.tol, self.polish, n_threads, _draw_seed(self.random_state)
        observers = () if self.callback is None else (self.callback,)
        settings = [Settings(*common, observers, result) for result in previous or [None] * len(models)]
        # Workers get the parameters, not the results of an earlier fit.
        begin = (clone(self) if n_workers > 1 else self)._begin
        results = solve_all(
            models, begin, settings, self.n_jobs, type(self).__name__ if self.verbose else None
        )
        self._warn(results)
        return results

    def _warn(self, results: list[MAPResult]) -> None:
        troubles = {
            f"reached max_iter={self.max_iter}": [r.status == "max_iter" for r in results],
            "proved that no labeling is feasible": [r.status == "infeasible" for r in results],
            "found no feasible labeling, though one may exist": [
                r.primal == np.inf and r.status != "infeasible" for r in results
            ],
        }
        for trouble, affected in troubles.items():
            if any(affected):
                which = f" ({sum(affected)} of {len(results)} models)" if len(results) > 1 else ""
                warnings.warn(f"{type(self).__name__} {trouble}{which}", ConvergenceWarning, stacklevel=4)

    def _store(self, results: list[MAPResult], models: list[GraphicalModel], single: bool) -> None:
        self.results_ = results
        self._snapshots = [Snapshot(model) for model in models]
        for name in _NUMERIC_FIELDS + _OTHER_FIELDS:
            values: Any = [getattr(result, name) for result in results]
            setattr(
                self,
                f"{name}_",
                values[0] if single else np.array(values) if name in _NUMERIC_FIELDS else values,
            )


def _as_models(X: Models) -> list[GraphicalModel]:
    if isinstance(X, GraphicalModel):
        return [X]
    models = list(X) if isinstance(X, Iterable) and not isinstance(X, str) else [X]
    if not models:
        raise ValueError("X holds no models")
    for model in models:
        if not isinstance(model, GraphicalModel):
            raise ValueError(
                f"X must be a GraphicalModel or a sequence of them, but holds a {type(model).__name__}"
            )
    return models


def _draw_seed(random_state: Seed) -> int:
    """One seed serves every model, so that a result does not depend on the model's place in a list."""
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8), "little")
    return int(random_state)
