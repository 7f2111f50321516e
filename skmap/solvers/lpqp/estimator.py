"""The LPQP estimator."""

from typing import ClassVar

import numpy as np

from skmap.dual.points import Start
from skmap.model.term import Offer
from skmap.solvers.algorithm import Algorithm, Context
from skmap.solvers.base import Callback, MAPEstimator, Seed
from skmap.solvers.lpqp.procedure import LPQP, ConcaveConvex
from skmap.solvers.needs import Needs
from skmap.solvers.parameters import NONE, Allowed, number_above, one_of
from skmap.solvers.smoothed.duals import ChainAscent, ForestFISTA, SmoothedDual

# In units of the typical cost.
_DEFAULT_RHO, _LEAST_RHO = 0.05, 1e-13


class LPQPMAP(MAPEstimator):
    r"""MAP inference that moves from the linear relaxation to the exact quadratic program.

    Over the local polytope :math:`L` it seeks a local minimum of

    .. math::
        \langle \theta, \mu \rangle + \rho \sum_{uv} \mathrm{KL}(\mu_{uv} \,\Vert\, \mu_u \mu_v).

    The penalty is a difference of entropies. A step replaces its concave part, the variables' entropies, by
    the tangent at the present :math:`\mu`, and iterates on the convex problem that is left.

    The penalty draws each edge's marginal towards the product of its variables' marginals,
    and ρ grows until the marginals are integral. Where the relaxation is loose, this finds better
    labelings than rounding does. The bound comes from dual ascent, which runs alongside.

    It takes pairwise models only.

    Parameters
    ----------
    variant : {"uniform", "tree"}, default="uniform"
        How the penalty is split into a convex and a concave part: by edges, solved by message
        passing, or by a cover with forests, solved by FISTA.
    rho : float, optional
        The first ρ, in the units of the costs; by default 0.05 times the median cost. Smaller values
        tend to give better labelings, and take longer. ``history_["rho"]`` shows the value in use.
    rho_growth : float, default=1.5
        The factor by which ρ grows whenever the marginals stop moving.
    {common}

    References
    ----------
    Pletscher and Wulff, "LPQP for MAP: Putting LP Solvers to Better Use", 2012.

    Examples
    --------
    >>> from skmap import LPQPMAP, GraphicalModel
    >>> model = GraphicalModel(n_labels=2, n_variables=3)
    >>> model.add_unaries([[0, 1], [0, 2], [0, 3]])
    >>> model.add_pairwise([(0, 1), (1, 2), (0, 2)], [[9, 0], [0, 9]])
    >>> solver = LPQPMAP(random_state=0).fit(model)
    >>> solver.labels_, solver.primal_
    (array([1, 0, 0]), 10.0)
    """

    _needs = Needs(of_terms=(Offer.SOFT_MINIMA,), pairwise=True)
    _allowed: ClassVar[dict[str, list[Allowed]]] = {
        "variant": [one_of("uniform", "tree")],
        "rho": [number_above(0), NONE],
        "rho_growth": [number_above(1)],
    }

    def __init__(
        self,
        *,
        variant: str = "uniform",
        rho: float | None = None,
        rho_growth: float = 1.5,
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
        self.variant = variant
        self.rho = rho
        self.rho_growth = rho_growth

    def _begin(self, context: Context, start: Start) -> Algorithm:
        packed = start.relaxation
        dual: SmoothedDual
        if self.variant == "tree":
            dual = ForestFISTA(start, context.threads)
        else:
            dual = ChainAscent(start, np.maximum(np.diff(packed.graph.node_start), 1.0), context.threads)
        typical = packed.scale.typical
        rho = _DEFAULT_RHO * typical if self.rho is None else max(float(self.rho), _LEAST_RHO * typical)
        return LPQP(context, start, ConcaveConvex(dual, rho, float(self.rho_growth), context.rng))
