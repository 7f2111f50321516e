"""Searches the sets of labels in use. Each move opens a label, closes one, or does both."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from skmap.dual.points import DualPoint
from skmap.kernels.arrays import concatenated_ranges
from skmap.kernels.randomness import log_uniform
from skmap.kernels.work import MODEL_BUILD, PYTHON_STEP, SCATTERED_VISIT, VISIT
from skmap.search.base import Resources, Search
from skmap.search.landscape import landscape_of
from skmap.search.mrf.fusion import fuse_regions
from skmap.search.mrf.repair import Repair
from skmap.search.mrf.trees import PATIENCE, TreeMoves
from skmap.search.rounding import reduced_costs, round_sequentially
from skmap.search.schedule import Schedule
from skmap.terms.label_costs.opening import move_changes, with_best_moves
from skmap.terms.label_costs.within import solve_within

if TYPE_CHECKING:
    from skmap.terms.label_costs.term import LabelCosts

_MOST_MOVES = 30  # of one facility location search, each of which reads all scores
_DESCENT_PASSES = 20  # the most for one descent; later ones change next to nothing


class LabelSetSearch(Search):
    suffices = False  # trees alone do poorly on frustrated tables

    def __init__(self, resources: Resources, term: LabelCosts) -> None:
        super().__init__(resources)
        packed, graph = resources.packed, resources.packed.graph
        self._term, self._index = term, packed.terms.index(term)
        self._positions = concatenated_ranges(
            graph.label_start[term.variables], graph.n_labels[term.variables]
        )
        self._places = term.cost_places(graph.n_labels)
        self._landscape = landscape_of(packed)
        self._costs = np.minimum(term.costs, self._landscape.penalty)
        self._repair = Repair(resources, self._landscape)
        self._pass_work = SCATTERED_VISIT * len(self._places) + PYTHON_STEP
        self._dual: DualPoint
        self._tried: set[tuple[int, int, int]] = set()
        self._balance, self._known_energy = 0.0, np.inf

    def round(self, dual: DualPoint) -> np.ndarray:
        labels, self.round_work = self._round(dual)
        return labels

    def improve(self, candidates: list[np.ndarray], dual: DualPoint, work: float) -> None:
        self._dual, self._balance = dual, min(self._balance, 0.0) + work
        if candidates and self._balance > 0:
            self._balance -= self._take(candidates[-1])
        while (
            self._balance > 0
            and not self.resources.incumbent.is_optimal()
            and not self.resources.clock.expired()
        ):
            self._balance -= self._schedule.step()

    def finish(self, dual: DualPoint, solver_work: float) -> None:
        self.improve([self.round(dual)], dual, self.polish_share * solver_work)

    @cached_property
    def _schedule(self) -> Schedule:
        incumbent = self.resources.incumbent
        return Schedule(
            [self._solve_within, self._exchange_labels, self._round_again], lambda: incumbent.energy
        )

    @cached_property
    def _trees(self) -> tuple[TreeMoves, np.ndarray]:
        """Tree moves, and the unaries that they read."""
        unaries = self._landscape.unaries.copy()
        return TreeMoves(self.resources, self._landscape._replace(unaries=unaries)), unaries

    def _round(self, dual: DualPoint, noise: float = 0.0) -> tuple[np.ndarray, float]:
        """Choose a set of labels by facility location on the reduced costs, and round within it."""
        packed, threads, relaxation = self.resources.packed, self.resources.threads, dual.objective.relaxation
        is_open = self._term.in_use(round_sequentially(*dual, threads))
        size = len(relaxation.graph.unaries)
        charges = np.bincount(
            self._positions, dual.multipliers[relaxation.term_multipliers(self._index)], size
        )
        scores, work = reduced_costs(*dual, threads) - charges, 6 * relaxation.pass_work + 3 * self._pass_work
        costs = self._costs * np.exp(noise * self.resources.rng.standard_normal(len(self._costs)))
        for factor in range(len(self._term.start) - 1):
            own, rows = self._factor_costs(factor), self._rows(scores, factor)
            work += with_best_moves(rows, costs[own], is_open[own], _MOST_MOVES) * (
                VISIT * rows.size + PYTHON_STEP
            )
        labels = round_sequentially(*dual, threads, self._penalties(is_open, size) - charges)
        labels, repair_work = self._repair(labels[: packed.n_variables], dual)
        return labels, work + repair_work

    def _solve_within(self) -> Iterator[float]:
        """Work on the best labeling's set of labels for as long as that stays the same."""
        is_open = self._term.in_use(self._best())
        penalties = self._penalties(is_open, len(self._landscape.unaries))
        steps = solve_within(self.resources, penalties, self._dual)
        yield self._pass_work + MODEL_BUILD
        while (self._term.in_use(self._best()) == is_open).all():
            yield next(steps, None) or next(self._exchange_labels())

    def _round_again(self) -> Iterator[float]:
        labels, work = self._round(self._dual, noise=log_uniform(self.resources.rng, 0.1, 1.0))
        yield work + self._take(labels)

    def _take(self, labels: np.ndarray) -> float:
        """Improve a fresh labeling within its set of labels, and fuse it with the best."""
        labels, incumbent = labels.astype(np.int32), self.resources.incumbent
        best = self._best()
        work = self._descend(
            labels, self._term.in_use(labels), (labels != best) | (incumbent.energy < self._known_energy)
        )
        incumbent.offer(fuse_regions(self.resources.packed.graph, self._landscape, best, labels))
        self._known_energy = incumbent.energy
        return work + 2 * self.resources.packed.pass_work

    def _exchange_labels(self) -> Iterator[float]:
        """In one factor of the best labeling, make the most promising move that has not failed yet."""
        rng, term, labels = self.resources.rng, self._term, self._best().copy()
        factor, is_open = int(rng.integers(len(term.start) - 1)), term.in_use(labels)
        rows, own = self._rows(self._landscape.unaries, factor), self._factor_costs(factor)
        closed, opened = self._untried_move(factor, rows, is_open[own])
        members = term.variables[term.start[factor] : term.start[factor + 1]]
        is_open[own][closed : closed + 1], is_open[own][opened : opened + 1] = False, True
        present = labels[members]
        best_open = np.where(is_open[own], rows, np.inf).argmin(axis=1)
        if opened < rows.shape[1] > closed and rng.random() < 0.5:
            best_open = np.where(present == closed, opened, present)  # keeps the region in one piece
        moves = ((present == closed) | (best_open == opened)) & (
            best_open < self.resources.packed.graph.n_labels[members]
        )
        labels[members[moves]] = best_open[moves]
        before = self.resources.incumbent.energy
        work = self._descend(labels, is_open, labels != self._best())
        if self.resources.incumbent.energy < before - self._costs[own].min():
            self._tried.clear()
        yield work + 2 * self._pass_work

    def _untried_move(self, factor: int, rows: np.ndarray, is_open: np.ndarray) -> tuple[int, int]:
        """The labels to close and to open. The number of labels stands for none."""
        changes = move_changes(rows, self._costs[self._factor_costs(factor)], is_open)
        closable = np.append(np.flatnonzero(is_open), len(is_open))
        for entry in np.argsort(changes, axis=None, kind="stable")[: np.count_nonzero(changes < np.inf)]:
            rank, opened = divmod(int(entry), changes.shape[1])
            if (move := (factor, int(closable[rank]), opened)) not in self._tried:
                self._tried.add(move)
                return move[1:]
        self._tried.clear()
        return len(is_open), len(is_open)

    def _descend(self, labels: np.ndarray, is_open: np.ndarray, is_changed: np.ndarray) -> float:
        """Improve ``labels`` in place around the changed ones, within the open labels, and offer them."""
        (trees, unaries), packed = self._trees, self.resources.packed
        np.add(self._landscape.unaries, self._penalties(is_open, len(unaries)), out=unaries)
        work = trees.descend(
            labels, is_changed * np.int8(PATIENCE), _DESCENT_PASSES * (packed.pass_work + PYTHON_STEP)
        )
        self.resources.incumbent.offer(labels)
        return work + self._pass_work

    def _penalties(self, is_open: np.ndarray, size: int) -> np.ndarray:
        """Each closed label's cost, on every member. So one that cannot do without a label still takes it."""
        return np.bincount(self._positions, np.where(is_open, 0.0, self._costs)[self._places], size)

    def _rows(self, scores: np.ndarray, factor: int) -> np.ndarray:
        """A row of finite scores for each member of a factor, from 0."""
        graph, term = self.resources.packed.graph, self._term
        members, own = term.variables[term.start[factor] : term.start[factor + 1]], self._factor_costs(factor)
        labels = np.arange(own.stop - own.start)
        rows = scores.take(graph.label_start[members, None] + labels, mode="clip")
        rows[labels >= graph.n_labels[members, None]] = np.inf
        low = rows.min(axis=1, keepdims=True)
        return np.minimum(rows - np.where(low < np.inf, low, 0.0), 2 * self._landscape.penalty)

    def _factor_costs(self, factor: int) -> slice:
        return slice(self._term.cost_start[factor], self._term.cost_start[factor + 1])

    def _best(self) -> np.ndarray:
        labels = self.resources.incumbent.labels
        assert labels is not None
        return labels
