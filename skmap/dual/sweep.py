"""The receive and send scheme on factors of any order, in float64, directly on the multipliers."""

from typing import NamedTuple

import numpy as np

from skmap.dual.objective import DualObjective
from skmap.dual.points import Start
from skmap.dual.shares import sweep_shares
from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, gather_belief, gather_slot, least, slot_message
from skmap.kernels.threads import Threads
from skmap.kernels.vectors import (
    DOUBLES,
    WIDTH,
    keep_loops_rolled,
    load,
    load_first,
    minimum,
    splat,
    store_first,
    where_less,
)
from skmap.kernels.work import KERNEL_CALL
from skmap.model.packing import Packed
from skmap.model.term import Offer

# Whether a slot's factor has a variable before, or after, the slot's own.
_HAS_EARLIER, _HAS_LATER = 1, 2


class _Plan(NamedTuple):
    variables: np.ndarray
    shares: np.ndarray  # by direction and position
    sides: np.ndarray  # by slot
    ceiling: float


class GeneralSweep:
    def __init__(
        self, start: Start, schedule: str, threads: Threads, momentum: float = 0.0, holds_terms: bool = False
    ) -> None:
        """With ``holds_terms``, the multipliers of global terms stay as they are."""
        self.momentum, self._n_done = momentum, 0
        self._previous = np.empty(0)
        self._packed = packed = start.relaxation
        self._schedule, self._threads, self._holds_terms = schedule, threads, holds_terms
        self._multipliers = start.own_multipliers()
        self._objective = DualObjective(packed, threads)
        self._plan = _srmp_plan(packed, holds_terms) if schedule == "srmp" else _diffusion_plan(packed)
        self._cuts = [*packed.ordering.part_start, packed.n_variables]
        self._workspaces = [packed.workspace() for _ in packed.ordering.part_start]
        term_work = 0 if holds_terms else self._objective.work - packed.pass_work
        self.work = 4 * packed.pass_work + 3 * term_work + KERNEL_CALL * (1 + 4 * len(packed.terms))

    def iterate(self, n_iter: int) -> None:
        for _ in range(n_iter):
            if self.momentum and self._n_done:
                self._extrapolate()
            self._n_done += 1
            unaries = self._objective.unaries_with_terms(self._multipliers)
            if self._schedule == "mplp":
                graph, ceiling = self._packed.graph, self._plan.ceiling
                _update_factors(graph, unaries, self._multipliers, ceiling, self._workspaces[0])
            else:
                self._sweep_both_ways(unaries)
            if not self._holds_terms:
                self._exchange_with_terms()

    def resume_from(self, multipliers: np.ndarray) -> None:
        """Go on from other multipliers, which this sweep then owns."""
        self._multipliers = multipliers

    def multipliers(self) -> np.ndarray:
        return self._multipliers.copy()

    def _extrapolate(self) -> None:
        if len(self._previous):
            _push_on(self._multipliers, self._previous, self.momentum)
        else:
            self._previous = self._multipliers.copy()

    def _sweep_both_ways(self, unaries: np.ndarray) -> None:
        def sweep(part: int, backward: bool) -> None:
            state = self._packed.graph, self._plan, unaries, self._multipliers, self._workspaces[part]
            _sweep(self._cuts[part], self._cuts[part + 1], backward, *state)

        rest = len(self._cuts) - 2
        self._threads.run(lambda part: sweep(part, False), rest)
        if self._cuts[rest] < self._cuts[rest + 1]:
            sweep(rest, False)
            sweep(rest, True)
        self._threads.run(lambda part: sweep(part, True), rest)

    def _exchange_with_terms(self) -> None:
        packed = self._packed
        if len(packed.graph.slot_variable) > packed.graph.scope_start[-1]:
            node_costs = self._objective.node_costs(self._multipliers)
            for index, oracle in enumerate(self._objective.oracles):
                # A term without min-marginals keeps the multipliers that another solver gave it.
                if not packed.terms[index].lacking(Offer.MIN_MARGINALS):
                    own = self._multipliers[packed.term_multipliers(index)]
                    oracle.exchange(node_costs, own, self._plan.ceiling)


def _srmp_plan(packed: Packed, holds_terms: bool = False) -> _Plan:
    graph, n_variables = packed.graph, packed.n_variables
    position = packed.ordering.position[graph.slot_variable[: graph.scope_start[-1]]]
    has_earlier = position > np.minimum.reduceat(position, graph.scope_start[:-1])[graph.slot_factor]
    has_later = position < np.maximum.reduceat(position, graph.scope_start[:-1])[graph.slot_factor]
    counts = (np.bincount(position[side], minlength=n_variables) for side in (has_earlier, has_later))
    sides = (has_earlier * _HAS_EARLIER + has_later * _HAS_LATER).astype(np.int8)
    shares = sweep_shares(packed, next(counts), next(counts), feeds_terms=not holds_terms)
    return _Plan(packed.ordering.variables, shares, sides, packed.scale.ceiling)


