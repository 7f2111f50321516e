"""Local search on the true energy, for matchings with terms that the compiled moves do not see."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skmap.model.packing import Packed
from skmap.search.base import Resources
from skmap.terms.assignment import UNMATCHED

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

_TRIAL_WORK = 150_000  # the Python code of one trial
_TRIALS_PER_LABEL, _MOST_KICKS = 3, 4
_PATIENT_TRIALS_PER_LABEL = 100.0


def wandering_patience(packed: Packed, term: Assignment) -> float:
    """The work after which `wander` has had a fair chance; 0 if the compiled moves see every term."""
    has_other_terms = len(packed.terms) > 1 or packed.n_factors > packed.graph.n_edges
    return has_other_terms * _PATIENT_TRIALS_PER_LABEL * _TRIAL_WORK * len(term.targets)


def wander(resources: Resources, term: Assignment, labels: np.ndarray, work: float) -> float:
    """Make a few random moves, then all that do not raise the energy. Returns the work."""
    rng, incumbent = resources.rng, resources.incumbent
    trial_work = _TRIAL_WORK * len(resources.packed.terms) + 30 * resources.packed.n_factors
    n_trials = int(np.clip(work / trial_work, 8 * _MOST_KICKS, _TRIALS_PER_LABEL * len(term.targets) + 8))
    positions, owners = rng.integers(len(term.targets), size=n_trials), term.owners
    energy, n_kicks = incumbent.energy, rng.integers(_MOST_KICKS)
    for trial, position in enumerate(positions):
        moved = _with_match(term, labels, owners[position], position)
        if moved is not None and not resources.clock.expired():
            new_energy = incumbent.offer(moved)
            if new_energy <= energy or trial < n_kicks:
                labels, energy = moved, new_energy
    return n_trials * trial_work


def _with_match(term: Assignment, labels: np.ndarray, variable: int, position: int) -> np.ndarray | None:
    """The variable takes this label. Whoever had its target swaps, or else goes unmatched, if it can."""
    taken, moved = term.taken(labels), labels.copy()
    moved[variable] = position - term.label_start[variable]
    if term.targets[position] in (UNMATCHED, taken[variable]) or term.targets[position] not in taken:
        return moved
    rival = np.argmax(taken == term.targets[position])
    choices = term.targets[term.label_start[rival] : term.label_start[rival + 1]]
    open_labels = np.flatnonzero((choices == taken[variable]) | (choices == UNMATCHED))
    if not len(open_labels):
        return None
    moved[rival] = open_labels[0]
    return moved
