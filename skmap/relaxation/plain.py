"""Energies, arc consistency and the dual objective once more, in NumPy and without the solvers' kernels."""

from collections.abc import Iterator

import numpy as np

from skmap.kernels.graph import LINEAR, TABLE, Graph
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed
from skmap.model.term import Term

_CHUNK_ENTRIES = 200_000  # so that a stack of tables stays in the cache
# Each multiplier is rounded against the bound by this share, so that huge ones cannot lift it.
_ROUNDING = 2 * np.finfo(float).eps


def tables_of(graph: Graph) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """All factors, in stacks of one shape: their slots, and their costs with the factor on the last axis."""
    orders = np.diff(graph.scope_start)
    for order in np.unique(orders):
        factors = np.flatnonzero(orders == order)
        slots = graph.scope_start[factors] + np.arange(order)[:, None]
        traits = np.vstack([graph.n_labels[graph.slot_variable[slots]], graph.kind[graph.form[factors]]])
        ranking = np.lexsort(traits)
        for alike in np.split(ranking, np.flatnonzero(np.diff(traits[:, ranking]).any(axis=0)) + 1):
            *shape, kind = traits[:, alike[0]].tolist()
            length = max(_CHUNK_ENTRIES // int(np.prod(shape)), 1)
            for part in np.split(alike, range(length, len(alike), length)):
                forms = graph.form[factors[part]]
                yield slots[:, part], graph.weight[factors[part]] * _unweighted(graph, forms, kind, shape)


def _unweighted(graph: Graph, forms: np.ndarray, kind: int, shape: list[int]) -> np.ndarray:
    if kind == TABLE:
        return graph.tables[np.arange(np.prod(shape)).reshape(*shape, 1) + graph.table_start[forms]]
    distance = np.abs(np.subtract.outer(np.arange(shape[0]), np.arange(shape[1])))[..., None]
    return np.minimum(distance if kind == LINEAR else distance**2, graph.truncation[forms])


def along(axis: int, starts: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The positions ``starts + label``, shaped to match the labels on one axis of stacked costs."""
    shape = [size if other == axis else 1 for other, size in enumerate(costs.shape)]
    return np.arange(costs.shape[axis]).reshape(shape) + starts


def costs_at(graph: Graph, labels: np.ndarray) -> np.ndarray:
    """What each variable and each factor charges for a labeling."""
    charges = [graph.unaries[graph.label_start[:-1] + labels]]
    for slots, costs in tables_of(graph):
        charges.append(costs[(*labels[graph.slot_variable[slots]], np.arange(slots.shape[1]))])
    return np.concatenate(charges)


def cost_range(packed: Packed) -> tuple[float, float, bool]:
    """The sums of all terms' least and largest finite costs, and whether all costs are whole."""
    graph, ranges = packed.graph, [term.cost_range(packed) for term in packed.terms]
    finite = np.where(graph.unaries < np.inf, graph.unaries, np.nan)
    low = np.nansum(np.fmin.reduceat(finite, graph.label_start[:-1])) + sum(r.floor for r in ranges)
    high = np.nansum(np.fmax.reduceat(finite, graph.label_start[:-1])) + sum(r.floor + r.span for r in ranges)
    is_whole = all(r.integral for r in ranges) and (graph.unaries == np.floor(graph.unaries)).all()
    for slots, costs in tables_of(graph):
        finite = np.where(costs < np.inf, costs, np.nan).reshape(-1, slots.shape[1])
        low, high = low + np.nansum(np.fmin.reduce(finite)), high + np.nansum(np.fmax.reduce(finite))
        is_whole = is_whole and (costs == np.floor(costs)).all()
    return float(low), float(high), bool(is_whole)


def arc_consistent(graph: Graph) -> Graph:
    """Give the unary ``inf`` to each label that some factor allows with no live labels of the others."""
    if not np.isinf(graph.tables).any():
        return graph
    stacks = [(slots, costs < np.inf) for slots, costs in tables_of(graph) if np.isinf(costs).any()]
    live, is_fresh = graph.unaries < np.inf, np.ones(len(graph.n_labels), bool)
    while is_fresh.any():
        before = live.copy()
        for slots, allowed in stacks:
            touched = is_fresh[graph.slot_variable[slots]].any(axis=0)
            if touched.any():
                _drop_unsupported(
                    graph.label_start[graph.slot_variable[slots[:, touched]]], allowed[..., touched], live
                )
        is_fresh = np.logical_or.reduceat(live != before, graph.label_start[:-1])
    return graph._replace(unaries=np.where(live, graph.unaries, np.inf))


def _drop_unsupported(label_starts: np.ndarray, allowed: np.ndarray, live: np.ndarray) -> None:
    places = [along(axis, starts, allowed) for axis, starts in enumerate(label_starts)]
    for place in places:
        allowed = allowed & live[place]
    for axis, place in enumerate(places):
        others = tuple(other for other in range(len(places)) if other != axis)
        live[place[~allowed.any(axis=others, keepdims=True)]] = False


def dual_objective(packed: Packed, multipliers: np.ndarray, trusted: list[Term]) -> float:
    """The sum of all variables', factors' and global terms' least costs, once the multipliers have moved.

    A term without a plain minimum is asked for its oracle's, and appended to ``trusted``.
    """
    graph, sizes = packed.graph, np.diff(packed.graph.slot_start)
    shift = graph.label_start[graph.slot_variable] - graph.slot_start[:-1]
    label_of = np.arange(len(multipliers)) + np.repeat(shift, sizes)
    margin = _ROUNDING * np.abs(multipliers)
    node_costs = graph.unaries + np.bincount(label_of, multipliers - margin, len(graph.unaries))
    total = float(np.minimum.reduceat(node_costs, graph.label_start[:-1]).sum())
    if total == np.inf:
        return total
    taken = np.where(graph.unaries[label_of] < np.inf, -multipliers - margin, np.inf)
    for slots, costs in tables_of(graph):
        for axis, own in enumerate(slots):
            costs += taken[along(axis, graph.slot_start[own], costs)]
        total += float(costs.reshape(-1, slots.shape[1]).min(axis=0).sum())
    for term, own_slots in zip(packed.terms, packed.term_slots, strict=True):
        rows = [taken[graph.slot_start[slot] : graph.slot_start[slot + 1]] for slot in own_slots]
        if (minimum := term.plain_minimum(rows)) is None:
            minimum = term.subproblems(packed).minimum(taken[packed.multiplier_range(own_slots)], Threads())
            trusted.append(term)
        total += minimum
    return total
