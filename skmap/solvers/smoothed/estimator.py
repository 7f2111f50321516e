"""The smoothing estimator."""

from typing import ClassVar

import numpy as np

from skmap.dual.points import Start
from skmap.dual.soft_forests import cover_all_factors
from skmap.dual.soft_sweep import fewest_chains
from skmap.model.term import Offer
from skmap.solvers.algorithm import Algorithm, Context
from skmap.solvers.base import Callback, MAPEstimator, Seed
from skmap.solvers.needs import Needs
from skmap.solvers.parameters import NONE, Allowed, number_above, one_of
from skmap.solvers.smoothed.duals import ChainAscent, ForestFISTA, SmoothedDual
from skmap.solvers.smoothed.schedules import DiminishingSmoothing, FixedSmoothing


class SmoothedMAP(MAPEstimator):
    r"""MAP inference on a smoothed dual, in which soft minima replace the minima.

    It covers the model with trees :math:`t`, whose shares :math:`u_t` add up to the unaries. With :math:`x`
    a tree's labeling as a 0/1 vector, it maximises

    .. math::
        D_\tau(u) = -\tau \sum_t \log \sum_x \exp\big(-(\theta_t(x) + \langle u_t, x \rangle) / \tau\big),

    which tends to the dual as the trees' temperature :math:`\tau` falls to 0. Its gradient in :math:`u_t` is
    the tree's Gibbs marginals. A step makes the trees agree on one variable after the other, or follows the
    gradient. The trees at a variable share the temperature ``smoothing``.

    By default the smoothing falls as the relaxed gap closes, and the bound converges to the
    relaxation's optimum. With a fixed ``smoothing``, ``marginals_`` can be read as confidences.

    It takes tables of any order and ``inf`` costs, but no global terms such as sum constraints.

    Parameters
    ----------
    method : {"adsal", "nesterov"}, default="adsal"
        "adsal" runs TRW-S with soft messages. "nesterov" runs FISTA, with a line search and
        restarts, on a cover with forests.
    smoothing : float, optional
        A temperature T, in the units of the costs. ``marginals_`` then approximates the marginals of
        the distribution ``exp(-energy / T)``: exactly on a model without cycles, and otherwise as
        tree-reweighted belief propagation does. Both methods reach the same marginals. The fit ends,
        usually as "stalled", once ``history_["marginal_change"]`` is below ``tol`` or stops falling. A
        low T is approached from above; ``history_["smoothing"]`` shows the value in use. ``marginals_``
        is set even where forbidden entries leave ``relaxed_primal_`` infinite.
    {common}

    References
    ----------
    Savchynskyy and Schmidt, "Getting Feasible Variable Estimates From Infeasible Ones: MRF Local
    Polytope Study", section 1.4.2.

    Examples
    --------
    >>> from skmap import GraphicalModel, Potts, SmoothedMAP
    >>> model = GraphicalModel(n_labels=2, n_variables=3)
    >>> model.add_unaries([[0, 4], [2, 1], [0, 3]])
    >>> model.add_pairwise([(0, 1), (1, 2)], Potts(), weights=2)
    >>> solver = SmoothedMAP(smoothing=1.0).fit(model)
    >>> solver.labels_, solver.marginals_[:, 0].round(2)
    (array([0, 0, 0]), array([0.99, 0.93, 0.97]))
    """

    _needs = Needs(of_terms=(Offer.SOFT_MINIMA,))
    _allowed: ClassVar[dict[str, list[Allowed]]] = {
        "method": [one_of("adsal", "nesterov")],
        "smoothing": [number_above(0), NONE],
    }

    def __init__(
        self,
        *,
        method: str = "adsal",
        smoothing: float | None = None,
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
        self.method = method
        self.smoothing = smoothing

    def _begin(self, context: Context, start: Start) -> Algorithm:
        packed, threads = start.relaxation, context.threads
        dual: SmoothedDual
        if self.method == "nesterov":
            dual = ForestFISTA(start, threads, spanning=self.smoothing is not None)
            n_forests = int(dual.n_trees.max())
        elif self.smoothing is None:
            dual = ChainAscent(start, fewest_chains(packed), threads)
        else:
            n_forests = int(cover_all_factors(packed).max(initial=0)) + 1
            n_trees = np.maximum(fewest_chains(packed, whole_trees=n_forests == 1), n_forests)
            dual = ChainAscent(start, n_trees, threads)
        if self.smoothing is None:
            return DiminishingSmoothing(context, start, dual)
        return FixedSmoothing(context, start, dual, float(self.smoothing), n_forests)
