"""Solves only the part of a model where the relaxation is not tight, and grows it until the rest agrees.

Haller, Swoboda and Savchynskyy, "Exact MAP-Inference by Confining Combinatorial Search with LP
Relaxation", 2018. The bound is the dual's, plus each component's least reduced cost.
"""

import numpy as np

from skmap.dual.points import Start
from skmap.dual.sweep import GeneralSweep
from skmap.exact.budget import Budget, pruning_work
from skmap.exact.method import ExactResult, SolveState
from skmap.exact.reduction.components import components_of, factors_within, induced
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.solving import solve_components
from skmap.model.packing import Packed
from skmap.model.result import Proof

_N_DIFFUSIONS = 2  # a directed sweep leaves each conflict at one end of a chain; these spread it
_LARGEST_SHARE = 0.5  # of the variables; beyond it, solving the whole model is no harder
_LEAST_ROUNDS = 8  # a smaller budget would end before the core has grown
# It gives up once so many rounds have closed less than this share of the gap.
_WINDOW, _LEAST_GAIN = 5, 0.01


def is_worth_trying(state: SolveState, budget: Budget) -> bool:
    is_ready = state.incumbent.energy < np.inf and not state.packed.terms
    return is_ready and budget.work >= _LEAST_ROUNDS * pruning_work(state.packed)


def solve_core(costs: ReducedCosts, best: np.ndarray, budget: Budget, negligible: float) -> ExactResult:
    """``best`` is a feasible labeling. A ``negligible`` gap may be left."""
    core = _Core(_spread(costs), best, negligible)
    bounds, energy = [core.bound], costs.packed.energy(best)
    while not budget.is_used_up and (fresh := core.conflicts()).any():
        fresh = _widened(costs.packed, fresh, (len(bounds) - 1) // 2) & ~core.inside
        if (core.inside | fresh).mean() > _LARGEST_SHARE:
            break
        budget.spend(pruning_work(costs.packed))
        core.grow(fresh, budget)
        bounds.append(max(core.bound, bounds[-1]))
        energy = min(energy, costs.packed.energy(core.labels))
        gain = bounds[-1] - bounds[-1 - _WINDOW] if len(bounds) > _WINDOW else np.inf
        if not negligible < energy - bounds[-1] <= gain / _LEAST_GAIN:
            break
    return ExactResult(core.labels, bounds[-1], core.proof, False)


def _spread(costs: ReducedCosts) -> ReducedCosts:
    """A sweep leaves ties in most terms. Diffusion gives each a share of what decides its variables."""
    sweep = GeneralSweep(Start(costs.packed, costs.multipliers), "diffusion", costs.threads)
    sweep.iterate(_N_DIFFUSIONS)
    return ReducedCosts(costs.packed, sweep.multipliers(), costs.threads)


def _variables_of(packed: Packed, factors: np.ndarray) -> np.ndarray:
    marked = np.zeros(packed.n_variables, bool)
    marked[packed.graph.slot_variable[factors[packed.graph.slot_factor]]] = True
    return marked


def _widened(packed: Packed, marked: np.ndarray, n_rings: int) -> np.ndarray:
    for _ in range(n_rings):
        marked = marked | _variables_of(packed, ~factors_within(packed, ~marked))
    return marked


class _Core:
    def __init__(self, costs: ReducedCosts, best: np.ndarray, negligible: float) -> None:
        self.costs, self._best, self._negligible = costs, best, negligible
        self.inside = np.zeros(len(best), bool)
        self.gains = np.zeros(len(best))  # each component's, at one of its variables
        self.proof: Proof = "elimination"
        first = costs.packed.graph.label_start[:-1]
        cheapest = np.flatnonzero(costs.of_nodes == 0)
        is_tied = costs.of_nodes[first + best] <= negligible / len(best)
        self.labels = np.where(is_tied, best, cheapest[np.searchsorted(cheapest, first)] - first).astype(
            np.int32
        )

    @property
    def bound(self) -> float:
        return float(self.costs.minima.sum() + self.gains.sum())

    def conflicts(self) -> np.ndarray:
        """The variables outside the core that are in a term which ``labels`` do not minimise."""
        packed = self.costs.packed
        paid = self.costs.paid_by(self.labels)
        paid[np.concatenate([self.inside, factors_within(packed, self.inside)])] = 0.0
        amounts = np.sort(paid[paid > 0])
        is_dear = paid >= amounts[amounts.cumsum() > self._negligible].min(initial=np.inf)
        marked = is_dear[: packed.n_variables] | _variables_of(packed, is_dear[packed.n_variables :])
        return marked & ~self.inside

    def grow(self, fresh: np.ndarray, budget: Budget) -> None:
        """Add variables, and solve the components that they fall in."""
        packed, graph = self.costs.packed, self.costs.packed.graph
        self.inside |= fresh
        component = components_of(packed, self.inside).of_variables
        is_open = np.isin(component, component[fresh])
        border = is_open[graph.slot_variable] & ~factors_within(packed, is_open)[graph.slot_factor]
        self.costs = self.costs.drawn_from(np.flatnonzero(border))
        part = induced(self.costs, is_open)
        components, own, best = components_of(part.packed), self.labels[is_open], self._best[is_open]
        own_costs, best_costs = (components.totals(part.paid_by(labels)) for labels in (own, best))
        start = np.where((own_costs <= best_costs)[components.of_variables], own, best)
        found = solve_components(part, start, budget)
        found_costs = components.totals(part.paid_by(found.labels))
        # Changing labels for no gain would only make new conflicts.
        is_better = found_costs < own_costs - self._negligible / len(self.labels)
        self.labels[is_open] = np.where(is_better[components.of_variables], found.labels, own)
        gains = np.zeros(len(own))
        leaders = np.unique(components.of_variables, return_index=True)[1]
        gains[leaders] = np.maximum(found_costs - np.bincount(components.of_variables, found.gaps), 0.0)
        self.gains[is_open] = gains
        self.proof = "milp" if found.proof == "milp" else self.proof
