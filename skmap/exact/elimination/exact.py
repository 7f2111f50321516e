"""Solves a packed model by elimination, or shrinks it. Energies omit the model's constant."""

from dataclasses import dataclass

import numpy as np

from skmap.exact.elimination.buckets import Buckets, Choices, Costs, eliminate, write_best_labels
from skmap.exact.elimination.planning import MOST_NEIGHBOURS, Limits, Plan, Planner
from skmap.kernels.arrays import concatenated_ranges
from skmap.kernels.graph import Graph
from skmap.model.blocks import Factors, Unaries, table_factors
from skmap.model.packing import Packed, pack


def solve_exactly(packed: Packed, max_entries: float = 2**24, n_tries: int = 1) -> np.ndarray | None:
    """An optimal labeling, or None if the tables need more than ``max_entries`` entries in all.

    Only live labels count. An entry takes about 3 ns and at most 10 bytes; refusing takes a few
    microseconds per variable and try. Each try breaks the ties of the order in another way. The
    labeling's energy is ``inf`` only if every labeling's is. A model with global terms gives None.
    """
    graph = packed.graph
    if packed.terms:
        return None
    choices = _live_labels(graph)
    block = np.flatnonzero(choices.sizes > 1).astype(np.int32)
    planner, rng, best = Planner(graph), np.random.default_rng(0), None
    for _ in range(n_tries):
        limits = Limits(min(max_entries / 4, 2**30), best.totals[0] if best else max_entries)
        plan = planner(block, choices.sizes, limits, rng.random(len(block)), may_skip=False)
        best = plan if len(plan.order) == len(block) else best
    if best is None:
        return None
    labels, step = choices.labels[graph.label_start[:-1]], _steps(best, packed.n_variables, others=-1)
    buckets = eliminate(graph, _own_costs(graph), choices, best, step, labels)
    write_best_labels(graph.label_start, choices, buckets, labels)
    return labels


@dataclass(frozen=True)
class Elimination:
    """What is left of a model: ``remainder.energy(x) + constant`` is the model's energy at ``extend(x)``,
    and the least among the labelings that agree with ``x``.
    """

    remainder: Packed  # its variable i is the model's kept[i], with the same labels; it may have none
    constant: float  # inf if a part that was eliminated as a whole has no feasible labeling
    kept: np.ndarray
    _label_start: np.ndarray
    _choices: Choices
    _buckets: Buckets

    def extend(self, labels: np.ndarray) -> np.ndarray:
        """The model's labeling for one of the remainder."""
        extended = np.zeros(len(self._choices.sizes), np.int32)
        extended[self.kept] = labels
        write_best_labels(self._label_start, self._choices, self._buckets, extended)
        return extended


def eliminate_cheap(
    packed: Packed,
    max_table: float = 2**12,
    max_neighbours: int = MOST_NEIGHBOURS,
    max_entries: float = 2**24,
) -> Elimination:
    """Eliminate variables for as long as one is cheap, in min-fill order.

    A variable is cheap if it has at most ``max_neighbours`` neighbours by then, and at most
    ``max_table`` joint labels with them; so ``max_neighbours=2`` keeps a model pairwise. All these
    tables together stay within ``max_entries``. Dead labels count, so drop them first where there
    are many. Raises ValueError for a model with global terms.
    """
    if packed.terms:
        raise ValueError("variables cannot be eliminated from a model with global terms")
    graph, everything = packed.graph, np.arange(packed.n_variables, dtype=np.int32)
    all_labels = concatenated_ranges(np.zeros_like(everything), graph.n_labels).astype(np.int32)
    choices, limits = Choices(graph.n_labels, all_labels), Limits(max_table, max_entries, max_neighbours)
    plan = Planner(graph)(
        everything, choices.sizes, limits, everything / max(len(everything), 1), may_skip=False
    )
    step = _steps(plan, packed.n_variables, others=len(plan.order))
    buckets = eliminate(graph, _own_costs(graph), choices, plan, step, np.zeros_like(everything))
    stays = step == len(plan.order)
    remainder, constant = _remainder(packed, buckets, stays)
    return Elimination(remainder, constant, np.flatnonzero(stays), graph.label_start, choices, buckets)


def _own_costs(graph: Graph) -> Costs:
    return Costs(graph.unaries, np.zeros(len(graph.form)), np.inf)


def _steps(plan: Plan, n_variables: int, others: int) -> np.ndarray:
    step = np.full(n_variables, others, np.int32)
    step[plan.order] = np.arange(len(plan.order))
    return step


def _live_labels(graph: Graph) -> Choices:
    """A variable with no live label keeps its first one."""
    owner = np.repeat(np.arange(len(graph.n_labels)), graph.n_labels)
    live = np.flatnonzero(graph.unaries < np.inf)
    sizes = np.bincount(owner[live], minlength=len(graph.n_labels))
    labels = np.zeros(len(owner), np.int32)
    labels[concatenated_ranges(graph.label_start[:-1], sizes)] = live - graph.label_start[owner[live]]
    return Choices(np.maximum(sizes, 1).astype(np.int32), labels)


def _remainder(packed: Packed, buckets: Buckets, stays: np.ndarray) -> tuple[Packed, float]:
    """The terms on the variables that stay, and the tables that no step took in."""
    graph, new_name = packed.graph, np.cumsum(stays, dtype=np.int32) - 1
    arity, sizes = np.diff(buckets.scope_start), np.diff(buckets.table_start)
    is_left = buckets.parent >= len(buckets.order)

    def left_behind(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries = concatenated_ranges(buckets.table_start[:-1][chosen], sizes[chosen])
        return new_name[buckets.scopes[np.repeat(chosen, arity)]], buckets.minima[entries]

    unaries = [Unaries(None, graph.unaries[np.repeat(stays, graph.n_labels)])]
    unaries.append(Unaries(*left_behind(is_left & (arity == 1))))
    is_table = is_left & (arity > 1)
    scopes, tables = left_behind(is_table)
    n_gone = np.bincount(graph.slot_factor, ~stays[graph.slot_variable], packed.n_factors)
    untouched = _without_unused_forms(packed.factors().take(np.flatnonzero(n_gone == 0)), graph)
    factors = [untouched._replace(variables=new_name[untouched.variables])]
    factors.append(table_factors(arity[is_table], scopes, sizes[is_table], tables))
    return pack(graph.n_labels[stays], unaries, factors), float(left_behind(arity == 0)[1].sum())


def _without_unused_forms(factors: Factors, graph: Graph) -> Factors:
    used, form = np.unique(factors.form, return_inverse=True)
    return factors._replace(
        form=form.astype(np.int32),
        kind=factors.kind[used],
        truncation=factors.truncation[used],
        table_size=factors.table_size[used],
        tables=factors.tables[concatenated_ranges(graph.table_start[used], factors.table_size[used])],
    )
