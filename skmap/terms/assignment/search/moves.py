"""Moves whose work does not grow with the problem: regrow a region, or fuse in another matching.

They are local, greedy forms of the two steps in Hutschenreiter et al., "Fusion Moves for Graph Matching".
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.terms.assignment.search.state import ABSENT, Links, State, draw, holder_of, relabel

_LARGEST_REGION_BITS = 7  # a region's size is drawn on a log scale, since small ones are cheap to try
_EVICTIONS_PER_MOVE = 8  # a chain of evictions can cycle, so a move gives up after these
_PATIENCE = 32
_MOST_VISITS = 2  # a variable that was switched this often seeds no more parts


class Region(NamedTuple):
    """The variables that a move touches. All arrays are int32, with an entry per variable."""

    members: np.ndarray
    saved: np.ndarray  # a member's label before the move; `ABSENT` for all others
    waiting: np.ndarray  # scratch, such as a stack of absent variables

    @classmethod
    def empty(cls, n_variables: int) -> "Region":
        return cls(*np.full((3, n_variables), ABSENT, np.int32))


@lean_kernel
def regrow_regions(links: Links, state: State, region: Region, hints: np.ndarray, n_changes: int) -> None:
    """Relabel random regions greedily until about ``n_changes`` labels were set.

    A move is undone if it raises the energy. ``hints`` are costs per label that suggest where to start.
    """
    while n_changes > 0:
        seed = draw(state, len(state.labels))
        label = _promising_label(links, state, hints, seed)
        size = _gather_around(links, state, region, seed, label)
        change, size = _regrow(links, state, region, size, label)
        if change < links.cap:
            change += _descend(links, state, region, size)
        _close(links, state, region, size if change <= links.noise else 0, size)
        n_changes -= 4 * size


@inline
def _promising_label(links: Links, state: State, hints: np.ndarray, variable: int) -> int:
    """The best of a few random labels, other than the present one if possible."""
    first, count = links.label_start[variable], links.label_start[variable + 1] - links.label_start[variable]
    costs = hints if draw(state, 2) else state.field
    best = draw(state, count)
    for _ in range(draw(state, count)):
        label = draw(state, count)
        is_better = costs[first + label] < costs[first + best] or best == state.labels[variable]
        if is_better and label != state.labels[variable]:
            best = label
    return best


@inline
def _enlist(state: State, region: Region, size: int, variable: int) -> int:
    """Make a variable a member, unless it is one; return the number of members."""
    if variable == ABSENT or region.saved[variable] != ABSENT:
        return size
    region.members[size], region.saved[variable] = variable, state.labels[variable]
    return size + 1


@inline
def _gather_around(links: Links, state: State, region: Region, seed: int, label: int) -> int:
    """Grow a region of random size along links, and now and then to a rival for some target."""
    scale = 1 << draw(state, _LARGEST_REGION_BITS)
    wanted, size = min(scale + draw(state, scale), len(state.labels)), _enlist(state, region, 0, seed)
    rivalry = draw(state, 4)
    for _ in range(8 * wanted):
        if size >= wanted:
            break
        member = region.members[draw(state, size)]
        first, degree = links.label_start[member], links.start[member + 1] - links.start[member]
        if degree and draw(state, 6) >= rivalry:
            other = as_index(links.neighbour[links.start[member] + draw(state, degree)])
        else:
            other = holder_of(links, state, first + draw(state, links.label_start[member + 1] - first))
        size = _enlist(state, region, size, other)
    return _enlist(state, region, size, holder_of(links, state, links.label_start[seed] + label))


@inline
def _regrow(links: Links, state: State, region: Region, size: int, label: int) -> tuple[float, int]:
    """Take the members out; give the first ``label``, and each other its best. Return change and size."""
    change, n_waiting, n_evictions = 0.0, size, 0
    for index in range(size):
        region.waiting[size - 1 - index] = region.members[index]
        change += relabel(links, state, as_index(region.members[index]), as_index(ABSENT))
    # A member may take a target from outside the region now and then, which lets whole chains shift.
    n_bold = draw(state, 2) * draw(state, size + _EVICTIONS_PER_MOVE)
    while n_waiting:
        n_waiting -= 1
        variable = as_index(region.waiting[n_waiting])
        first = links.label_start[variable]
        if label == ABSENT:
            label = best_label(links, state, region, variable, n_bold - n_evictions)
        if label == ABSENT:
            if n_evictions >= n_bold + _EVICTIONS_PER_MOVE:
                return np.inf, size
            label = draw(state, links.label_start[variable + 1] - first)
        rival = holder_of(links, state, first + label)
        if rival != ABSENT:
            size = _enlist(state, region, size, rival)
            change += relabel(links, state, rival, as_index(ABSENT))
            region.waiting[n_waiting] = rival
            n_waiting, n_evictions = n_waiting + 1, n_evictions + 1
        change += relabel(links, state, variable, label)
        label = ABSENT
    return change, size


@lean_kernel
def best_label(links: Links, state: State, region: Region, variable: int, evictions_left: int) -> int:
    """The cheapest label whose target no other variable holds, or only one that may be evicted."""
    first, best, least = links.label_start[variable], ABSENT, np.inf
    for position in range(first, links.label_start[variable + 1]):
        if state.field[position] < least:
            holder = holder_of(links, state, position)
            if (
                holder == ABSENT
                or holder == variable
                or (evictions_left > 0 and region.saved[holder] == ABSENT)
            ):
                best, least = position - first, state.field[position]
    return best


@inline
def _descend(links: Links, state: State, region: Region, size: int) -> float:
    """Let each member reconsider, now that all are back."""
    change = 0.0
    for index in range(size):
        variable = as_index(region.members[index])
        change += relabel(links, state, variable, best_label(links, state, region, variable, as_index(0)))
    return change


@inline
def _close(links: Links, state: State, region: Region, n_kept: int, size: int) -> None:
    """Give all but the first ``n_kept`` members their old labels back, and empty the region."""
    for index in range(size):
        variable = as_index(region.members[index])
        if index >= n_kept:
            relabel(links, state, variable, as_index(region.saved[variable]))
        region.saved[variable] = ABSENT


@lean_kernel
def fuse(links: Links, state: State, region: Region, proposal: np.ndarray, seeds: np.ndarray) -> int:
    """Take over the parts of the matching ``proposal`` that lower the energy.

    From each seed, the variables in which the two differ switch over one linked chain after another,
    and the switches are kept up to the point where the energy was least. Returns how many were tried.
    """
    n_switches, n_visits = 0, region.waiting
    for variable in range(len(n_visits)):
        n_visits[variable] = 0
    for index in range(len(seeds)):
        if n_visits[seeds[index]] >= _MOST_VISITS:
            continue
        size, change = _switch_chain(links, state, region, proposal, as_index(0), seeds[index])
        n_kept, least = (size, change) if change < -links.noise else (0, -links.noise)
        head = 0
        # A part that has long stopped gaining is given up, so that the work stays linear.
        while head < size < n_kept + _PATIENCE:
            member = region.members[head]
            head += 1
            for link in range(links.start[member], links.start[member + 1]):
                neighbour = as_index(links.neighbour[link])
                if state.labels[neighbour] != proposal[neighbour]:
                    size, added = _switch_chain(links, state, region, proposal, size, neighbour)
                    change += added
                    if change < least:
                        n_kept, least = size, change
        _close(links, state, region, n_kept, size)
        n_switches += size
        for at in range(size):
            n_visits[region.members[at]] += 1
    return n_switches


@lean_kernel
def _switch_chain(
    links: Links, state: State, region: Region, proposal: np.ndarray, size: int, variable: int
) -> tuple[int, float]:
    """Give a variable its proposed label, then the one that it displaces, and so on."""
    change = 0.0
    while variable != ABSENT and state.labels[variable] != proposal[variable]:
        label = as_index(proposal[variable])
        displaced = holder_of(links, state, links.label_start[variable] + label)
        size = _enlist(state, region, size, variable)
        change += relabel(links, state, variable, label)
        variable = displaced
    return size, change
