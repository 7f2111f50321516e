"""Calls HiGHS, and turns its answer into a bound that allows for its tolerances."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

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


class Answer(NamedTuple):
    point: np.ndarray | None
    bound: float  # -inf if nothing was proved
    is_complete: bool  # if so, another call would tell no more
    n_nodes: int = 0


_NO_ANSWER = Answer(None, -math.inf, False)


def solve_program(program: Program, n_nodes: int, clock: Clock, idle_task: IdleTask = None) -> Answer:
    """Search at most ``n_nodes`` nodes, for at most a share of the time that is left.

    If HiGHS uses up much of that share, ``idle_task`` is called again and again until it is done.
    """
    n_columns, known = len(program.costs), program.known
    unit = float(np.abs(program.costs).max(initial=0.0)) / _LARGEST_COST or 1.0
    for rows in program.rows:
        rows.matrix.resize((len(rows.low), n_columns))
    matrix = sparse.vstack([rows.matrix for rows in program.rows], format="csc")
    low, high = (np.concatenate([rows[side] for rows in program.rows]) for side in (1, 2))
    # SciPy takes no starting point, but HiGHS tries all zeros: so the columns count changes to `known`.
    origin = np.zeros(n_columns) if known is None else known.astype(float)
    signs, at_origin = 1 - 2 * origin, matrix @ origin
    result = _run_milp(
        clock,
        idle_task,
        c=signs * program.costs / unit,
        constraints=(matrix @ sparse.diags_array(signs), low - at_origin, high - at_origin),
        integrality=program.is_whole,
        bounds=(0, 1),
        options={"mip_rel_gap": 0.0, "node_limit": n_nodes},
    )
    if result is None:
        return _NO_ANSWER
    if result.x is None:
        # SciPy gives a malformed model the same status as an infeasible one.
        is_infeasible = result.status == 2 and "infeasible" in result.message and known is None
        return Answer(None, math.inf, True) if is_infeasible else _NO_ANSWER
    bound = result.mip_dual_bound if program.is_whole.any() else result.fun
    bound -= _GAP_TOLERANCE + _COST_TOLERANCE * program.most_ones
    bound = bound * unit + program.costs @ origin
    return Answer(origin + signs * result.x, bound, result.status == 0, result.mip_node_count or 0)


def _run_milp(clock: Clock, idle_task: IdleTask, **arguments: Any) -> Any:
    """HiGHS looks at its time limit seldom and at Ctrl-C never, so it runs on a thread that can be left."""
    from scipy.optimize import milp  # slow to import, and most fits do without it

    if clock.expired():
        return None
    seconds = max(clock.remaining(), 1e-3) * (
        _SHARE_OF_TIME_IN_COMPANY if idle_task else _SHARE_OF_TIME_ALONE
    )
    if seconds < math.inf:
        arguments["options"]["time_limit"] = seconds
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(milp(**arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="skmap-highs", daemon=True).start()
    end_of_patience = clock.elapsed() + seconds / 10
    while not future.done() and not clock.expired():
        if idle_task and clock.elapsed() > end_of_patience and idle_task():
            continue
        wait([future], min(_SECONDS_BETWEEN_POLLS, clock.remaining()))
    return future.result() if future.done() else None
