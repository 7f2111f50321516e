"""Tabu search over swaps, for problems in which most nodes are linked and could trade targets.

The tabu rule is that of Taillard, "Robust taboo search for the quadratic assignment problem".
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.terms.assignment.search.state import ABSENT, Links, State, draw, holder_of, relabel

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment


class Swaps(NamedTuple):
    """Look-up tables and memory of the tabu search. A *position* is a label's place in the field."""

    position: np.ndarray  # int32, by variable and target + 1; `ABSENT` where that is no candidate
    overlap: np.ndarray  # float64, by a variable and an earlier one: what the field misses of their swap
    column: np.ndarray  # int32, per variable: its target + 1
    paid: np.ndarray  # float64, per variable: the field at its label
    banned_until: np.ndarray  # int64, per position
    best: np.ndarray  # int32: the best labels of the run
    has_spare: bool  # whether a variable can ever move alone


def swaps_of(term: Assignment) -> Swaps:
    n_variables = len(term.variables)
    position = np.full((n_variables, term.n_targets + 1), ABSENT, np.int32)
    position[term.owners, term.targets + 1] = np.arange(len(term.targets))
    return Swaps(
        position=position,
        overlap=np.zeros((n_variables, n_variables)),
        column=np.zeros(n_variables, np.int32),
        paid=np.zeros(n_variables),
        banned_until=np.zeros(len(term.targets), np.int64),
        best=np.zeros(n_variables, np.int32),
        has_spare=not term.takes_all,
    )


@lean_kernel
def search_swaps(links: Links, state: State, swaps: Swaps, n_moves: int, tenure: int) -> None:
    """Make the best move that is not tabu, again and again, and leave the best labels in ``swaps.best``."""
    n_variables = len(state.labels)
    for position in range(len(swaps.banned_until)):
        swaps.banned_until[position] = 0
    for variable in range(n_variables):
        swaps.best[variable] = state.labels[variable]
        swaps.column[variable] = links.targets[links.label_start[variable] + state.labels[variable]] + 1
    for variable in range(n_variables):
        _update_overlaps(links, state, swaps, variable)
    above_best = 0.0
    for now in range(n_moves):
        variable, position = _best_move(links, state, swaps, now, -above_best - links.noise)
        if variable == ABSENT:
            continue
        partner, vacated = holder_of(links, state, position), swaps.column[variable]
        above_best += _move(links, state, swaps, variable, position, now + 2 + draw(state, tenure))
        if partner != ABSENT:
            position = as_index(swaps.position[partner, vacated])
            above_best += _move(links, state, swaps, partner, position, now + 2 + draw(state, tenure))
        if above_best < -links.noise:
            above_best = 0.0
            for member in range(n_variables):
                swaps.best[member] = state.labels[member]


@inline
def _best_move(links: Links, state: State, swaps: Swaps, now: int, record: float) -> tuple[int, int]:
    """A variable and its new position. A change in energy below ``record`` is never tabu."""
    n_variables, field, banned_until = len(state.labels), state.field, swaps.banned_until
    mover, goal, least = ABSENT, ABSENT, np.inf
    for variable in range(n_variables):
        swaps.paid[variable] = field[links.label_start[variable] + state.labels[variable]]
    for variable in range(n_variables):
        paid, column = swaps.paid[variable], np.uint64(swaps.column[variable])
        # Unsigned indices spare the hot loop numba's test for negative ones.
        for partner in range(np.uint64(variable)):
            there, back = (
                swaps.position[variable, np.uint64(swaps.column[partner])],
                swaps.position[partner, column],
            )
            if there == ABSENT or back == ABSENT:
                continue
            change = field[np.uint64(there)] + field[np.uint64(back)] - paid - swaps.paid[partner]
            change += swaps.overlap[variable, partner]
            if change < least and (change < record or min(banned_until[there], banned_until[back]) <= now):
                if swaps.column[partner]:
                    mover, goal, least = variable, as_index(there), change
                elif column:
                    mover, goal, least = as_index(partner), as_index(back), change
        first = links.label_start[variable]
        for position in range(first, links.label_start[variable + 1] if swaps.has_spare else first):
            change = field[position] - paid
            is_allowed = change < least and (change < record or banned_until[position] <= now)
            if is_allowed and position != first + state.labels[variable]:
                if holder_of(links, state, position) == ABSENT:
                    mover, goal, least = variable, position, change
    return mover, goal


@lean_kernel
def _move(links: Links, state: State, swaps: Swaps, variable: int, position: int, until: int) -> float:
    first = links.label_start[variable]
    swaps.banned_until[first + state.labels[variable]] = until
    swaps.column[variable] = links.targets[position] + 1
    change = relabel(links, state, variable, position - first)
    _update_overlaps(links, state, swaps, variable)
    return change


@lean_kernel
def _update_overlaps(links: Links, state: State, swaps: Swaps, variable: int) -> None:
    """The field prices each half of a swap as if the other variable stayed: note the difference."""
    first, own = links.label_start[variable], state.labels[variable]
    for link in range(links.start[variable], links.start[variable + 1]):
        partner = links.neighbour[link]
        there, back = (
            swaps.position[variable, swaps.column[partner]],
            swaps.position[partner, swaps.column[variable]],
        )
        if there == ABSENT or back == ABSENT:
            continue
        count = links.label_start[partner + 1] - links.label_start[partner]
        old_row, new_row = links.table[link] + own * count, links.table[link] + (there - first) * count
        old_column, new_column = state.labels[partner], back - links.label_start[partner]
        overlap = _cost(links, link, new_row + new_column) - _cost(links, link, new_row + old_column)
        overlap += _cost(links, link, old_row + old_column) - _cost(links, link, old_row + new_column)
        swaps.overlap[max(variable, partner), min(variable, partner)] = overlap


@inline
def _cost(links: Links, link: int, entry: int) -> float:
    return min(links.weight[link] * links.tables[np.uint64(entry)], links.cap)
