"""What an attempt at an exact solution may cost, and what its methods are expected to."""

import math
from dataclasses import dataclass

from skmap.kernels.clock import Clock
from skmap.solvers.auto.highs import Answer, Program, solve_program

# All work is in the units of `Packed.pass_work`.
_PYTHON_WORK = 3e6  # of one step that builds a model
_ENTRY_WORK = 10  # of one table entry in elimination
_MOST_ENTRIES = 2**26  # about 400 MB
_COLUMN_WORK = 3e5  # of HiGHS, for each column of a small and nearly tight program
_NODE_WORK = 3e3  # for each column and node
_SHARE_OF_TIME_FOR_HIGHS = 0.7


@dataclass
class Budget:
    clock: Clock
    work: float
    spent: float = 0.0

    @property
    def is_used_up(self) -> bool:
        return self.spent >= self.work or self.clock.expired()

    def spend(self, work: float) -> None:
        self.spent += work + _PYTHON_WORK

    def entries(self, work: float | None = None) -> float:
        """How many table entries elimination may write for this much work; by default, for all."""
        work = self.work if work is None else work + _PYTHON_WORK
        return min(min(work, work_in(self.clock.remaining() / 4)) / _ENTRY_WORK, _MOST_ENTRIES)

    def allows_program(self, n_columns: float, depth: float) -> bool:
        return program_work(n_columns, depth) <= self.work - self.spent and not self.clock.expired()

    def solve(self, program: Program, depth: float) -> Answer:
        """With a time limit, HiGHS may branch for as long as its share lasts."""
        n_columns = len(program.costs)
        n_nodes = 2**30 if self.clock.limit < math.inf else int(self.work / (_NODE_WORK * n_columns)) + 1
        self.spend(program_work(n_columns, depth))
        return solve_program(program, min(n_nodes, 2**30), self.clock, _SHARE_OF_TIME_FOR_HIGHS)


def program_work(n_columns: float, depth: float) -> float:
    """A guess at HiGHS's work. ``depth`` is the gap, counted in typical costs; ``inf`` if unknown."""
    return _COLUMN_WORK * n_columns * (1 + n_columns / 3e4) * (1 + (depth if depth < math.inf else 10))


def work_in(seconds: float) -> float:
    return 3e9 * max(seconds, 0.0)
