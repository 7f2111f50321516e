"""Global terms as parts of the linear program: small ones as tables, the rest as linear constraints."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import group_by, starts_of
from skmap.kernels.keys import number_keys
from skmap.model.linear_rows import LinearRows
from skmap.model.packing import Packed
from skmap.model.term import table_sizes

_MOST_TABLE_ENTRIES, _MOST_ENTRIES_IN_ALL = 4096, 2_000_000  # beyond these, rows are far cheaper


class LinearTerms(NamedTuple):
    """The `LinearRows` of all terms. The labels of their auxiliary nodes follow the model's."""

    row: np.ndarray
    label: np.ndarray
    weight: np.ndarray
    multiplier: np.ndarray  # the item's place among the multipliers; -1 on an auxiliary node
    total: np.ndarray  # per row
    least_price: np.ndarray  # per row: 0 where the total is only an upper limit, else -inf
    own_sizes: np.ndarray  # per auxiliary node
    own_costs: np.ndarray
    is_tight: np.ndarray  # per term


def linear_terms(packed: Packed) -> LinearTerms:
    integers, floats = np.zeros(0, np.int64), np.zeros(0)
    joined = LinearTerms(integers, integers, floats, integers, floats, floats, integers, floats, floats)
    for term, slots in zip(packed.terms, packed.term_slots, strict=True):
        if (rows := term.linear_rows(packed)) is not None:
            part = _placed(packed, slots, _centred(rows, packed.graph.n_labels[term.variables]), joined)
            joined = LinearTerms(*(np.concatenate(pair) for pair in zip(joined, part, strict=True)))
    return joined


def _centred(rows: LinearRows, member_sizes: np.ndarray) -> LinearRows:
    """Where a row weighs all labels of a variable, subtract their mean. That allows longer steps."""
    sizes = np.concatenate([member_sizes, rows.auxiliary_sizes])
    node = np.repeat(np.arange(len(sizes)), sizes)[rows.column]
    group, first = number_keys(rows.row.astype(np.int64) << 32 | node)
    counts, node = np.bincount(group), node[first]
    is_whole = (counts == sizes[node]) & ((counts > 1) | (node >= len(member_sizes)))
    means = np.where(is_whole, np.bincount(group, rows.weight) / counts, 0.0)
    total = rows.total - np.bincount(rows.row[first], means, len(rows.total))
    return rows._replace(weight=rows.weight - means[group], total=total)


def _placed(packed: Packed, slots: range, rows: LinearRows, earlier: LinearTerms) -> LinearTerms:
    own, sizes, costs = packed.multiplier_range(slots), rows.auxiliary_sizes, rows.auxiliary_costs
    auxiliary = len(packed.graph.unaries) + len(earlier.own_costs) + np.arange(len(costs))
    # Every node needs a label. Where a term allows none, the bound shows that at the first check.
    is_dead = np.minimum.reduceat(costs, starts_of(sizes)[:-1]) == np.inf
    return LinearTerms(
        row=len(earlier.total) + rows.row,
        label=np.concatenate([packed.slot_labels(slots), auxiliary])[rows.column],
        weight=rows.weight,
        multiplier=np.where(own.start + rows.column < own.stop, own.start + rows.column, -1),
        total=rows.total,
        least_price=np.where(rows.is_equality, -np.inf, 0.0),
        own_sizes=sizes,
        own_costs=np.where(np.repeat(is_dead, sizes), 0.0, costs),
        is_tight=np.array([rows.is_tight]),
    )


def with_small_term_as_tables(packed: Packed) -> Packed:
    """The same multipliers on tables in place of the first term, if that offers small ones."""
    if not packed.terms:
        return packed
    graph, term = packed.graph, packed.terms[0]
    arity, sizes = np.diff(term.start), table_sizes(term.start, graph.n_labels[term.variables])
    is_small = (sizes <= _MOST_TABLE_ENTRIES).all() and sizes.sum() <= _MOST_ENTRIES_IN_ALL
    if not arity.all() or not is_small or (tables := term.tables(graph.n_labels)) is None:
        return packed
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
