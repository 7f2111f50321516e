"""How a model holds its unaries and factors: a block for each call that added some.

Blocks never change, so copies of a model share them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, filled, is_constant, repeated, starts_of
from skmap.kernels.graph import LINEAR, QUADRATIC, TABLE
from skmap.model.families import Family, TruncatedLinear, TruncatedQuadratic
from skmap.model.validation import as_cost_rows, as_costs, as_numbers, first_misfit, is_ragged


class Unaries(NamedTuple):
    variables: np.ndarray | None  # None: all of them, in order
    costs: np.ndarray


class Factors(NamedTuple):
    """Factors on two or more variables. `Graph` explains the fields."""

    arity: np.ndarray
    variables: np.ndarray
    form: np.ndarray
    weight: np.ndarray
    kind: np.ndarray
    truncation: np.ndarray
    table_size: np.ndarray
    tables: np.ndarray

    def take(self, factors: np.ndarray) -> "Factors":
        """The listed factors, with all forms kept."""
        slots = concatenated_ranges(starts_of(self.arity)[factors], self.arity[factors])
        return self._replace(
            arity=self.arity[factors],
            variables=self.variables[slots],
            form=self.form[factors],
            weight=self.weight[factors],
        )


def table_factors(
    arity: np.ndarray,
    variables: np.ndarray,
    table_size: np.ndarray,
    tables: np.ndarray,
    form: np.ndarray | None = None,
    weight: np.ndarray | None = None,
) -> Factors:
    """Factors given by tables: each has its own, unless ``form`` says which one it shares."""
    return Factors(
        arity=np.asarray(arity, np.int32),
        variables=np.asarray(variables, np.int32).ravel(),
        form=np.arange(len(arity), dtype=np.int32) if form is None else np.asarray(form, np.int32),
        weight=filled(len(arity), 1.0, np.float64) if weight is None else weight,
        kind=filled(len(table_size), TABLE, np.int8),
        truncation=filled(len(table_size), 1.0, np.float64),
        table_size=np.asarray(table_size, np.int64),
        tables=tables.ravel(),
    )


def join_factors(blocks: Sequence[Factors]) -> Factors:
    if len(blocks) == 1:
        return blocks[0]
    if not blocks:
        return table_factors(*np.empty((4, 0)))
    joined = Factors(*(np.concatenate(field) for field in zip(*blocks, strict=True)))
    first_form = starts_of(np.array([len(block.kind) for block in blocks]), np.int32)[:-1]
    return joined._replace(form=joined.form + np.repeat(first_form, [len(block.form) for block in blocks]))


def edges_first(factors: Factors) -> tuple[Factors, int]:
    """The factors with the edges at the front, and otherwise in their order; and the number of edges."""
    if len(factors.variables) == 2 * len(factors.arity):
        return factors, len(factors.arity)
    is_edge = factors.arity == 2
    n_edges = int(np.count_nonzero(is_edge))
    return factors if is_edge[:n_edges].all() else factors.take(np.argsort(~is_edge, kind="stable")), n_edges


def sum_unaries(blocks: Sequence[Unaries], n_labels: np.ndarray) -> np.ndarray:
    """A cost for each label of each variable. Do not write to the result, which may be a block's own."""
    if len(blocks) == 1 and blocks[0].variables is None:
        return blocks[0].costs
    whole = [block.costs for block in blocks if block.variables is None]
    with np.errstate(over="ignore"):  # huge costs may add up to inf
        total = sum(whole[1:], whole[0]) if whole else np.zeros(n_labels.sum())
        if partial := [block for block in blocks if block.variables is not None]:
            variables, costs = (np.concatenate(column) for column in zip(*partial, strict=True))
            labels = concatenated_ranges(starts_of(n_labels)[variables], n_labels[variables])
            total = total + np.bincount(labels, costs, len(total))
    return total


def family_of(kind: int, truncation: float) -> Family:
    return (TruncatedQuadratic if kind == QUADRATIC else TruncatedLinear)(float(truncation))


