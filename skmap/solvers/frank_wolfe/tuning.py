"""Adapts the proximal weight during a run."""

import numpy as np

from skmap.solvers.frank_wolfe.proximal import Evaluation, ProximalProblem

_LEAST_PERIOD = 5  # iterations; later periods grow with the run, or the weight collapses and the fit stalls
# Over a period, the bound must rise by this share of the inner gap for the weight to keep its size.
_RISE_PER_INNER_GAP = 0.3


class WeightTuner:
    """Draws the weight towards the ratio of how far the costs and the marginals have lately moved.

    That is the rule for the primal weight in Applegate et al., "Practical Large-Scale Linear Programming
    Using Primal-Dual Hybrid Gradient". Inexact steps add noise in proportion to the weight, which
    inflates that ratio, so the weight also falls when the inner gap dwarfs the bound's progress.
    """

    def __init__(self, problem: ProximalProblem, costs: np.ndarray) -> None:
        self._problem, self._due = problem, _LEAST_PERIOD
        self._live = np.flatnonzero(costs < np.inf) if costs.max(initial=0) == np.inf else slice(None)
        self._costs, self._marginals = costs[self._live].copy(), problem.state.marginals.copy()
        self._best, self._best_before = -np.inf, -np.inf

    def update(self, costs: np.ndarray, latest: Evaluation) -> None:
        problem = self._problem
        self._best = max(self._best, latest.value) if problem.iteration else -np.inf
        if problem.iteration < self._due:
            return
        marginal_shift = max(_distance(problem.state.marginals, self._marginals), 1e-12)
        ratio = _distance(costs[self._live], self._costs) / (problem.weight * marginal_shift)
        if latest.inner_gap > 0:
            rise = max(self._best - self._best_before, 0.0)
            ratio = min(ratio, rise / (_RISE_PER_INNER_GAP * latest.inner_gap))
        problem.weight *= float(np.clip(np.sqrt(ratio), 0.5, 2.0))
        self._costs, self._marginals = costs[self._live].copy(), problem.state.marginals.copy()
        self._best_before, self._best = self._best, -np.inf
        self._due = problem.iteration + max(_LEAST_PERIOD, problem.iteration // 4)


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    # BLAS would make the sum depend on the thread count.
    return float(np.sqrt(np.square(first - second).sum()))
