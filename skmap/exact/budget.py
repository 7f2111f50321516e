"""What an attempt at an exact solution may cost, and what its methods are expected to."""

import math
from dataclasses import dataclass

from skmap.exact.highs import Answer, IdleTask, Program, solve_program
from skmap.kernels.clock import Clock
from skmap.model.packing import Packed

# All work is in the units of `Packed.pass_work`.
_PYTHON_WORK = 3e6  # of one step that builds a model
_ENTRY_WORK = 10  # of one table entry in elimination
_MOST_ENTRIES = 2**26  # about 400 MB
_COLUMN_WORK = 3e5  # of HiGHS, for each column of a small and nearly tight program
_NODE_WORK = 1e4  # for each coefficient and node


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
        self.spent += work + _PYTHON_WORK

    def entries(self, work: float | None = None) -> float:
        """How many table entries elimination may write for this much work; by default, for all."""
        work = self.work if work is None else work + _PYTHON_WORK
        return min(min(work, self.clock.remaining_work() / 2) / _ENTRY_WORK, _MOST_ENTRIES)

    def allows_program(self, n_columns: float, depth: float) -> bool:
        return self.may_branch and program_work(n_columns, depth) <= self.work - self.spent

    def solve(self, program: Program, work: float) -> Answer:
        """With a time limit, HiGHS may branch for as long as its share lasts."""
        node_work = _NODE_WORK * max(sum(rows.matrix.nnz for rows in program.rows), 1)
        n_nodes = math.inf if self.clock.limit < math.inf else max(self.work - self.spent, 0) / node_work + 1
        answer = solve_program(program, int(min(n_nodes, 2**30)), self.clock, self.idle_task)
        self.spend(work + answer.n_nodes * node_work)
        if not answer.is_complete:
            self.may_branch, self.has_failed_to_branch = False, True
        return answer


def pruning_work(packed: Packed) -> float:
    """Of one pass of simplification."""
    return 20 * packed.pass_work


def planning_work(packed: Packed) -> float:
    """Of looking for one order of elimination."""
    return 1e4 * packed.n_variables


def program_work(n_columns: float, depth: float) -> float:
    """A guess at HiGHS's work. ``depth`` is the gap, counted in typical costs; ``inf`` if unknown."""
    return _COLUMN_WORK * n_columns * (1 + n_columns / 3e4) * (1 + (depth if depth < math.inf else 10))
