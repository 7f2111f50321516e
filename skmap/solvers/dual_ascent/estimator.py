"""The dual ascent estimator."""

from typing import ClassVar

from skmap.dual.points import Start
from skmap.model.term import Offer
from skmap.solvers.algorithm import Algorithm, Context
from skmap.solvers.base import Callback, MAPEstimator, Seed
from skmap.solvers.dual_ascent.ascent import Scheme
from skmap.solvers.dual_ascent.separating import tightening_ascent
from skmap.solvers.needs import Needs
from skmap.solvers.parameters import BOOLEAN, FRACTION, Allowed, one_of


class DualAscentMAP(MAPEstimator):
    r"""MAP inference by message passing that raises the dual bound.

    It maximises the dual of the local polytope relaxation,

    .. math::
        D(\lambda) = \sum_v \min_k \theta^\lambda_v(k) + \sum_f \min_{x_f} \theta^\lambda_f(x_f),

    where :math:`\theta^\lambda_v = \theta_v + \sum_f \lambda_{fv}` and
    :math:`\theta^\lambda_f = \theta_f - \sum_v \lambda_{fv}`. In a step, a variable :math:`v` receives the
    min-marginals of some of its factors, and then sends a share :math:`\omega` of its cost to each of
    some others:

    .. math::
        \lambda_{fv}(k) \mathrel{+}= \min_{x_f : x_v = k} \theta^\lambda_f(x_f), \qquad
        \lambda_{gv}(k) \mathrel{-}= \omega \, \theta^\lambda_v(k).

    This is the fastest way to a good bound and labeling. It can come to rest short of the
    relaxation's optimum, with the status "stalled"; `FrankWolfeMAP` and `PrimalDualMAP` do not.

    Parameters
    ----------
    schedule : {"srmp", "mplp", "diffusion"}, default="srmp"
        Who sends and receives. "srmp" sweeps forward and backward over the variables, and is TRW-S on
        pairwise models. "mplp" updates one factor at a time, and "diffusion" one variable at a time.
        Multicuts, and binary pairwise models once they are tightened, have a schedule of their own:
        "mplp" on triangles, with soft minima that harden as the run goes.
    momentum : float, default=0.8
        Each iteration first carries the messages on by this share of their last change. That saves most
        of the iterations, and passes many of the points where plain messages stick. It is reduced if it
        overshoots, and the best bound is kept. 0 gives the published algorithms.
    tighten : bool or "auto", default="auto"
        Whether to add frustrated cycles of edges to the relaxation once the bound levels off. The
        bound can then pass the local polytope's optimum. A multicut gets its cycles in any case.
        A matching gets its two-sided relaxation instead; "auto" tightens only matchings of moderate size.
    {common}

    References
    ----------
    Swoboda, Kuske and Savchynskyy, "A Dual Ascent Framework for Lagrangean Decomposition of
    Combinatorial Problems", 2017. Kolmogorov, "A New Look at Reweighted Message Passing", 2015.

    Examples
    --------
    >>> from skmap import DualAscentMAP, GraphicalModel, Potts
    >>> model = GraphicalModel(n_labels=2, n_variables=3)
    >>> model.add_unaries([[0, 4], [2, 1], [0, 3]])
    >>> model.add_pairwise([(0, 1), (1, 2)], Potts(), weights=2)
    >>> solver = DualAscentMAP().fit(model)
    >>> solver.labels_, solver.primal_, solver.status_
    (array([0, 0, 0]), 2.0, 'optimal')
    """

    _needs = Needs(of_terms=(Offer.MIN_MARGINALS,))
    _allowed: ClassVar[dict[str, list[Allowed]]] = {
        "schedule": [one_of("srmp", "mplp", "diffusion")],
        "momentum": [FRACTION],
        "tighten": [BOOLEAN, one_of("auto")],
    }

    def __init__(
        self,
        *,
        schedule: str = "srmp",
        momentum: float = 0.8,
        tighten: bool | str = "auto",
        max_iter: int | None = None,
        max_time: float | None = None,
        tol: float = 1e-7,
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
        self.schedule = schedule
        self.momentum = momentum
        self.tighten = tighten

    def _begin(self, context: Context, start: Start) -> Algorithm:
        return tightening_ascent(context, start, Scheme(self.schedule, float(self.momentum)), self.tighten)
