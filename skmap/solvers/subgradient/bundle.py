"""The classical proximal bundle method: one cutting-plane model of the whole dual.

Kappes, Savchynskyy and Schnörr, "A Bundle Approach to Efficient MAP-Inference by Lagrangian Relaxation".
"""

import numpy as np

from skmap.dual.points import Start
from skmap.kernels.jit import lean_kernel
from skmap.kernels.work import PYTHON_STEP
from skmap.solvers.algorithm import Context, Report
from skmap.solvers.subgradient.ascent import Answer, SubgradientMethod

_CAPACITY = 16  # planes, each as large as all the costs
_SERIOUS_SHARE, _GOOD_SHARE = 0.05, 0.4  # of the predicted rise


class BundleMethod(SubgradientMethod):
    """The costs are the centre. Each plane lies ``errors`` above the dual there."""

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        self._directions = np.zeros((_CAPACITY, len(self._costs)))
        self._votes = np.zeros((_CAPACITY, len(self._answer.votes)))
        self._gram = np.zeros((_CAPACITY, _CAPACITY))
        self._errors, self._mixture = np.full(_CAPACITY, np.inf), np.zeros(_CAPACITY)
        self._store(0, self._answer, 0.0)
        self._mixture[0] = 1.0
        self._centre_bound, self._weight = self._answer.bound, self._first_step_size()
        self.step_work += 3.0 * self._directions.size + PYTHON_STEP

    def step(self, n_iter: int) -> None:
        for _ in range(n_iter):
            if self._is_done():
                return
            _minimize_on_simplex(self._weight * self._gram, self._errors, self._mixture, np.empty(_CAPACITY))
            # Unlike BLAS, einsum adds in the same order on any number of threads.
            move = np.einsum("p,pk->k", self._weight * self._mixture, self._directions)
            slopes = self._weight * (self._gram * self._mixture).sum(axis=1)
            predicted = float((self._errors + slopes).min())
            trial = self._costs + move
            answer = self._answer = self._ask(trial)
            rise = answer.bound - self._centre_bound
            if rise > _SERIOUS_SHARE * predicted:
                self._costs, self._centre_bound = trial, answer.bound
                self._errors = np.maximum(self._errors + slopes - rise, 0.0)
                self._weight *= 1.5 if rise > _GOOD_SHARE * predicted else 1.0
                error = 0.0
            else:
                error = max(rise - float((answer.direction * move).sum()), 0.0)
            self._store(self._free_place(), answer, error)
            self._count_work(self.step_work)

    def _free_place(self) -> int:
        """The place of the least useful plane. If all are in use, two are first merged into one."""
        lightest, second = np.lexsort((-self._errors, self._mixture))[:2]
        if self._mixture[lightest] > 0:
            share = self._mixture[lightest] / (self._mixture[lightest] + self._mixture[second])
            for rows in (self._directions, self._votes, self._errors, self._gram, self._gram.T):
                rows[second] += share * (rows[lightest] - rows[second])
            self._mixture[second] += self._mixture[lightest]
            self._mixture[lightest] = 0.0
        return int(lightest)

    def _store(self, place: int, answer: Answer, error: float) -> None:
        self._directions[place], self._votes[place], self._errors[place] = (
            answer.direction,
            answer.votes,
            error,
        )
        # Every direction is orthogonal to the votes, so only the chosen entries count.
        self._gram[place] = self._gram[:, place] = self._directions[:, self._parts.chosen_entries()].sum(
            axis=1
        )

    def report(self) -> Report:
        return self._report_with(np.einsum("p,pk->k", self._mixture, self._votes), self._weight)


@lean_kernel
def _minimize_on_simplex(
    quadratic: np.ndarray, linear: np.ndarray, point: np.ndarray, gradient: np.ndarray
) -> None:
    """Minimise ``point @ quadratic @ point / 2 + linear @ point`` in place, two coordinates at a time."""
    for row in range(len(point)):
        gradient[row] = linear[row]
        for column in range(len(point)):
            gradient[row] += quadratic[row, column] * point[column]
    for _ in range(300):
        best, worst = 0, -1
        for row in range(len(point)):
            best = row if gradient[row] < gradient[best] else best
            worst = row if point[row] > 0 and (worst < 0 or gradient[row] > gradient[worst]) else worst
        slope = gradient[worst] - gradient[best]
        if slope <= 1e-6 * abs(gradient[worst]):
            return
        curvature = quadratic[best, best] + quadratic[worst, worst] - 2 * quadratic[best, worst]
        size = slope / curvature if slope < curvature * point[worst] else point[worst]
        point[best] += size
        point[worst] -= size
        for row in range(len(point)):
            gradient[row] += size * (quadratic[row, best] - quadratic[row, worst])
