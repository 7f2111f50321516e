"""Joins small models into one graph, and solves those that are thin."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skmap.exact.solution import Solution
from skmap.exact.thin.certificate import certify
from skmap.exact.thin.elimination import (
    Scratch,
    blurs_the_costs,
    eliminate,
    has_lost_digits,
    write_levelled_costs,
)
from skmap.exact.thin.plan import HAS_PARALLEL_EDGES, Plan, plan_for
from skmap.kernels.arrays import starts_of
from skmap.kernels.graph import TABLE, Graph, edge_cost, factor_cost
from skmap.kernels.interpreter import run_kernel
from skmap.kernels.jit import inline, lean_kernel
from skmap.model.base import BaseModel
from skmap.model.blocks import Factors, edges_first, join_factors, sum_unaries
from skmap.model.indexing import index_graph
from skmap.model.packing import structure_of
from skmap.model.result import Dual, Proof

# Beyond this much work, the fit loop's overhead is small beside what its faster kernels save.
_MOST_WORK = 6e6
_MOST_SLOTS_OF_FOREST, _MOST_SLOTS_WITH_CYCLES, _MOST_COSTS = 20_000, 1000, 500_000
_MOST_SWEEPS = 61
_LIMIT = 1e290  # leaves room for sums
_PATIENCE = 200_000  # steps in Python, since the kernel is slow to compile
_UNSOLVED, _INFEASIBLE, _ELIMINATED, _CERTIFIED = range(4)


class _Blocks(NamedTuple):
    n_labels: np.ndarray
    unaries: np.ndarray
    factors: Factors


def solve_thin(models: Sequence[BaseModel]) -> list[Solution | None]:
    """The optimum of each model that is small and thin, and None for the others."""
    solutions: list[Solution | None] = [None] * len(models)
    for waiting in _groups(models):
        # Models with parallel edges get a second turn, with those merged as `Packed` has them.
        for is_merged in (False, True):
            if not waiting:
                break
            found, work = _solve_together(list(waiting.values()))
            for place, solution in zip(waiting, found, strict=True):
                solutions[place] = solution
            places = [place for place, own in zip(waiting, work, strict=True) if own == HAS_PARALLEL_EDGES]
            waiting = {} if is_merged else {place: _packed_blocks(models[place]) for place in places}
    return solutions


def _groups(models: Sequence[BaseModel]) -> Iterator[dict[int, _Blocks]]:
    """The small models by their places. Joining copies their costs, so a group holds only so many."""
    group, n_costs = {}, 0
    for place, model in enumerate(models):
        if blocks := _blocks_if_small(model):
            group[place], n_costs = blocks, n_costs + len(blocks.unaries) + len(blocks.factors.tables)
        if n_costs > _MOST_COSTS:
            yield group
            group, n_costs = {}, 0
    yield group


def _blocks_if_small(model: BaseModel) -> _Blocks | None:
    n_slots = n_factors = n_costs = 0
    for block in model._factors:
        n_slots, n_factors = n_slots + len(block.variables), n_factors + len(block.form)
        n_costs += len(block.tables)
    n_variables = len(model._n_labels)
    most_slots = _MOST_SLOTS_OF_FOREST if n_slots - n_factors < n_variables else _MOST_SLOTS_WITH_CYCLES
    if (
        model._terms
        or not 0 < n_variables <= _MOST_SLOTS_OF_FOREST
        or n_slots > most_slots
        or n_costs > _MOST_COSTS
    ):
        return None
    if len(unaries := sum_unaries(model._unaries, model._n_labels)) > _MOST_COSTS:
        return None
    return _Blocks(model._n_labels, unaries, edges_first(join_factors(model._factors))[0])


def _packed_blocks(model: BaseModel) -> _Blocks:
    packed = model._pack()
    return _Blocks(packed.graph.n_labels, packed.graph.unaries, packed.factors())


def _solve_together(models: list[_Blocks]) -> tuple[list[Solution | None], list[float]]:
    graph, first_variable, first_factor = _joined(models)
    plan = plan_for(graph, first_variable, first_factor, _MOST_WORK)
    work = plan.work.tolist()
    sizes = [size for size, own in zip(plan.n_entries.tolist(), work, strict=True) if 0 <= own < np.inf]
    if not sizes:
        return [None] * len(models), work
    n_variables, n_factors = len(graph.n_labels), len(graph.form)
    scratch = Scratch(np.empty(len(graph.unaries)), np.empty(max(sizes)), np.empty(len(graph.unaries)))
    labels, costs = np.empty(n_variables, np.int32), np.empty(n_variables + n_factors)
    multipliers, outcomes = np.zeros(graph.slot_start[-1]), np.empty(len(models), np.int8)
    n_steps = sum(own for own in work if 0 <= own < np.inf) / 3
    if len(graph.slot_variable) - n_factors >= n_variables:
        n_steps += _MOST_SWEEPS * len(multipliers)
    run_kernel(
        _solve, n_steps, graph, plan, scratch, labels, costs, multipliers, outcomes, patience=_PATIENCE
    )

    variable_at, cost_at = first_variable.tolist(), (first_variable + first_factor).tolist()
    multiplier_at = graph.slot_start[graph.scope_start[first_factor]].tolist()
    solutions: list[Solution | None] = [None] * len(models)
    for at, ((n_labels, _, factors), outcome) in enumerate(zip(models, outcomes.tolist(), strict=True)):
        if outcome != _UNSOLVED:
            paid = costs[cost_at[at] : cost_at[at + 1]]
            energy = np.inf if outcome == _INFEASIBLE else float(np.add.reduce(paid))
            structure = structure_of(n_labels, factors.variables, len(factors.form))
            dual = Dual(multipliers[multiplier_at[at] : multiplier_at[at + 1]].copy(), None, structure)
            own_labels = labels[variable_at[at] : variable_at[at + 1]]
            proof: Proof = "dual" if outcome == _CERTIFIED else "elimination"
            solutions[at] = Solution(own_labels, energy, energy, dual, proof, work[at])
    return solutions, work


def _joined(models: list[_Blocks]) -> tuple[Graph, np.ndarray, np.ndarray]:
    """One graph with the models one after another, and each model's first variable and factor."""
    if len(models) == 1:
        n_labels, unaries, factors = models[0]
        first_variable, first_factor = np.array([[0, len(n_labels)], [0, len(factors.form)]], np.int64)
    else:
        counts, costs, blocks = zip(*models, strict=True)
        n_labels, unaries, factors = np.concatenate(counts), np.concatenate(costs), join_factors(blocks)
        first_variable = starts_of(np.array([len(own) for own in counts]))
        first_factor = starts_of(np.array([len(block.form) for block in blocks]))
        shifts = np.repeat(first_variable[:-1], [len(block.variables) for block in blocks])
        factors = factors._replace(variables=factors.variables + shifts)
    # Edges are told by their arity here, since those of one model follow the tables of the one before.
    return index_graph(n_labels, unaries, factors, 0, factors.variables)[0], first_variable, first_factor


