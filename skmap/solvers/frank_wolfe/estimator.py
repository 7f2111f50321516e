"""The Frank-Wolfe estimator."""

from functools import partial
from typing import ClassVar

from skmap.dual.points import Start
from skmap.solvers.algorithm import Algorithm, Context
from skmap.solvers.base import Callback, MAPEstimator, Seed
from skmap.solvers.frank_wolfe.algorithm import FrankWolfe, PaperFrankWolfe, Weight
from skmap.solvers.parameters import BOOLEAN, Allowed, number_above, one_of
from skmap.solvers.tightened import with_tightening


class FrankWolfeMAP(MAPEstimator):
    r"""MAP inference by a proximal bundle method with block-coordinate Frank-Wolfe steps.

    It splits the model into subproblems :math:`t` with shares :math:`u_t` that add up to the unaries. With
    :math:`x` a subproblem's labeling as a 0/1 vector, it maximises the dual
    :math:`D(u) = \sum_t \min_x [\theta_t(x) + \langle u_t, x \rangle]` by proximal steps

    .. math::
        \max_u\ D(u) - \frac{1}{2c} \lVert u - \bar u \rVert^2

    around a moving centre :math:`\bar u`. With each subproblem's marginals :math:`\mu_t` and their mean
    :math:`\bar\mu`, a step sets :math:`u_t = \bar u_t + c\,(\mu_t - \bar\mu)`, and moves :math:`\mu_t`
    towards the best labeling for those costs, from the oracle or a cache. :math:`c` is the proximal weight.

    It reaches the relaxation's optimum where message passing sticks, and needs only a min-oracle for
    each subproblem, so it takes every kind of model.

    ``history_`` also holds ``proximal_weight`` and the paper's gap quantities: ``A``, the duality gap
    of the current proximal problem, and ``B``, the subproblems' summed disagreement. Both tend to 0.

    Parameters
    ----------
    proximal_weight : float, "auto" or "paper", default="auto"
        How far the multipliers move for a given disagreement, in units of cost. A number stays fixed.
        "auto" starts from the size of the costs and adapts. "paper" is ``1500000 / (T + 22) ** 2`` for
        ``T`` subproblems, which suits ``schedule="paper"`` on costs of the size that the authors had.
    schedule : {"accelerated", "paper"}, default="accelerated"
        "accelerated" starts from dual ascent, cuts trees into small pieces, takes sparse steps and
        extrapolates the centre. "paper" is the published algorithm.
    tighten : bool, default=False
        Whether to add frustrated cycles to the relaxation as the run goes.
    {common}

    References
    ----------
    Swoboda and Kolmogorov, "MAP Inference via Block-Coordinate Frank-Wolfe Algorithm", 2019.

    Examples
    --------
    >>> from skmap import FrankWolfeMAP, GraphicalModel, Potts
    >>> model = GraphicalModel(n_labels=2, n_variables=4)
    >>> model.add_unaries([[0, 1], [0, 2], [0, 3], [0, 4]])
    >>> model.add_pairwise([(0, 1), (1, 2), (2, 3)], Potts())
    >>> model.add_sum_constraint([0, 1, 2, 3], total=2)
    >>> solver = FrankWolfeMAP().fit(model)
    >>> solver.labels_, solver.primal_, solver.status_
    (array([1, 1, 0, 0]), 4.0, 'optimal')
    """

    _allowed: ClassVar[dict[str, list[Allowed]]] = {
        "proximal_weight": [number_above(0), one_of("auto", "paper")],
        "schedule": [one_of("accelerated", "paper")],
        "tighten": [BOOLEAN],
    }

    def __init__(
        self,
        *,
        proximal_weight: Weight = "auto",
        schedule: str = "accelerated",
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
        self.proximal_weight = proximal_weight
        self.schedule = schedule
        self.tighten = tighten

    def _begin(self, context: Context, start: Start) -> Algorithm:
        algorithm = PaperFrankWolfe if self.schedule == "paper" else FrankWolfe
        return with_tightening(context, start, partial(algorithm, weight=self.proximal_weight), self.tighten)
