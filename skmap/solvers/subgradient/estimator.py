"""The subgradient estimator."""

from typing import ClassVar

from skmap.dual.points import Start
from skmap.solvers.algorithm import Algorithm, Context
from skmap.solvers.base import Callback, MAPEstimator, Seed
from skmap.solvers.parameters import BOOLEAN, Allowed, one_of
from skmap.solvers.subgradient.ascent import SubgradientAscent
from skmap.solvers.subgradient.bundle import BundleMethod
from skmap.solvers.tightened import with_tightening


class SubgradientMAP(MAPEstimator):
    r"""MAP inference by subgradient ascent on a decomposition into subproblems.

    It gives the subproblems :math:`t` shares :math:`u_t` that add up to the unaries, and maximises the dual

    .. math::
        D(u) = \sum_t \min_x \big[\theta_t(x) + \langle u_t, x \rangle\big].

    A step asks each oracle for its best labeling :math:`x_t`, as a 0/1 vector over labels. With their mean
    :math:`\bar x` and a step size :math:`\alpha`, it sets :math:`u_t \mathrel{+}= \alpha\,(x_t - \bar x)`.

    This is the classical baseline. It takes every kind of model and converges to the relaxation's
    optimum, but slowly; `FrankWolfeMAP` needs the same oracles and is much faster.

    ``history_`` also holds ``step_size``.

    Parameters
    ----------
    step : {"polyak", "diminishing", "bundle"}, default="polyak"
        "polyak" aims each step at the best energy, or at a lower target that adapts to the progress.
        "diminishing" shrinks the step as a power of the iteration. "bundle" is the proximal bundle
        method over all multipliers.
    average : {"step", "time"}, default="step"
        Whether the oracles' labelings enter the relaxed solution weighted by step size, or equally.
        The bundle method uses its planes' weights instead.
    tighten : bool, default=False
        Whether to tighten the relaxation, as `DualAscentMAP` does.
    {common}

    References
    ----------
    Savchynskyy and Schmidt, "Getting Feasible Variable Estimates From Infeasible Ones: MRF Local
    Polytope Study", 2013.
    """

    _allowed: ClassVar[dict[str, list[Allowed]]] = {
        "step": [one_of("polyak", "diminishing", "bundle")],
        "average": [one_of("step", "time")],
        "tighten": [BOOLEAN],
    }

    def __init__(
        self,
        *,
        step: str = "polyak",
        average: str = "step",
        tighten: bool = False,
        max_iter: int | None = None,
        max_time: float | None = None,
        tol: float = 1e-6,
        polish: bool = True,
        warm_start: bool = False,
        n_jobs: int | None = None,
        n_threads: int | None = None,
        random_state: Seed = None,
        verbose: int = False,
        callback: Callback = None,
    ) -> None:
        super().__init__(
            max_iter, max_time, tol, polish, warm_start, n_jobs, n_threads, random_state, verbose, callback
        )
        self.step = step
        self.average = average
        self.tighten = tighten

    def _begin(self, context: Context, start: Start) -> Algorithm:
        return with_tightening(context, start, self._begin_on_relaxation, self.tighten)

    def _begin_on_relaxation(self, context: Context, start: Start) -> Algorithm:
        if self.step == "bundle":
            return BundleMethod(context, start)
        return SubgradientAscent(context, start, self.step, self.average)
