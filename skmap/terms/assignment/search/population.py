"""A few good matchings whose offspring are where the tabu search starts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skmap.terms.assignment.oracle import LinearAssignment

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

_SIZE = 10  # small, so that offspring begin early in a short fit
# The population starts afresh after this many offspring in a row were no better than its best.
_PATIENCE = 60


class Population:
    def __init__(self, term: Assignment, is_live: np.ndarray, rng: np.random.Generator) -> None:
        self._first_labels, self._rng = term.label_start[:-1], rng
        self._assign = LinearAssignment(term)
        self._penalty = np.where(is_live, 0.0, 4.0 * len(term.variables))
        self._members: list[np.ndarray] = []
        self._energies: list[float] = []
        self._n_barren = 0

    def offspring(self) -> np.ndarray | None:
        """A matching that takes most labels from two members; a random one while there are too few."""
        costs = self._penalty + self._rng.random(len(self._penalty))
        if len(self._members) == _SIZE:
            parents = np.array([self._members[at] for at in self._rng.choice(_SIZE, 2, replace=False)])
            inherited = parents[self._rng.integers(2, size=parents.shape[1]), np.arange(parents.shape[1])]
            # The longer nothing is gained, the more labels are left to chance.
            kept = self._rng.random(len(inherited)) > 0.1 + 0.4 * self._n_barren / _PATIENCE
            costs[(self._first_labels + inherited)[kept]] -= 2.0
        return self._assign(costs)

    def add(self, labels: np.ndarray, energy: float) -> None:
        """Let ``labels`` replace the worst member, unless that is better or they are known."""
        self._n_barren = 0 if energy < min(self._energies, default=np.inf) else self._n_barren + 1
        if self._n_barren > _PATIENCE:
            self._members, self._energies, self._n_barren = [], [], 0
        if energy in self._energies:
            return
        self._members.append(labels.copy())
        self._energies.append(energy)
        if len(self._members) > _SIZE:
            worst = int(np.argmax(self._energies))
            del self._members[worst], self._energies[worst]
