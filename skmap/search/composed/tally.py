"""The counters of all terms of a model, indexed for the moves."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import group_by, starts_of
from skmap.kernels.keys import number_keys
from skmap.model.counters import Counters
from skmap.model.packing import Packed
from skmap.search.count_costs import CountCosts


class Tally(NamedTuple):
    costs: CountCosts  # from 0, and at most the ceiling
    item_start: np.ndarray  # by a label's position among the unaries
    item_counter: np.ndarray
    item_weight: np.ndarray
    member_start: np.ndarray  # by counter
    members: np.ndarray  # the variables that it counts


def tally_of(packed: Packed, offered: list[Counters | None]) -> Tally:
    """``offered`` has an entry per term."""
    graph, n_counters = packed.graph, 0
    parts = [(*np.zeros((5, 0), np.int64), np.zeros(0))]
    for own, slots in zip(offered, packed.term_slots, strict=True):
        if own is not None:
            items = n_counters + own.counter, packed.slot_labels(slots)[own.column], own.weight
            parts.append((*items, own.least, np.diff(own.cost_start), own.costs))
            n_counters += len(own.least)
    counter, position, weight, least, n_costs, costs = map(np.concatenate, zip(*parts, strict=True))
    counter, position, weight = (column[weight != 0] for column in (counter, position, weight))
    item_start, by_label = group_by(position, len(graph.unaries))
    variable = np.repeat(np.arange(packed.n_variables, dtype=np.int32), graph.n_labels)[position]
    distinct = number_keys(counter << 32 | variable)[1]
    member_start, by_counter = group_by(counter[distinct], n_counters)
    return Tally(
        _levelled(least, n_costs, costs, packed.scale.ceiling),
        item_start,
        counter[by_label].astype(np.int32),
        weight[by_label].astype(np.int64),
        member_start,
        variable[distinct[by_counter]],
    )


def _levelled(least: np.ndarray, n_costs: np.ndarray, costs: np.ndarray, ceiling: float) -> CountCosts:
    """A counter that allows nothing makes every energy ``inf``, so any stand-in will do for its costs."""
    sizes = np.maximum(n_costs, 1)
    padded, start = np.zeros(sizes.sum()), starts_of(sizes)
    padded[np.repeat(n_costs > 0, sizes)] = costs
    low = np.repeat(np.minimum.reduceat(padded, start[:-1]), sizes)
    is_allowed = padded < np.inf
    with np.errstate(over="ignore"):
        padded[is_allowed] = np.minimum(padded[is_allowed] - low[is_allowed], ceiling)
    return CountCosts.of(least, start, np.where(low < np.inf, padded, 0.0))
