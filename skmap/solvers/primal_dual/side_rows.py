"""Global terms as parts of the linear program: small ones as tables, the rest as linear constraints."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, group_by, starts_of
from skmap.model.packing import Packed
from skmap.terms.assignment import UNMATCHED
from skmap.terms.assignment.term import Assignment
from skmap.terms.sums.term import SumConstraints

_MOST_TABLE_ENTRIES, _MOST_ENTRIES_IN_ALL = 4096, 2_000_000


class LinearTerms(NamedTuple):
    """Constraints ``sum(weight * marginal) = total``, with an item for each label in each row.

    A sum constraint has a node of its own, whose labels are the sums. Those follow the model's labels.
    """

    row: np.ndarray
    label: np.ndarray
    weight: np.ndarray
    multiplier: np.ndarray  # the item's place among the multipliers; -1 on a node of the constraint's own
    total: np.ndarray  # per row
    least_price: np.ndarray  # per row: 0 where the total is only an upper limit, else -inf
    own_sizes: np.ndarray  # per node of a constraint's own
    own_costs: np.ndarray


def linear_terms(packed: Packed) -> LinearTerms:
    integers, floats = np.zeros(0, np.int64), np.zeros(0)
    joined = LinearTerms(integers, integers, floats, integers, floats, floats, integers, floats)
    for term, slots in zip(packed.terms, packed.term_slots, strict=True):
        if isinstance(term, SumConstraints):
            part = _expected_sums(packed, term, slots)
        elif isinstance(term, Assignment):
            part = _target_loads(term, packed.multiplier_range(slots).start)
        else:
            continue
        part = part._replace(row=part.row + len(joined.total))
        joined = LinearTerms(*(np.concatenate(pair) for pair in zip(joined, part, strict=True)))
    return joined


def check_terms(packed: Packed) -> None:
    for term in packed.terms:
        if len(term.variables) and not isinstance(term, SumConstraints | Assignment):
            raise ValueError(
                f"PrimalDualMAP cannot take {term.description}, which it would have to write out as "
                "linear constraints. FrankWolfeMAP and SubgradientMAP can"
            )


def _target_loads(term: Assignment, first_multiplier: int) -> LinearTerms:
    labels, n_rows = np.flatnonzero(term.targets != UNMATCHED), term.n_targets
    takes_all = n_rows == len(term.variables) and len(labels) == len(term.targets)
    items = term.targets[labels], labels, np.ones(len(labels)), first_multiplier + labels
    least_price = np.full(n_rows, -np.inf if takes_all else 0.0)
    return LinearTerms(*items, np.ones(n_rows), least_price, np.zeros(0, np.int64), np.zeros(0))


def _expected_sums(packed: Packed, term: SumConstraints, slots: range) -> LinearTerms:
    """The members' expected labels add up to the expected sum. Centred weights allow longer steps."""
    counts, n_sums = packed.graph.n_labels[term.variables], np.diff(term.cost_start)
    rows, own_sizes = np.arange(len(n_sums)), np.maximum(n_sums, 1)
    own_costs = np.zeros(own_sizes.sum())
    own_costs[np.repeat(n_sums > 0, own_sizes)] = term.costs
    member_rows, multipliers = np.repeat(rows, np.diff(term.start)), packed.multiplier_range(slots)
    centre = np.bincount(member_rows, (counts - 1) / 2, len(rows))
    return LinearTerms(
        row=np.concatenate([np.repeat(member_rows, counts), np.repeat(rows, own_sizes)]),
        label=np.concatenate(
            [packed.slot_labels(slots), len(packed.graph.unaries) + np.arange(len(own_costs))]
        ),
        weight=np.concatenate([_centred_labels(counts), -_centred_labels(own_sizes)]),
        multiplier=np.concatenate(
            [np.arange(multipliers.start, multipliers.stop), np.full(len(own_costs), -1)]
        ),
        total=term.least_sum + (own_sizes - 1) / 2 - centre,
        least_price=np.full(len(rows), -np.inf),
        own_sizes=own_sizes,
        own_costs=own_costs,
    )


def _centred_labels(counts: np.ndarray) -> np.ndarray:
    return concatenated_ranges(-(counts - 1) / 2, counts)


def with_sums_as_tables(packed: Packed) -> Packed:
    """If all sum constraints are small, the same relaxation with tables instead, and the same multipliers."""
    if not packed.terms or not isinstance(term := packed.terms[0], SumConstraints):
        return packed
    graph, arity = packed.graph, np.diff(term.start)
    if not arity.all():
        return packed
    with np.errstate(over="ignore"):
        sizes = np.multiply.reduceat(graph.n_labels[term.variables].astype(float), term.start[:-1])
    if sizes.max() > _MOST_TABLE_ENTRIES or sizes.sum() > _MOST_ENTRIES_IN_ALL:
        return packed
    tables = [_table_of(term, factor, graph.n_labels) for factor in range(len(arity))]
    arities = np.concatenate([np.diff(graph.scope_start), arity])
    node_start, node_slots = group_by(graph.slot_variable[: arities.sum()], packed.n_variables)
    graph = graph._replace(
        scope_start=starts_of(arities, np.int32),
        form=np.concatenate([graph.form, len(graph.kind) + np.arange(len(arity))], dtype=np.int32),
        weight=np.pad(graph.weight, (0, len(arity)), constant_values=1),
        kind=np.pad(graph.kind, (0, len(arity))),
        truncation=np.pad(graph.truncation, (0, len(arity)), constant_values=1),
        table_start=starts_of(np.concatenate([np.diff(graph.table_start), sizes.astype(np.int64)])),
        tables=np.concatenate([graph.tables, *tables]),
        slot_factor=np.repeat(np.arange(len(arities), dtype=np.int32), arities),
        node_start=node_start,
        node_slots=node_slots,
    )
    return replace(packed, graph=graph, terms=packed.terms[1:])


def _table_of(term: SumConstraints, factor: int, n_labels: np.ndarray) -> np.ndarray:
    sums = np.array([-term.least_sum[factor]])
    for count in n_labels[term.variables[term.start[factor] : term.start[factor + 1]]]:
        sums = np.add.outer(sums, np.arange(count)).ravel()
    costs = np.append(term.costs[term.cost_start[factor] : term.cost_start[factor + 1]], np.inf)
    return costs[np.clip(sums, -1, len(costs) - 1)]
