"""How a model holds its unaries and factors: a block for each call that added some.

Blocks never change, so copies of a model share them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.graph import LINEAR, QUADRATIC, TABLE
from skmap.model.families import Family, TruncatedLinear, TruncatedQuadratic
from skmap.model.validation import as_cost_rows, as_costs, as_floats, as_numbers, is_ragged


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
        weight=np.ones(len(arity)) if weight is None else weight,
        kind=np.full(len(table_size), TABLE, np.int8),
        truncation=np.ones(len(table_size)),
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


def family_of(kind: int, truncation: float) -> Family:
    return (TruncatedQuadratic if kind == QUADRATIC else TruncatedLinear)(float(truncation))


def edge_factors(edges: np.ndarray, n_labels: np.ndarray, costs: Any, weights: Any) -> list[Factors]:
    """The blocks for one call of ``add_pairwise``, on edges that were already validated."""
    if isinstance(costs, type) and issubclass(costs, Family):
        raise ValueError(f"costs must be an instance: write {costs.__name__}(...), with the brackets")
    weight = _edge_weights(weights, len(edges))
    shapes = n_labels[edges]
    if isinstance(costs, Family):
        return _family_factors(edges, shapes, costs, weight)

    def owner(edge: int) -> str:
        return f"edge {edge} {tuple(edges[edge].tolist())}"

    if not is_ragged(costs):
        costs = as_numbers(costs, "costs")
        if costs.ndim == 2:
            if (misfits := (shapes != costs.shape).any(axis=1)).any():
                edge = int(np.argmax(misfits))
                wanted = tuple(shapes[edge].tolist())
                raise ValueError(
                    f"costs has shape {costs.shape}, but the labels of {owner(edge)} need {wanted}"
                )
            return _shared_table_factors(edges, as_costs(costs, "costs"), weight)
    sizes = shapes.prod(axis=1, dtype=np.int64)
    tables = as_cost_rows(costs, shapes, "costs", owner)
    if weights is not None:
        tables = _scaled(tables, np.repeat(weight, sizes))
    return [table_factors(np.full(len(edges), 2), edges, sizes, tables)]


def _edge_weights(weights: Any, n_edges: int) -> np.ndarray:
    weight = as_floats(1.0 if weights is None else weights, "weights")
    if weight.shape not in ((), (n_edges,)):
        raise ValueError(
            f"weights has shape {weight.shape}; give one number, or one for each of {n_edges} edges"
        )
    return as_costs(np.broadcast_to(weight, n_edges), "weights")


def _scaled(costs: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    """``weight * costs``, where what is forbidden stays so, and a cost of 0 stays 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        product = np.where(
            costs == 0, 0.0, np.where((costs == np.inf) & (weight == 0), np.inf, weight * costs)
        )
    if product.size and product.min() == -np.inf:
        raise ValueError("weights times costs gives -inf: inf in one meets a negative number in the other")
    return product


def _shared_table_factors(edges: np.ndarray, table: np.ndarray, weight: np.ndarray) -> list[Factors]:
    """Kernels just multiply, so the weights whose product could be NaN get a table of their own."""
    if len(weight):
        _scaled(table, weight.min()), _scaled(table, weight.max())  # raises if the product holds -inf
    hard, idle = weight == np.inf, (weight == 0) & (table.max() == np.inf)
    tables = [table, *(_scaled(table, w) for w, used in ((np.inf, hard), (0.0, idle)) if used.any())]
    form = np.where(idle, len(tables) - 1, hard)
    weight = np.where(hard | idle, 1.0, weight)
    sizes = np.full(len(tables), table.size)
    return [table_factors(np.full(len(edges), 2), edges, sizes, np.array(tables), form, weight)]


def _family_factors(
    edges: np.ndarray, shapes: np.ndarray, family: Family, weight: np.ndarray
) -> list[Factors]:
    """Fast messages need a finite positive weight and equal label counts. The rest share tables."""
    fast = (weight > 0) & (weight < np.inf) & (shapes[:, 0] == shapes[:, 1])
    blocks = []
    slow = np.flatnonzero(~fast & (weight != 0))
    for shape in np.unique(shapes[slow], axis=0) if len(slow) else ():
        chosen = slow[(shapes[slow] == shape).all(axis=1)]
        blocks += _shared_table_factors(edges[chosen], family.table(*shape), weight[chosen])
    if not fast.all():
        edges, shapes, weight = edges[fast], shapes[fast], weight[fast]
    if len(edges):
        truncation = min(float(family.truncation), max(float(shapes.max() - 1), 1.0) ** family._exponent)
        formula = Factors(
            arity=np.full(len(edges), 2, np.int32),
            variables=edges.ravel(),
            form=np.zeros(len(edges), np.int32),
            weight=weight * min(truncation, 1.0),
            kind=np.array([QUADRATIC if family._exponent == 2 and truncation > 1 else LINEAR], np.int8),
            truncation=np.array([max(truncation, 1.0)]),
            table_size=np.zeros(1, np.int64),
            tables=np.empty(0),
        )
        blocks.append(formula)
    return blocks
