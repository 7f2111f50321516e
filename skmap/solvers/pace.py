"""Spaces an algorithm's checks by counted work, so that they fall on the same iterations on any machine."""

import math

from skmap.solvers.algorithm import Algorithm

_WORK_BETWEEN_CLOCK_READINGS = 30_000_000  # in the units of `Packed.pass_work`


class Pace:
    def __init__(self) -> None:
        self.iteration, self.work = 0, 0.0

    def next_check(self, check_work: float) -> float:
        """The work at which one is due. Checks thin out, so they cost little and overshoot by little."""
        return self.work + min(max(0.25 * self.work, 2 * check_work), 30 * check_work)

    def step(self, algorithm: Algorithm, due: float, max_iter: float = math.inf) -> None:
        """Iterate at least once: up to the work ``due``, or until the clock should be read."""
        step_work = max(algorithm.step_work, 1.0)
        n_iter = math.ceil(min(due - self.work, _WORK_BETWEEN_CLOCK_READINGS) / step_work)
        n_iter = int(max(min(n_iter, max_iter - self.iteration), 1))
        algorithm.step(n_iter)
        self.iteration += n_iter
        self.work += n_iter * step_work
