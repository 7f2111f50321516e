"""The independent parts of a model."""

from typing import NamedTuple

import numpy as np

from skmap.exact.reduction.reduced_costs import ReducedCosts
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.union_find import components
from skmap.model.blocks import Unaries
from skmap.model.packing import Packed, pack


class Components(NamedTuple):
    """The component of each variable and of each factor. ``size`` stands for those that are in none."""

    size: int
    of_variables: np.ndarray
    of_factors: np.ndarray

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Add up values that are given for each variable, then for each factor."""
        owners = np.concatenate([self.of_variables, self.of_factors])
        return np.bincount(owners, values, self.size + 1)[:-1]


def factors_within(packed: Packed, inside: np.ndarray) -> np.ndarray:
    """Whether all of a factor's variables are ``inside``."""
    graph = packed.graph
    within = np.ones(packed.n_factors, bool)
    within[graph.slot_factor[~inside[graph.slot_variable[: len(graph.slot_factor)]]]] = False
    return within


def components_of(packed: Packed, inside: np.ndarray | None = None) -> Components:
    """The components of a model without global terms, or of the variables ``inside`` and their factors."""
    graph = packed.graph
    inside = np.ones(packed.n_variables, bool) if inside is None else inside
    within, leaders = factors_within(packed, inside), graph.slot_variable[graph.scope_start[:-1]]
    slots, number = np.flatnonzero(within[graph.slot_factor]), np.cumsum(inside) - 1
    ends = number[graph.slot_variable[slots]], number[leaders[graph.slot_factor[slots]]]
    found = components(np.column_stack(ends), int(inside.sum()))
    size = int(found.max(initial=-1)) + 1
    of_variables = np.full(packed.n_variables, size)
    of_variables[inside] = found
    return Components(size, of_variables, np.where(within, of_variables[leaders], size))


def induced(costs: ReducedCosts, inside: np.ndarray) -> ReducedCosts:
    """The variables ``inside`` and the factors among them, with the same reduced costs as before."""
    packed, graph = costs.packed, costs.packed.graph
    within = factors_within(packed, inside)
    factors = packed.factors().take(np.flatnonzero(within))
    factors = factors._replace(variables=(np.cumsum(inside, dtype=np.int32) - 1)[factors.variables])
    n_labels = graph.n_labels[inside]
    unaries = graph.unaries[concatenated_ranges(graph.label_start[:-1][inside], n_labels)]
    is_inner = within[graph.slot_factor]
    border = np.flatnonzero(~is_inner & inside[graph.slot_variable])
    owners = graph.slot_variable[border]
    places = concatenated_ranges(starts_of(graph.n_labels * inside)[owners], graph.n_labels[owners])
    unaries = unaries + np.bincount(places, _multipliers_at(costs, border), len(unaries))
    part = pack(n_labels, [Unaries(None, unaries)], [factors])
    inner = _multipliers_at(costs, np.flatnonzero(is_inner))
    return ReducedCosts(part, handed_on(inner, factors.arity, factors.variables, part), costs.threads)


def _multipliers_at(costs: ReducedCosts, slots: np.ndarray) -> np.ndarray:
    start = costs.packed.graph.slot_start
    return costs.multipliers[concatenated_ranges(start[slots], start[slots + 1] - start[slots])]


def handed_on(multipliers: np.ndarray, arity: np.ndarray, scopes: np.ndarray, packed: Packed) -> np.ndarray:
    """Lay out the multipliers of factors as `pack` did the factors: edges first, parallel ones merged."""
    graph = packed.graph
    if np.array_equal(scopes, graph.slot_variable) and np.array_equal(arity, np.diff(graph.scope_start)):
        return multipliers
    in_edge = np.repeat(arity == 2, arity)
    given, kept = _directed_keys(scopes[in_edge].reshape(-1, 2)), _directed_keys(packed.edges)
    order, slots = np.argsort(kept, kind="stable"), np.empty(len(scopes), np.int64)
    slots[in_edge] = order[np.searchsorted(kept, given, sorter=order)]
    slots[~in_edge] = np.arange(2 * graph.n_edges, graph.scope_start[-1])
    places = concatenated_ranges(graph.slot_start[slots], graph.n_labels[scopes])
    return np.bincount(places, multipliers, packed.n_multipliers)


def _directed_keys(edges: np.ndarray) -> np.ndarray:
    """A number for each slot of an edge, from its own variable and the other end."""
    return (edges.astype(np.int64) << 32 | edges[:, ::-1]).ravel()
