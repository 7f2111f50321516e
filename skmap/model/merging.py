"""Merges parallel edges. Left apart, they would loosen the relaxation and turn trees into cycles."""

import numpy as np

from skmap.kernels.arrays import starts_of
from skmap.kernels.graph import LINEAR, TABLE
from skmap.kernels.interpreter import run_kernel
from skmap.kernels.jit import lean_kernel
from skmap.model.blocks import Factors, join_factors, table_factors

# Merging unlike edges writes a table for each pair of variables. Beyond the size of the model's own
# tables plus this many entries they stay parallel, which every solver accepts.
_SPARE_ENTRIES = 4_000_000


def merge_parallel_edges(factors: Factors, n_edges: int, n_labels: np.ndarray) -> tuple[Factors, int]:
    """The merged factors and their number of edges. Edges come first, before and after."""
    ends = factors.variables[: 2 * n_edges].reshape(-1, 2)
    pair = np.minimum(ends[:, 0], ends[:, 1]) * np.int64(len(n_labels)) + np.maximum(ends[:, 0], ends[:, 1])
    _, leader, group = np.unique(pair, return_index=True, return_inverse=True)
    form, leading_form = factors.form[:n_edges], factors.form[leader[group]]
    same_formula = (factors.kind[form] == factors.kind[leading_form]) & (
        factors.truncation[form] == factors.truncation[leading_form]
    )
    same_table = (form == leading_form) & (ends[:, 0] == ends[leader[group], 0])
    alike = np.where(factors.kind[form] == TABLE, same_table, same_formula)
    mixed = np.bincount(group, ~alike) > 0

    weight = factors.weight.copy()
    # A sum that overflows must stay finite: inf times a cost of 0 would be NaN.
    weight[leader[~mixed]] = np.nan_to_num(np.bincount(group, weight[:n_edges])[~mixed])
    factors = factors._replace(weight=weight)
    keep = np.ones(len(weight), bool)
    keep[:n_edges] = mixed[group]
    keep[leader] = True

    sizes = n_labels[ends[leader[mixed]]].prod(axis=1, dtype=np.int64)
    if mixed.any() and sizes.sum() <= len(factors.tables) + _SPARE_ENTRIES:
        members = np.flatnonzero(mixed[group])
        rank = (np.cumsum(mixed) - 1)[group[members]]
        tables = np.zeros(sizes.sum())
        flipped = ends[members, 0] != ends[leader[group[members]], 0]
        targets, shapes = starts_of(sizes)[rank], n_labels[ends[members]]
        writable = Factors(*(np.array(field) for field in factors))
        arguments = writable, starts_of(factors.table_size), members, shapes, flipped, targets, tables
        run_kernel(_add_to_tables, 2 * int(sizes[rank].sum()), *arguments)
        factors.weight[leader[mixed]] = 1.0
        form = factors.form.copy()
        form[leader[mixed]] = len(factors.kind) + np.arange(len(sizes))
        forms_only = table_factors(np.empty(0), np.empty(0), sizes, tables)
        factors = join_factors([factors._replace(form=form), forms_only])
        keep[members] = False
        keep[leader] = True
    return factors.take(np.flatnonzero(keep)), int(keep[:n_edges].sum())


@lean_kernel
def _add_to_tables(
    factors: Factors,
    table_start: np.ndarray,
    edges: np.ndarray,
    shapes: np.ndarray,
    flipped: np.ndarray,
    targets: np.ndarray,
    tables: np.ndarray,
) -> None:
    for index in range(len(edges)):
        form = factors.form[edges[index]]
        n_rows, n_columns = shapes[index, 0], shapes[index, 1]
        for row in range(n_rows):
            for column in range(n_columns):
                if factors.kind[form] == TABLE:
                    cost = factors.tables[table_start[form] + row * n_columns + column]
                else:
                    distance = abs(row - column) if factors.kind[form] == LINEAR else (row - column) ** 2
                    cost = min(distance, factors.truncation[form])
                entry = column * n_rows + row if flipped[index] else row * n_columns + column
                tables[targets[index] + entry] += factors.weight[edges[index]] * cost
