"""A model's unaries and factors as named arrays, and back with every check."""

from typing import Any

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.io.archive import Archive, require
from skmap.io.limits import Limits
from skmap.io.tables import repeated_in_scope, table_sizes
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.graph import QUADRATIC, TABLE
from skmap.model.blocks import Factors, Unaries, join_factors, table_factors
from skmap.model.validation import as_costs, as_finite


def block_arrays(unaries: list[Unaries], factors: list[Factors]) -> dict[str, Any]:
    """Nothing is summed or merged, so that the model read back rounds as this one does."""
    partial = [block for block in unaries if block.variables is not None]
    arrays = {
        "unaries.whole": np.concatenate([[], *(b.costs for b in unaries if b.variables is None)]),
        "unaries.variables": np.concatenate(
            [np.empty(0, np.int32), *(np.asarray(b.variables) for b in partial)]
        ),
        "unaries.costs": np.concatenate([[], *(block.costs for block in partial)]),
    }
    arrays |= {f"factors.{name}": array for name, array in join_factors(factors)._asdict().items()}
    return arrays


def add_blocks(model: GraphicalModel, archive: Archive, limits: Limits) -> None:
    model._add(_read_unaries(archive, model._n_labels), [_read_factors(archive, model._n_labels, limits)])


def _read_unaries(archive: Archive, n_labels: np.ndarray) -> list[Unaries]:
    whole, costs = (as_costs(archive.array(name, 1), name) for name in ("unaries.whole", "unaries.costs"))
    variables = archive.integers("unaries.variables", stop=len(n_labels)).astype(np.int32)
    total = int(n_labels.sum())
    require(len(whole) % total == 0 if total else not len(whole), "unaries.whole does not fit the labels")
    require(len(costs) == n_labels[variables].sum(), "unaries.costs does not fit its variables")
    blocks = [Unaries(None, row) for row in whole.reshape(-1, max(total, 1))]
    return [*blocks, Unaries(variables, costs)] if len(variables) else blocks


def _read_factors(archive: Archive, n_labels: np.ndarray, limits: Limits) -> Factors:
    kind = archive.integers("factors.kind", stop=QUADRATIC + 1)
    factors = table_factors(
        arity=archive.integers("factors.arity", least=2),
        variables=archive.integers("factors.variables", stop=len(n_labels)),
        table_size=archive.integers("factors.table_size", stop=2**40),
        tables=as_costs(archive.array("factors.tables", 1), "factors.tables"),
        form=archive.integers("factors.form", stop=len(kind)),
        weight=as_finite(archive.array("factors.weight", 1), "factors.weight"),
    )._replace(kind=kind.astype(np.int8), truncation=archive.floats("factors.truncation"))
    limits._check("max_factors", len(factors.arity), "the number of factors")
    limits._check("max_arity", factors.arity.max(initial=0), "the largest arity")
    limits._check("max_table_size", factors.table_size.max(initial=0), "the size of the largest table")
    limits._check("max_entries", factors.table_size.sum(dtype=float), "the size of all tables")
    require(len(factors.arity) == len(factors.form) == len(factors.weight), "the factors differ in number")
    require(len(kind) == len(factors.truncation) == len(factors.table_size), "the forms differ in number")
    require(factors.arity.sum() == len(factors.variables), "the scopes do not fit the arities")
    require(factors.table_size.sum() == len(factors.tables), "the tables do not fit their sizes")
    require((kind == TABLE) == (factors.table_size > 0), "a table is empty, or a formula has one")
    require(~repeated_in_scope(factors.arity, factors.variables), "a scope names a variable twice")
    _check_shapes(factors, n_labels[factors.variables])
    _check_weights(factors, int(n_labels.max(initial=1)))
    return factors


def _check_shapes(factors: Factors, shapes: np.ndarray) -> None:
    arity, form, first = factors.arity, factors.form, starts_of(factors.arity)[:-1]
    tabled = factors.kind[form] == TABLE
    square = (arity == 2) & (shapes[first] == shapes[first + 1])
    fitting = table_sizes(arity, shapes) == factors.table_size[form]
    require(np.where(tabled, fitting, square), "a table or formula does not fit its variables")
    _, leaders, rank = np.unique(form, return_index=True, return_inverse=True)
    leader = np.where(tabled, leaders[rank], np.arange(len(form)))
    same = (arity == arity[leader]).all() and shapes == shapes[concatenated_ranges(first[leader], arity)]
    require(same, "factors of different shapes share a table")


def _check_weights(factors: Factors, most_labels: int) -> None:
    longest = max(most_labels - 1.0, 1.0) ** np.where(factors.kind == QUADRATIC, 2, 1)
    require((factors.truncation >= 1) & (factors.truncation <= longest), "a truncation is out of range")
    tabled = factors.kind == TABLE
    starts = starts_of(factors.table_size)[:-1][tabled]
    low, high = np.zeros(len(tabled)), np.full(len(tabled), np.inf)  # a formula needs a positive weight too
    low[tabled], high[tabled] = (
        extreme.reduceat(factors.tables, starts) for extreme in (np.minimum, np.maximum)
    )
    with np.errstate(all="ignore"):
        least = np.minimum(factors.weight * low[factors.form], factors.weight * high[factors.form])
    require(least > -np.inf, "a weight times its costs is NaN or -inf")
