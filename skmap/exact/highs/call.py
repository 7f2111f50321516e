"""One call of HiGHS, on plain arrays. A process of its own runs this too, so it imports little."""

import math
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_ROOT_ROUND = 0.5  # a round of cuts at the root, in nodes
# A search must close its gap as fast as it uses up its nodes, after this head start.
_HEAD_START = 0.25
_HEURISTICS = "rins", "rens", "root_reduced_cost", "feasibility_jump"
_SECONDS_BETWEEN_LOOKS_AT_PARENT = 0.5


class Call(NamedTuple):
    """Minimise ``costs @ x`` over ``x`` in [0, 1] with ``low <= A @ x <= high``."""

    costs: np.ndarray
    columns: tuple[np.ndarray, np.ndarray, np.ndarray]  # A, compressed: starts, rows and values
    low: np.ndarray
    high: np.ndarray
    is_whole: np.ndarray
    known: np.ndarray | None
    most_nodes: float
    seconds: float
    presolves: bool


class Outcome(NamedTuple):
    point: np.ndarray | None = None
    bound: float = -math.inf  # inf if infeasible
    is_complete: bool = False
    n_nodes: float = 0.0  # with the rounds at the root; for a linear program, its pivots


def run(call: Call, is_cancelled: Callable[[], bool]) -> Outcome:
    """It gives up at a count of nodes, not of seconds, so that the outcome repeats."""
    import highspy  # most fits do without it

    highs, pace = _loaded(highspy, call), _Pace(call.most_nodes)
    kinds, is_integer = highspy.cb.HighsCallbackType, bool(call.is_whole.any())

    def look(_kind: int, _message: str, state: Any, reply: Any, _data: object) -> None:
        reply.user_interrupt = is_cancelled() or (pace.is_behind if is_integer else pace.is_past_limit)(state)

    highs.setCallback(look, None)
    highs.startCallback(kinds.kCallbackMipInterrupt if is_integer else kinds.kCallbackSimplexInterrupt)
    highs.run()
    status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status == statuses.kInfeasible:
        return Outcome(None, math.inf, True, pace.n_nodes)
    is_complete = status == statuses.kOptimal
    if not is_complete and not (is_integer and status in (statuses.kInterrupt, statuses.kTimeLimit)):
        return Outcome(n_nodes=pace.n_nodes)
    has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
    point = np.array(highs.getSolution().col_value) if has_point else None
    bound = info.mip_dual_bound if is_integer else info.objective_function_value
    return Outcome(point, bound if math.isfinite(bound) else -math.inf, is_complete, pace.n_nodes)


def _loaded(highspy: Any, call: Call) -> Any:
    # One thread, so that it starts none of its own, and its outcome does not depend on their number.
    options: dict[str, Any] = {
        "output_flag": False,
        "threads": 1,
        "mip_rel_gap": 0.0,
        "time_limit": call.seconds,
    }
    options |= {} if call.presolves else {"presolve": "off"}
    if call.known is not None:
        # They seldom beat the search's labeling, and do not listen for a stop.
        options |= {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
        options["mip_heuristic_effort"] = 0.0
    highs = highspy.Highs()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    sizes, box = (len(call.costs), len(call.low), len(call.columns[2])), np.ones(len(call.costs))
    form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
    highs.passModel(
        *sizes, *form, call.costs, 0 * box, box, call.low, call.high, *call.columns, call.is_whole
    )
    if call.known is not None:
        start = highspy.HighsSolution()
        start.col_value = call.known
        highs.setSolution(start)
    return highs


class _Pace:
    """Counts the nodes of a search, and tells when it will not finish within ``most_nodes``."""

    def __init__(self, most_nodes: float) -> None:
        self._most_nodes, self._first_bound = most_nodes, -math.inf
        self.n_nodes = self._root_nodes = 0.0

    def is_past_limit(self, state: Any) -> bool:
        self.n_nodes = max(self.n_nodes, state.simplex_iteration_count)
        return self.n_nodes > self._most_nodes

    def is_behind(self, state: Any) -> bool:
        self._root_nodes += _ROOT_ROUND * (state.mip_node_count == 0)
        self.n_nodes = self._root_nodes + state.mip_node_count
        if self._first_bound == -math.inf:
            self._first_bound = state.mip_dual_bound
        first_gap = state.mip_primal_bound - self._first_bound
        closed = 1 - (state.mip_primal_bound - state.mip_dual_bound) / first_gap if first_gap > 0 else 1.0
        # Without a feasible point, or a bound, there is no pace to judge.
        return self.n_nodes > self._most_nodes * min(_HEAD_START + closed if first_gap < math.inf else 1, 1)


def serve(parent: int) -> None:
    """Read a call from standard input, and write its outcome to standard output."""

    def end_with_parent() -> None:
        while os.getppid() == parent or sys.platform == "win32":
            time.sleep(_SECONDS_BETWEEN_LOOKS_AT_PARENT)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with open(os.dup(1), "wb") as reply:
        os.dup2(2, 1)  # whatever HiGHS prints is no part of the reply
        pickle.dump(run(pickle.load(sys.stdin.buffer), lambda: False), reply)