@lean_kernel
def _solve(
    graph: Graph,
    plan: Plan,
    scratch: Scratch,
    labels: np.ndarray,
    costs: np.ndarray,
    multipliers: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """``costs`` gets what each model's variables pay, and then its factors."""
    for model in range(len(outcomes)):
        outcomes[model] = _UNSOLVED
        if (
            not 0 <= plan.work[model] < np.inf
            or not write_levelled_costs(graph, plan, model, scratch) < _LIMIT
        ):
            continue
        optimum = eliminate(graph, plan, model, scratch, labels)
        if optimum < np.inf and (optimum > _LIMIT or blurs_the_costs(graph, plan, model, scratch, optimum)):
            continue
        first, last = plan.first_variable[model], plan.first_variable[model + 1]
        first_factor, last_factor = plan.first_factor[model], plan.first_factor[model + 1]
        for variable in range(first, last):
            costs[first_factor + variable] = graph.unaries[graph.label_start[variable] + labels[variable]]
        for factor in range(first_factor, last_factor):
            costs[last + factor] = _paid(graph, factor, labels)
        paid_size = 0.0
        for at in range(first_factor + first, last + last_factor):
            paid_size += abs(costs[at])
        if optimum < np.inf and has_lost_digits(graph, plan, model, optimum, paid_size):
            continue
        n_sweeps = min(_MOST_SWEEPS, 1 + int(_MOST_WORK) // plan.n_entries[model])
        if optimum == np.inf:
            outcomes[model] = _INFEASIBLE
        elif certify(graph, plan, model, scratch, optimum, n_sweeps | 1, multipliers):
            outcomes[model] = _CERTIFIED
        else:
            outcomes[model] = _ELIMINATED


@inline
def _paid(graph: Graph, factor: int, labels: np.ndarray) -> float:
    if graph.kind[graph.form[factor]] == TABLE:
        return factor_cost(graph, factor, labels)
    slot = graph.scope_start[factor]
    return edge_cost(graph, factor, labels[graph.slot_variable[slot]], labels[graph.slot_variable[slot + 1]])
