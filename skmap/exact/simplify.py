"""Shrinks a model without global terms, and keeps its optimum and the best labeling known."""

from dataclasses import replace

import numpy as np

from skmap.exact.budget import Budget, planning_work, pruning_work
from skmap.exact.elimination.exact import eliminate_cheap
from skmap.exact.reduction.components import Components, components_of
from skmap.exact.reduction.dominance import drop_dominated
from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.exact.reduction.restriction import LiveLabels, Reduction
from skmap.model.packing import Packed

# Another pass follows only if this one left no more than this share of the labels.
_WORTHWHILE_SHARE = 0.95
_LARGEST_CHEAP_TABLE = 2**9  # a larger one would slow all later passes by more than its variable did


def may_simplify(packed: Packed, gap: float) -> bool:
    """A quick guess. Only tables of their own make labels dominated; the others must be dead or too dear."""
    graph = packed.graph
    has_own_tables = 2 * len(graph.kind) > packed.n_factors
    usual_label_cost = packed.scale.typical * (2 + 2 * len(graph.slot_variable) / packed.n_variables)
    return has_own_tables or packed.scale.forbids or graph.n_labels.min() == 1 or gap < usual_label_cost


def affordable(costs: ReducedCosts, gap: np.ndarray | float) -> np.ndarray:
    """The labels that a labeling can use if it lies at most ``gap`` above the bound."""
    reduced = costs.of_labels()
    return (reduced <= gap * (1 + 1e-9)) & (reduced < np.inf)


def simplify(
    reduction: Reduction, budget: Budget, most_entries: float, allowed: np.ndarray | None = None
) -> Reduction:
    """Drop labels for as long as that pays. No model with more than ``most_entries`` is written.

    ``allowed`` marks labels among which an optimum is known to lie.
    """
    while not reduction.is_settled and not budget.clock.expired():
        packed, labels = reduction.packed, reduction.labels.copy()
        budget.spend(pruning_work(packed))
        components, graph = components_of(packed), packed.graph
        gaps = components.totals(reduction.costs.paid_by(labels))[components.of_variables]
        live = affordable(reduction.costs, np.repeat(gaps, graph.n_labels))
        live &= np.repeat(gaps > 0, graph.n_labels) & (True if allowed is None else allowed)
        live[graph.label_start[:-1] + labels] = True
        drop_dominated(packed, live, labels)
        if live.mean() > _WORTHWHILE_SHARE and graph.n_labels.min() > 1:
            live = _solve_thin_components(packed, components, labels, budget)
        reduction, kept = replace(reduction, labels=labels), LiveLabels(packed, live)
        if (live.all() and graph.n_labels.min() > 1) or kept.table_sizes.sum() > most_entries:
            break
        reduction, allowed = reduction.restricted(kept), None
    return reduction


def _solve_thin_components(
    packed: Packed, components: Components, labels: np.ndarray, budget: Budget
) -> np.ndarray:
    """Improve ``labels`` by elimination. Returns the labels that stay: one where it solved a component."""
    if components.size == 1 and planning_work(packed) > budget.work / 16:
        return np.ones(len(packed.graph.unaries), bool)
    budget.spend(planning_work(packed))
    component, most_entries = (
        components.of_variables,
        budget.entries(pruning_work(packed) + planning_work(packed)),
    )
    elimination = eliminate_cheap(packed, _LARGEST_CHEAP_TABLE, max_entries=most_entries)
    labels[:] = elimination.extend(labels[elimination.kept])
    live = np.repeat(np.isin(component, component[elimination.kept]), packed.graph.n_labels)
    live[packed.graph.label_start[:-1] + labels] = True
    return live
