"""What an attempt at an exact solution may cost, and what its methods are expected to."""

import math
from dataclasses import dataclass

from skmap.exact.highs.answer import IdleTask, Program, solve_program
from skmap.exact.highs.call import Outcome
from skmap.kernels.clock import Clock
from skmap.kernels.work import (
    ELIMINATED_ENTRY,
    HIGHS_COEFFICIENT,
    HIGHS_COLUMN,
    HIGHS_PIVOT,
    HIGHS_PIVOT_COEFFICIENT,
    MODEL_BUILD,
    PLANNED_VARIABLE,
)
from skmap.model.packing import Packed

_MOST_ENTRIES = 2**26  # about 400 MB
_MOST_COLUMNS = 2_000_000  # for which HiGHS takes some gigabytes
_MOST_MULTIPLIERS = 2**25  # simplifying and exact solving take several float64 copies of them
# A gap of more typical costs than this is made of far larger ones, so their number says nothing.
_DEEPEST, _USUAL_DEPTH = 1e4, 10


@dataclass
class Budget:
    clock: Clock
    work: float
    may_branch: bool = True
    idle_task: IdleTask = None
    spent: float = 0.0
    has_failed_to_branch: bool = False

    @property
    def is_used_up(self) -> bool:
        return self.spent >= self.work or self.clock.expired()

    def spend(self, work: float) -> None:
        self.spent += work + MODEL_BUILD

    def entries(self, work: float | None = None) -> float:
        """How many table entries elimination may write for this much work; by default, for all."""
        work = self.work if work is None else work + MODEL_BUILD
        return min(min(work, self.clock.remaining_work() / 2) / ELIMINATED_ENTRY, _MOST_ENTRIES)

    def allows_program(self, n_columns: float, depth: float) -> bool:
        is_possible = self.may_branch and n_columns <= _MOST_COLUMNS
        return is_possible and program_work(n_columns, depth) <= self.work - self.spent

    def solve(self, program: Program, work: float) -> Outcome:
        """With a time limit, HiGHS may branch for as long as its share lasts."""
        size, is_integer = max(sum(rows.matrix.nnz for rows in program.rows), 1), program.is_whole.any()
        pivot_work = min(HIGHS_PIVOT, HIGHS_PIVOT_COEFFICIENT * size)
        node_work = HIGHS_COEFFICIENT * size if is_integer else pivot_work
        # An unfinished linear program proves nothing, so whoever is ready to wait gets all of it.
        is_free = self.clock.limit < math.inf or (self.clock.is_limit_set and not is_integer)
        n_nodes = math.inf if is_free else max(self.work - self.spent, 0) / node_work + 1
        answer = solve_program(program, n_nodes, self.clock, self.idle_task)
        self.spend(max(work, answer.n_nodes * node_work))
        if not answer.is_complete:
            self.may_branch, self.has_failed_to_branch = False, True
        return answer


def fits_in_memory(packed: Packed) -> bool:
    return packed.n_multipliers <= _MOST_MULTIPLIERS


def pruning_work(packed: Packed) -> float:
    """Of one pass of simplification."""
    return 20 * packed.pass_work


def planning_work(packed: Packed) -> float:
    """Of looking for one order of elimination."""
    return PLANNED_VARIABLE * packed.n_variables


def program_work(n_columns: float, depth: float) -> float:
    """A guess at HiGHS's work. ``depth`` is the gap, counted in typical costs; ``inf`` if unknown."""
    depth = depth if depth < _DEEPEST else _USUAL_DEPTH
    return HIGHS_COLUMN * n_columns * (1 + n_columns / 3e4) * (1 + depth)