def _diffusion_plan(packed: Packed) -> _Plan:
    """Every variable receives from all its factors, and shares the sum equally with them."""
    graph, variables = packed.graph, packed.ordering.variables
    degree = np.bincount(graph.slot_variable, minlength=packed.n_variables)[variables]
    sides = np.full(graph.scope_start[-1], _HAS_EARLIER | _HAS_LATER, np.int8)
    return _Plan(variables, np.tile(1 / (degree + 1), (2, 1)), sides, packed.scale.ceiling)


@lean_kernel
def _push_on(multipliers: np.ndarray, previous: np.ndarray, momentum: float) -> None:
    for at in range(len(multipliers)):
        change, previous[at] = multipliers[at] - previous[at], multipliers[at]
        multipliers[at] += momentum * change


@lean_kernel
def _sweep(
    start: int,
    stop: int,
    backward: bool,
    graph: Graph,
    plan: _Plan,
    unaries: np.ndarray,
    multipliers: np.ndarray,
    workspace: Workspace,
) -> None:
    keep_loops_rolled()
    behind, ahead = (_HAS_LATER, _HAS_EARLIER) if backward else (_HAS_EARLIER, _HAS_LATER)
    for step in range(stop - start):
        position = stop - 1 - step if backward else start + step
        variable = as_index(plan.variables[position])
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            slot = as_index(graph.node_slots[at])
            if plan.sides[slot] & behind:
                slot_message(graph, multipliers, slot, workspace)
                _receive(graph, multipliers, slot, workspace.message, plan.ceiling)
        low = gather_belief(graph, unaries, multipliers, variable, workspace.belief)
        share = plan.shares[as_index(backward), position]
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            slot = as_index(graph.node_slots[at])
            if plan.sides[slot] & ahead:
                _move(graph, multipliers, slot, workspace.belief, as_index(0), low, -share, plan.ceiling)


@inline
def _receive(graph: Graph, multipliers: np.ndarray, slot: int, message: np.ndarray, ceiling: float) -> None:
    """Make the message the slot's multipliers: the factor then prefers none of this variable's labels."""
    count = graph.n_labels[graph.slot_variable[slot]]
    low = splat(least(message, as_index(0), as_index(count)), DOUBLES)
    for offset in range(0, count, WIDTH):
        excess = minimum(load(message, offset, DOUBLES) - low, splat(ceiling, DOUBLES))
        store_first(multipliers, graph.slot_start[slot] + offset, count - offset, excess)


@inline
def _move(
    graph: Graph,
    multipliers: np.ndarray,
    slot: int,
    costs: np.ndarray,
    costs_at: int,
    low: float,
    share: float,
    ceiling: float,
) -> None:
    """Add a share of each live label's excess over ``low`` to the slot's multipliers."""
    variable, infinite = graph.slot_variable[slot], splat(np.inf, DOUBLES)
    count = graph.n_labels[variable]
    for offset in range(0, count, WIDTH):
        at, left = graph.slot_start[slot] + offset, count - offset
        excess = minimum(
            load(costs, costs_at + offset, DOUBLES) - splat(low, DOUBLES), splat(ceiling, DOUBLES)
        )
        unary = load_first(graph.unaries, graph.label_start[variable] + offset, left, np.inf, DOUBLES)
        old = load_first(multipliers, at, left, 0.0, DOUBLES)
        store_first(
            multipliers, at, left, where_less(unary, infinite, old + splat(share, DOUBLES) * excess, old)
        )


@lean_kernel
def _update_factors(
    graph: Graph, unaries: np.ndarray, multipliers: np.ndarray, ceiling: float, workspace: Workspace
) -> None:
    """MPLP: each factor takes all its variables' costs, and hands back its min-marginals in turn."""
    origin = as_index(0)
    for factor in range(len(graph.form)):
        first, stop = as_index(graph.scope_start[factor]), as_index(graph.scope_start[factor + 1])
        for slot in range(first, stop):
            low = gather_belief(
                graph, unaries, multipliers, as_index(graph.slot_variable[slot]), workspace.belief
            )
            _move(graph, multipliers, slot, workspace.belief, origin, low, -1.0, ceiling)
        for slot in range(first, stop):
            slot_message(graph, multipliers, slot, workspace)
            gather_slot(graph, multipliers, slot, workspace.belief, origin)
            count = as_index(graph.n_labels[graph.slot_variable[slot]])
            for label in range(count):
                workspace.belief[label] += workspace.message[label]
            low = least(workspace.belief, origin, count)
            _move(graph, multipliers, slot, workspace.belief, origin, low, 1 / (stop - slot), ceiling)
