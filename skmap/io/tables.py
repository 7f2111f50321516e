"""Turns the tables of a file into a model that stores each once, or not at all if a formula gives it."""

from collections.abc import Iterator

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.graph import LINEAR, QUADRATIC, TABLE
from skmap.model.blocks import Factors
from skmap.model.packing import Packed

_ENTRIES_AT_ONCE = 1 << 16  # temporaries of this size stay in the cache


def repeated_in_scope(arity: np.ndarray, variables: np.ndarray) -> np.ndarray:
    """For scopes that are run together, which entries name a variable of their scope again."""
    keys = np.repeat(np.arange(len(arity)), arity) * (int(variables.max(initial=0)) + 1) + variables
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(len(keys), bool)
    repeated[order[1:]] = np.diff(keys[order]) == 0
    return repeated


def table_sizes(arity: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The product of each factor's label counts, as floats, which cannot wrap around."""
    sizes = np.ones(len(arity))
    with np.errstate(over="ignore"):
        sizes[arity > 0] = np.multiply.reduceat(shapes.astype(float), starts_of(arity)[:-1][arity > 0])
    return sizes


def add_tables(
    model: GraphicalModel, arity: np.ndarray, variables: np.ndarray, sizes: np.ndarray, costs: np.ndarray
) -> None:
    """Add validated tables of any order, whose scopes and entries are run together."""
    is_edge = arity == 2
    in_edge = np.repeat(is_edge, arity)
    edges, first_entry = variables[in_edge].reshape(-1, 2), starts_of(sizes)[:-1]
    model._add(factors=[_edge_block(edges, model._n_labels[edges], first_entry[is_edge], costs)])
    others = costs[concatenated_ranges(first_entry[~is_edge], sizes[~is_edge])]
    model._add_tables(arity[~is_edge], variables[~in_edge], sizes[~is_edge], others)


def table_keys(packed: Packed) -> Iterator[tuple[int, float, int]]:
    """Factors with equal keys have equal tables."""
    graph = packed.graph
    n_rows = graph.n_labels[graph.slot_variable[graph.scope_start[:-1]]]
    return zip(graph.form.tolist(), graph.weight.tolist(), n_rows.tolist(), strict=True)


def groups_of(keys: np.ndarray) -> list[np.ndarray]:
    """For each distinct key, its positions in ascending order."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(keys[order[1:]] != keys[order[:-1]]) + 1) if len(keys) else []


def _edge_block(edges: np.ndarray, shapes: np.ndarray, first_entry: np.ndarray, costs: np.ndarray) -> Factors:
    form, weight = np.zeros(len(edges), np.int32), np.ones(len(edges))
    kinds, truncations, sizes, tables = [np.empty(0)], [np.empty(0)], [np.empty(0)], [np.empty(0)]
    n_forms = 0
    for group in groups_of(shapes[:, 0] * np.int64(2**31) + shapes[:, 1]):
        n_rows, n_columns = shapes[group[0]].tolist()
        stack = np.lib.stride_tricks.sliding_window_view(costs, n_rows * n_columns)[first_entry[group]]
        kind, truncation, weight[group] = _formulas(stack, n_rows, n_columns)
        for own_kind, members, leaders, rank in _forms(stack, kind, truncation):
            form[group[members]] = n_forms + rank
            n_forms += len(leaders)
            kinds.append(kind[leaders])
            truncations.append(truncation[leaders])
            sizes.append(np.full(len(leaders), stack.shape[1] if own_kind == TABLE else 0))
            if own_kind == TABLE:
                tables.append(_rows(stack, leaders).ravel())
    return Factors(
        arity=np.full(len(edges), 2, np.int32),
        variables=edges.astype(np.int32).ravel(),
        form=form,
        weight=weight,
        kind=np.concatenate(kinds).astype(np.int8),
        truncation=np.concatenate(truncations),
        table_size=np.concatenate(sizes).astype(np.int64),
        tables=tables[1] if len(tables) == 2 else np.concatenate(tables),
    )


def _rows(stack: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    """Some rows, without a copy if they are all."""
    return stack if len(ascending) == len(stack) else stack[ascending]


def _formulas(stack: np.ndarray, n_rows: int, n_columns: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kind, truncation and weight that give each flat table to the last bit; else ``TABLE``, 1, 1."""
    kind, truncation, weight = np.full(len(stack), TABLE), np.ones(len(stack)), np.ones(len(stack))
    if n_rows != n_columns or n_rows < 2:
        return kind, truncation, weight
    step, cap = stack[:, 1], stack[:, n_columns - 1]
    plausible = (stack[:, 0] == 0) & (step > 0) & (step <= cap) & (cap < np.inf)
    for own_kind, exponent in ((LINEAR, 1), (QUADRATIC, 2)):
        if len(tried := np.flatnonzero(plausible & (kind == TABLE))):
            distance = np.abs(np.subtract.outer(*[np.arange(n_rows, dtype=float)] * 2)).ravel() ** exponent
            with np.errstate(over="ignore"):
                ratio = np.minimum(cap[tried] / step[tried], distance.max())
                exact = (step[tried, None] * np.minimum(distance, ratio[:, None]) == stack[tried]).all(axis=1)
            found = tried[exact]
            kind[found], truncation[found], weight[found] = own_kind, ratio[exact], step[found]
    return kind, truncation, weight


def _forms(
    stack: np.ndarray, kind: np.ndarray, truncation: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Each kind, its rows, a row to stand for each distinct form, and which of those each row takes."""
    for own_kind in np.unique(kind).tolist():
        members = np.flatnonzero(kind == own_kind)
        leader = _first_equal(_rows(stack if own_kind == TABLE else truncation[:, None], members))
        leads = leader == np.arange(len(members))
        yield own_kind, members, members[leads], (np.cumsum(leads) - 1)[leader]


def _first_equal(stack: np.ndarray) -> np.ndarray:
    """For each row an earlier, equal one, found by a hash; else the row itself."""
    pieces = np.array_split(stack.view(np.uint64), 1 + stack.size // _ENTRIES_AT_ONCE)
    multipliers = np.arange(1, 2 * stack.shape[1], 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    multipliers = (multipliers ^ (multipliers >> np.uint64(29))) | np.uint64(1)
    hashes = np.concatenate([(bits ^ (bits >> np.uint64(32))) @ multipliers for bits in pieces])
    if np.diff(np.sort(hashes)).all():
        return np.arange(len(stack))
    _, first, rank = np.unique(hashes, return_index=True, return_inverse=True)
    leader, own = first[rank], np.arange(len(stack))
    followers = np.flatnonzero(leader != own)
    collided = followers[(stack[followers] != stack[leader[followers]]).any(axis=1)]
    leader[collided] = collided
    return leader
