"""The estimator that combines the others."""

from skmap.dual.points import Start
from skmap.solvers.algorithm import Algorithm, Context
from skmap.solvers.auto.algorithm import Auto
from skmap.solvers.base import Callback, MAPEstimator, Seed
from skmap.solvers.dual_ascent.low_memory import LowMemoryAscent


class AutoMAP(MAPEstimator):
    r"""MAP inference that chooses its own methods, and proves its labeling optimal where it can.

    It minimises the energy :math:`E(x) = \sum_v \theta_v(x_v) + \sum_f \theta_f(x_f)` itself. A step is
    a slice of one phase. It raises the dual :math:`D(\lambda)` by message passing, tightening or Frank-Wolfe,
    with a search for labelings beside it. Or it drops the labels whose reduced cost exceeds the gap
    :math:`E(x) - D(\lambda)`, or solves what is left by elimination or branching. So its bound can pass the
    relaxation's optimum. Submodular binary models go straight to a maximum flow, and small thin ones to
    elimination.

    Parameters
    ----------
    {common}

    Examples
    --------
    >>> from skmap import AutoMAP, GraphicalModel, Potts
    >>> model = GraphicalModel(n_labels=2, n_variables=3)
    >>> model.add_pairwise([(0, 1), (1, 2), (0, 2)], Potts(), weights=[-1, -2, -4])
    >>> solver = AutoMAP().fit(model)
    >>> solver.primal_, solver.status_
    (-6.0, 'optimal')
    """

    _takes_shortcuts = True

    def __init__(
        self,
        *,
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

    def _begin(self, context: Context, start: Start) -> Algorithm:
        if LowMemoryAscent.suits(start.relaxation):
            return LowMemoryAscent(context, start, columns={"phase": "ascent"})
        return Auto(context, start)
