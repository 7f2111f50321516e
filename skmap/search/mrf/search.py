"""Decides which moves a model gets, and for how long."""

from collections.abc import Iterator

import numpy as np

from skmap.dual.points import DualPoint
from skmap.search.base import Resources, Search
from skmap.search.mrf.cuts import CutMoves
from skmap.search.mrf.moves import Moves
from skmap.search.schedule import Move, Schedule

# Less than this would be spent on Python's overhead. `finish` always has as much.
_LEAST_WORK = 1_000_000
# Block moves take seconds to compile. They join a search that has been granted this much work,
_DEEP_WORK, _DEEP_PASSES = 50_000_000, 30
# unless a solver is still closing the gap: then only after more, and if this share is still open.
_DEEP_PASSES_BESIDE_SOLVER, _WIDE_GAP = 300, 0.002
_CUT_WORK = 50_000_000  # the same for moves by minimum cuts
# A deep search starts over when it has gained nothing in its last third, nor in this much before that.
_PATIENCE_WORK, _PATIENCE_PASSES = 100_000_000, 2000
_MOST_PATIENCE = 1_000_000_000  # of the last search


class MRFSearch(Search):
    """Fuses every labeling into the best one, and makes new ones by the moves that pay on this model."""

    def __init__(self, resources: Resources) -> None:
        super().__init__(resources)
        self._moves = Moves(resources)
        self._schedule: Schedule | None = None
        self._restart: Iterator[float] = iter(())
        self._last_multipliers: np.ndarray | None = None
        self._granted = self._saved = self._next_look = 0.0
        self._has_tabu = False
        # A step may overdraw the work, which later calls then lack. Candidates repay only their own debts.
        self._balance = self._candidate_balance = 0.0

    def round(self, dual: DualPoint) -> np.ndarray:
        labels, self.round_work = self._moves.round(dual)
        return labels

    def improve(self, candidates: list[np.ndarray], dual: DualPoint, work: float) -> None:
        if self.saves_memory:
            self._take(candidates, work)
            return
        is_alone = dual.multipliers is self._last_multipliers or work >= self._deep_work(
            _DEEP_PASSES_BESIDE_SOLVER
        )
        self._last_multipliers, self._saved = dual.multipliers, self._saved + work
        if self._saved >= _LEAST_WORK or self.resources.incumbent.labels is None:
            work, self._saved = self._saved, 0.0
            self._search(candidates, dual, work, is_alone)
        else:
            for labels in candidates:
                self.resources.incumbent.offer(labels)

    def finish(self, dual: DualPoint, solver_work: float) -> None:
        self._balance = self._candidate_balance = 0.0
        work, incumbent = 0.5 * solver_work + _LEAST_WORK, self.resources.incumbent
        self._search([self.round(dual)], dual, work, is_alone=False)
        # Whoever sets a time limit is ready to wait, so go on for as long as doubling the work gains.
        patience, before = min(_PATIENCE_PASSES * self.resources.packed.pass_work, _MOST_PATIENCE), np.inf
        while self._is_open() and (
            (incumbent.energy == np.inf and work < _MOST_PATIENCE)
            or (self.resources.clock.is_limit_set and (incumbent.energy < before or work < patience))
        ):
            before = incumbent.energy
            self._search([], dual, work, is_alone=True)
            work *= 2

    def _search(self, candidates: list[np.ndarray], dual: DualPoint, work: float, is_alone: bool) -> None:
        moves = self._moves
        if self._granted < _CUT_WORK <= self._granted + work:
            self._begin_cuts()
        moves.dual, self._granted = dual, self._granted + work
        if self.resources.incumbent.labels is None:
            self.resources.incumbent.offer(candidates[0] if candidates else self.round(dual))
        self._balance = min(self._balance, 0.0) + work - self._take(candidates, work)
        while self._balance > 0 and self._is_open():
            step_work = next(self._restart, None) or self._step(is_alone)
            self._balance, moves.work_so_far = self._balance - step_work, moves.work_so_far + step_work

    def _begin_cuts(self) -> None:
        if not self.saves_memory and CutMoves.suit(self.resources.packed):
            self._moves.use_cuts()
            self._schedule = None

    def _step(self, is_alone: bool) -> float:
        moves = self._moves
        if moves.deep is None and not self.saves_memory and self._needs_block_moves(is_alone):
            moves.deepen()
            self._schedule = None
        if self._schedule is None or self._is_tabu_outdated():
            lean: dict[Move, float] = {moves.anneal: 1.0, moves.refine: 1.0}
            usable = lean if self.saves_memory else moves.usable()
            self._schedule = Schedule(list(usable), moves.current.ordinary_energy, list(usable.values()))
            self._has_tabu = moves.tabu in usable
        schedule = self._schedule
        work = schedule.step()
        patience = _PATIENCE_WORK + _PATIENCE_PASSES * self.resources.packed.pass_work
        if moves.deep and schedule.work > 1.5 * schedule.work_at_last_gain + patience:
            self._restart, self._schedule = moves.restart(), None
        return work

    def _is_tabu_outdated(self) -> bool:
        """Whether the labeling has come to suit tabu search, or ceased to. It looks ever more rarely."""
        if self.saves_memory or self._moves.work_so_far < self._next_look:
            return False
        self._next_look = 1.2 * self._moves.work_so_far + 10 * self.resources.packed.pass_work
        return self._moves.suits_tabu() != self._has_tabu

    def _take(self, candidates: list[np.ndarray], work: float) -> float:
        """Fuse in the incumbent and the latest candidates, as far as the work goes; return what it took."""
        available, done = min(self._candidate_balance, 0.0) + work, 0.0
        if available > 0 and self._is_open():
            done += self._moves.current.catch_up()
        for labels in reversed(candidates):
            if done < available and self._is_open():
                done += self._moves.take(labels)
            else:
                self.resources.incumbent.offer(labels)
        self._candidate_balance = available - done
        return done

    def _is_open(self) -> bool:
        resources = self.resources
        is_solved = resources.packed.n_variables == 0 or resources.incumbent.is_optimal()
        return not is_solved and not resources.clock.expired()

    def _needs_block_moves(self, is_alone: bool) -> bool:
        if is_alone:
            return self._granted >= self._deep_work(_DEEP_PASSES)
        incumbent, floor = self.resources.incumbent, self.resources.packed.scale.floor
        is_wide = incumbent.bound - floor < (1 - _WIDE_GAP) * (incumbent.energy - floor)
        return is_wide and self._granted >= self._deep_work(_DEEP_PASSES_BESIDE_SOLVER)

    def _deep_work(self, n_passes: int) -> float:
        return _DEEP_WORK + n_passes * self.resources.packed.pass_work
