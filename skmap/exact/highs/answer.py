"""Puts a program to HiGHS, and turns its outcome into a bound that allows for its tolerances."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmap.exact.highs.call import Call, Outcome
from skmap.exact.highs.hosts import hosted
from skmap.kernels.clock import Clock

# HiGHS's tolerances are absolute, so the largest cost is scaled to this.
_LARGEST_COST = 1e5
# At that scale: ten times the gap at which HiGHS stops, and how far it lets one reduced cost fall below 0.
_GAP_TOLERANCE, _COST_TOLERANCE = 1e-5, 1e-7
_SECONDS_BETWEEN_POLLS = 0.05
# HiGHS overruns its limit, and its result counts only if it returns in time.
_SHARE_OF_TIME_ALONE, _SHARE_OF_TIME_IN_COMPANY = 0.6, 0.85

# Does a little other work, and says whether there was any.
IdleTask = Callable[[], bool] | None


class Rows(NamedTuple):
    """The constraints ``low <= matrix @ x <= high``."""

    matrix: sparse.coo_array
    low: np.ndarray
    high: np.ndarray


class Program(NamedTuple):
    """Minimise ``costs @ x`` over ``x`` in [0, 1]."""

    costs: np.ndarray
    rows: list[Rows]  # a matrix may leave out the last columns
    is_whole: np.ndarray
    most_ones: int  # no feasible x sums to more
    known: np.ndarray | None  # a feasible x of zeros and ones


def solve_program(program: Program, most_nodes: float, clock: Clock, idle_task: IdleTask = None) -> Outcome:
    """Search at most so many nodes, for at most a share of the time that is left.

    If HiGHS uses up much of that share, ``idle_task`` is called again and again until it is done.
    """
    costs = program.costs
    if not np.isfinite(costs).all():  # HiGHS never returns from NaN
        return Outcome()
    unit = float(np.abs(costs).max(initial=0.0)) / _LARGEST_COST or 1.0
    for rows in program.rows:
        rows.matrix.resize((len(rows.low), len(costs)))
    matrix = sparse.vstack([rows.matrix for rows in program.rows], format="csc")
    low, high = (np.concatenate([rows[side] for rows in program.rows]) for side in (1, 2))
    known = None if program.known is None else program.known.astype(float)
    columns, is_whole = (matrix.indptr, matrix.indices, matrix.data), program.is_whole.astype(np.int32)
    call = Call(costs / unit, columns, low, high, is_whole, known, most_nodes, math.inf, presolves=True)
    tolerance = (_GAP_TOLERANCE + _COST_TOLERANCE * program.most_ones) * bool(costs.any())
    # Presolve has been known to cut off the optimum. A bound above a feasible point gives that away.
    for attempt in (call, call._replace(presolves=False)):
        outcome = _await(attempt, clock, idle_task)
        values = [(call.costs * point).sum() for point in (known, outcome.point) if point is not None]
        if outcome.bound - tolerance <= min(values, default=math.inf):
            return outcome._replace(bound=(outcome.bound - tolerance) * unit)
    return Outcome(n_nodes=outcome.n_nodes)


def _await(call: Call, clock: Clock, idle_task: IdleTask) -> Outcome:
    if clock.expired():
        return Outcome()
    seconds = max(clock.remaining(), 1e-3) * (
        _SHARE_OF_TIME_IN_COMPANY if idle_task else _SHARE_OF_TIME_ALONE
    )
    end_of_patience = clock.elapsed() + seconds / 10
    with hosted(call._replace(seconds=seconds)) as host:
        while not host.has_ended():
            if clock.expired():
                return Outcome()
            if not (idle_task and clock.elapsed() > end_of_patience and idle_task()):
                host.has_ended(within=max(min(_SECONDS_BETWEEN_POLLS, clock.remaining()), 0.0))
        return host.outcome()
