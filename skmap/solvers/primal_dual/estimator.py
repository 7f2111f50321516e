"""The primal-dual estimator."""

from typing import ClassVar

from skmap.dual.points import Start
from skmap.model.term import Offer
from skmap.solvers.algorithm import Algorithm, Context
from skmap.solvers.base import Callback, MAPEstimator, Seed
from skmap.solvers.needs import Needs
from skmap.solvers.parameters import BOOLEAN, NONE, Allowed, number_above, one_of
from skmap.solvers.primal_dual.algorithm import PlainPrimalDual, RestartedPrimalDual
from skmap.solvers.primal_dual.batches import check_memory
from skmap.solvers.tightened import with_tightening


class PrimalDualMAP(MAPEstimator):
    r"""MAP inference by a first-order primal-dual method, which solves the relaxation to high accuracy.

    With the local polytope written as :math:`A\mu = b`, it finds the saddle point

    .. math::
        \min_{\mu \ge 0} \max_\lambda\ \langle \theta, \mu \rangle + \langle \lambda, A\mu - b \rangle

    by the steps of Chambolle and Pock, of sizes :math:`\tau` and :math:`\sigma`:

    .. math::
        \mu' = \max\big(0,\ \mu - \tau (\theta + A^\top \lambda)\big), \qquad
        \lambda' = \lambda + \sigma \big(A (2\mu' - \mu) - b\big).

    Here :math:`\lambda` also prices each variable's total mass; ``dual_`` leaves that part out.

    It improves the marginals and the multipliers together, until ``relaxed_primal_`` and ``lower_bound_``
    meet. For that it stores several numbers for each entry of each factor.
    It takes factors of any order, ``inf`` costs, sum constraints, label costs, matchings and multicuts,
    but no oracle factors.

    Parameters
    ----------
    scheme : {"restarted", "plain", "simplex"}, default="restarted"
        "plain" is the paper's iteration, and "simplex" its variant that projects the node marginals onto
        the simplex. "restarted" is much faster. It begins with 30 sweeps of dual ascent, which count as
        iterations, and then adds diagonal steps, anchoring, restarts and a shortlist of labels.
    step : {"theorem", "power"}, default="theorem"
        How "plain" and "simplex" find their step size: from the paper's formula, or by power iteration,
        whose step is longer if degrees or label counts vary. The formula holds for pairwise models;
        others always get power iteration.
    tighten : bool, default=False
        Whether to add frustrated cycles to the relaxation, as `DualAscentMAP` does. A multicut gets its
        cycles in any case.
    max_memory : float, optional
        Models that may need more bytes than this are refused before the fit starts. By default, half the
        machine's memory.
    {common}

    References
    ----------
    Schmidt, Savchynskyy, Kappes and Schnörr, "Evaluation of a First-Order Primal-Dual Algorithm for MRF
    Energy Minimization", 2011. Lu and Yang, "Restarted Halpern PDHG for Linear Programming", 2024.

    Examples
    --------
    Three variables that all want to differ. Half of each label satisfies the relaxation.

    >>> from skmap import GraphicalModel, PrimalDualMAP
    >>> model = GraphicalModel(n_labels=2, n_variables=3)
    >>> model.add_pairwise([(0, 1), (1, 2), (0, 2)], [[1.5, 0], [0, 1.5]])
    >>> solver = PrimalDualMAP().fit(model)
    >>> solver.primal_, round(solver.relaxed_primal_, 4), solver.status_
    (1.5, 0.0, 'relaxation_solved')
    """

    _needs = Needs(of_terms=(Offer.LINEAR_ROWS,))
    _allowed: ClassVar[dict[str, list[Allowed]]] = {
        "scheme": [one_of("restarted", "plain", "simplex")],
        "step": [one_of("theorem", "power")],
        "tighten": [BOOLEAN],
        "max_memory": [number_above(0), NONE],
    }

    def __init__(
        self,
        *,
        scheme: str = "restarted",
        step: str = "theorem",
        tighten: bool = False,
        max_memory: float | None = None,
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
        self.scheme = scheme
        self.step = step
        self.tighten = tighten
        self.max_memory = max_memory

    def _begin(self, context: Context, start: Start) -> Algorithm:
        check_memory(start.relaxation.graph, self.max_memory)
        return with_tightening(context, start, self._begin_scheme, self.tighten)

    def _begin_scheme(self, context: Context, start: Start) -> Algorithm:
        if self.scheme == "restarted":
            return RestartedPrimalDual(context, start)
        return PlainPrimalDual(context, start, self.scheme == "simplex", self.step == "theorem")
