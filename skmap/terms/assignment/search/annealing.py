"""Simulated annealing on matchings."""

import numpy as np

from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.randomness import draw_exponential
from skmap.terms.assignment.search.moves import Region, best_label
from skmap.terms.assignment.search.state import ABSENT, Links, State, draw, holder_of, relabel


@lean_kernel
def anneal(links: Links, state: State, region: Region, n_sweeps: int, temperature: float) -> tuple[int, int]:
    """Cool to 0. Returns how many moves were tried, and how many were made uphill."""
    n_tried, n_uphill = 0, 0
    for sweep in range(n_sweeps):
        heat = temperature * (1 - (sweep + 1) / n_sweeps)
        for variable in range(len(state.labels)):
            allowance = links.noise + heat * draw_exponential(state.random)
            label = _affordable_label(links, state, variable, allowance)
            if label != ABSENT:
                n_tried += 1
                n_uphill += _try_label(links, state, region, variable, label, allowance) > links.noise
    return n_tried, n_uphill


@inline
def _affordable_label(links: Links, state: State, variable: int, allowance: float) -> int:
    """Some other label that costs this variable at most ``allowance`` more, or `ABSENT`."""
    first, own = links.label_start[variable], state.labels[variable]
    count = links.label_start[variable + 1] - first
    limit, label = state.field[first + own] + allowance, draw(state, count)
    for _ in range(count):
        label = 0 if label + 1 == count else label + 1
        if state.field[np.uint64(first + label)] < limit and label != own:
            return label
    return ABSENT


@inline
def _try_label(
    links: Links, state: State, region: Region, variable: int, label: int, allowance: float
) -> float:
    """Take the label, if whoever it displaces finds a free one within ``allowance``. Returns the change."""
    position, old = links.label_start[variable] + label, as_index(state.labels[variable])
    rival = holder_of(links, state, position)
    change = relabel(links, state, variable, label)
    if rival == ABSENT:
        return change
    refuge, first = best_label(links, state, region, rival, as_index(0)), links.label_start[rival]
    if refuge != ABSENT:
        change += state.field[first + refuge] - state.field[first + state.labels[rival]]
        if change <= allowance:
            relabel(links, state, rival, refuge)
            return change
    relabel(links, state, variable, old)
    state.holder[links.targets[position]] = rival
    return 0.0