def edge_factors(edges: np.ndarray, n_labels: np.ndarray, costs: Any, weights: Any) -> list[Factors]:
    """The blocks for one call of ``add_pairwise``, on edges that were already validated."""
    if isinstance(costs, type) and issubclass(costs, Family):
        raise ValueError(f"costs must be an instance: write {costs.__name__}(...), with the brackets")
    weight = _edge_weights(weights, len(edges))
    shapes = _edge_shapes(edges, n_labels)
    if isinstance(costs, Family):
        return _family_factors(edges, shapes, costs, weight)

    def owner(edge: int) -> str:
        return f"edge {edge} {tuple(edges[edge].tolist())}"

    if not is_ragged(costs):
        costs = as_numbers(costs, "costs")
        if costs.ndim == 2:
            if (edge := first_misfit(shapes, costs.shape)) is not None:
                wanted = tuple(shapes[edge].tolist())
                raise ValueError(
                    f"costs has shape {costs.shape}, but the labels of {owner(edge)} need {wanted}"
                )
            table = as_costs(costs, "costs")
            if weights is None:
                return [_sharing_tables(edges, table[None], np.zeros(len(edges), np.int32), weight)]
            return [_weighted_table_factors(edges, table, weight)]
    tables = as_cost_rows(costs, len(edges), shapes, "costs", owner)
    sizes = filled(len(edges), shapes[:, 0].astype(np.int64) * shapes[:, 1], np.int64)
    if weights is not None:
        tables = _scaled(tables, np.repeat(weight, sizes))
    return [table_factors(repeated(len(edges), 2, np.int32), edges, sizes, tables)]


def _edge_shapes(edges: np.ndarray, n_labels: np.ndarray) -> np.ndarray:
    """The label counts of each edge's ends; or just the first edge's, if all variables have the same."""
    is_cheap = len(n_labels) <= 16 * len(edges)  # a large model may get its edges one by one
    return n_labels.take(edges[:1] if is_cheap and is_constant(n_labels) else edges)


def _edge_weights(weights: Any, n_edges: int) -> np.ndarray:
    if weights is None:
        return filled(n_edges, 1.0, np.float64)
    weight = as_numbers(weights, "weights")
    if weight.shape not in ((), (n_edges,)):
        raise ValueError(
            f"weights has shape {weight.shape}; give one number, or one for each of {n_edges} edges"
        )
    return as_costs(weight if weight.ndim else np.broadcast_to(weight, n_edges), "weights")


def _scaled(costs: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    """``weight * costs``, where what is forbidden stays so, and a cost of 0 stays 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        product = np.where(
            costs == 0, 0.0, np.where((costs == np.inf) & (weight == 0), np.inf, weight * costs)
        )
    if product.size and product.min() == -np.inf:
        raise ValueError("weights times costs gives -inf: inf in one meets a negative number in the other")
    return product


def _sharing_tables(edges: np.ndarray, tables: np.ndarray, form: np.ndarray, weight: np.ndarray) -> Factors:
    sizes = filled(len(tables), tables.size // len(tables), np.int64)
    return table_factors(repeated(len(edges), 2, np.int32), edges, sizes, tables, form, weight)


def _weighted_table_factors(edges: np.ndarray, table: np.ndarray, weight: np.ndarray) -> Factors:
    """Kernels just multiply, so the weights whose product could be NaN get a table of their own."""
    if len(weight):
        _scaled(table, weight.min()), _scaled(table, weight.max())  # raises if the product holds -inf
    tables, form = [table], np.zeros(len(edges), np.int32)
    for special in (np.inf, 0.0) if table.max() == np.inf else (np.inf,):
        if (chosen := weight == special).any():
            form[chosen], weight = len(tables), np.where(chosen, 1.0, weight)
            tables.append(_scaled(table, special))
    return _sharing_tables(edges, np.array(tables), form, weight)


def _family_factors(
    edges: np.ndarray, shapes: np.ndarray, family: Family, weight: np.ndarray
) -> list[Factors]:
    """Fast messages need a finite positive weight and equal label counts. The rest share tables."""
    blocks = []
    is_square = shapes[:, 0] == shapes[:, 1]
    if len(edges) and not (is_square.all() and weight.min() > 0 and weight.max() < np.inf):
        fast, shapes = (weight > 0) & (weight < np.inf) & is_square, np.broadcast_to(shapes, edges.shape)
        slow = np.flatnonzero(~fast & (weight != 0))
        alike = shapes[slow, 0].astype(np.int64) << 32 | shapes[slow, 1]
        for chosen in (slow[alike == shape] for shape in np.unique(alike)):
            table = family.table(*shapes[chosen[0]])
            blocks.append(_weighted_table_factors(edges[chosen], table, weight[chosen]))
        edges, shapes, weight = edges.compress(fast, axis=0), shapes[:, 0][fast], weight[fast]
    if len(edges):
        truncation = min(float(family.truncation), max(float(shapes.max() - 1), 1.0) ** family._exponent)
        formula = Factors(
            arity=repeated(len(edges), 2, np.int32),
            variables=edges.ravel(),
            form=repeated(len(edges), 0, np.int32),
            weight=weight * truncation if truncation < 1 else weight,
            kind=np.array([QUADRATIC if family._exponent == 2 and truncation > 1 else LINEAR], np.int8),
            truncation=np.array([max(truncation, 1.0)]),
            table_size=np.zeros(1, np.int64),
            tables=np.empty(0),
        )
        blocks.append(formula)
    return blocks
