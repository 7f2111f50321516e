"""The UAI format, whose tables hold probabilities, their logarithms, or energies."""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.io.output import cannot_hold, spelled
from skmap.io.source import Source
from skmap.io.tables import add_tables, repeated_in_scope, table_keys, table_sizes
from skmap.io.tokens import Tokens
from skmap.io.uai_order import TABLE_ORDERS, reordered_scopes, table_in_pgmpy_order
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.graph import TABLE
from skmap.model.packing import Packed

# Probabilities are refused if they would move a cost by more than this share of the largest.
_PROBABILITY_TOLERANCE = 1e-13
_CACHED_CHARACTERS = 1 << 24


def read(source: Source, values: str = "probability", table_order: str | None = None) -> GraphicalModel:
    return parse(source, source.text, values, table_order)


def parse(source: Source, text: bytes, values: str, table_order: str | None = None) -> GraphicalModel:
    _check_values(values)
    if table_order not in (None, *TABLE_ORDERS):
        raise ValueError(f"table_order must be 'standard', 'pgmpy' or 'pyagrum', got {table_order!r}")
    n_labels, *tables = _read_tables(Tokens(source, text), values, table_order)
    model = GraphicalModel(n_labels)
    add_tables(model, *tables)
    return model


def _read_tables(tokens: Tokens, values: str, table_order: str | None) -> tuple[np.ndarray, ...]:
    """The label counts, and the factors' arities, scopes, sizes and costs."""
    tokens.require(1, "the header")
    if tokens.word(0).upper() not in ("MARKOV", "BAYES"):
        raise tokens.error(0, f"expected MARKOV or BAYES, found {tokens.word(0)!r}")
    n_variables = tokens.count(1, "the number of variables", "max_variables")
    tokens.require(2 + n_variables, f"the label counts of {n_variables} variables")
    n_labels = tokens.integers(slice(2, 2 + n_variables), "a label count", least=1)
    with tokens.source.blamed(tokens.line(2)):
        tokens.source.limits._check_labels(n_labels)
    heads, arity, variables = _read_scopes(tokens, 2 + n_variables, n_variables)
    sizes = table_sizes(arity, n_labels[variables])
    tokens.check_largest(heads, sizes, "the size of this factor's table", "max_table_size")
    tokens.source.check("max_entries", sizes.sum(), "the size of all tables")
    sizes = sizes.astype(np.int64)
    entries = _find_entries(tokens, 3 + n_variables + len(arity) + len(variables), sizes)
    costs, is_bayes = _read_costs(tokens, entries, values), tokens.word(0).upper() == "BAYES"
    if is_bayes and table_order is not None:
        variables = reordered_scopes(arity, variables, table_order)
    elif is_bayes and values == "probability" and len(arity) and arity.all():
        _refuse_pgmpy_order(tokens, entries, n_labels[variables[np.cumsum(arity) - 1]], sizes)
    elif table_order == "pyagrum":  # pgmpy's MARKOV files are standard
        raise tokens.error(0, "table_order='pyagrum' applies only to BAYES files")
    return n_labels, arity, variables, sizes, costs


def _refuse_pgmpy_order(tokens: Tokens, entries: np.ndarray, n_states: np.ndarray, sizes: np.ndarray) -> None:
    if (table := table_in_pgmpy_order(n_states, sizes, tokens.values[entries])) is not None:
        raise tokens.error(
            np.flatnonzero(entries)[sizes[:table].sum()],
            f"the probabilities of table {table} sum to 1 only if the child changes slowest, as pgmpy "
            "writes them; set table_order to 'pgmpy', or to 'standard' to take the tables as they stand",
        )


def _check_values(values: str) -> None:
    if values not in ("probability", "log", "energy"):
        raise ValueError(f"values must be 'probability', 'log' or 'energy', got {values!r}")


def _read_scopes(tokens: Tokens, at: int, n_variables: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each factor's first token, its arity, and all scopes run together."""
    n_factors = tokens.count(at, "the number of factors", "max_factors")
    at += 1
    what = f"the scopes of {n_factors} factors"
    tokens.require(at + n_factors, what)
    found, values, n_tokens = [], tokens.values.data, len(tokens)
    largest = min(tokens.source.limits.max_arity, n_tokens)
    for _ in range(n_factors):
        if at >= n_tokens or not 0 <= values[at] <= largest:
            tokens.require(at + 1, what)
            tokens.count(at, "the arity of a factor", "max_arity")
        found.append(at)
        at += 1 + int(values[at])
    heads = np.array(found, np.int64)
    arity = tokens.integers(heads, "the arity of a factor")
    tokens.require(at, what)
    slots = concatenated_ranges(heads + 1, arity)
    variables = tokens.integers(slots, "a variable (they count from 0)", stop=n_variables)
    tokens.refuse(
        slots, repeated_in_scope(arity, variables), lambda word: f"variable {word} appears twice in one scope"
    )
    return heads, arity, variables


def _find_entries(tokens: Tokens, at: int, sizes: np.ndarray) -> np.ndarray:
    """A mask of the tokens that are entries of tables."""
    starts = at + starts_of(sizes + 1)
    heads = starts[:-1][starts[:-1] < len(tokens)]
    if (wrong := tokens.values[heads] != sizes[: len(heads)]).any():
        table = int(np.argmax(wrong))
        cause = f"expected the size of table {table}, which is {sizes[table]} by its scope"
        raise tokens.error(heads[table], f"{cause}; found {tokens.word(heads[table])!r}")
    tokens.require(starts[-1], f"table {np.searchsorted(starts, len(tokens), 'right') - 1}")
    tokens.expect_end(starts[-1], "the last table")
    is_entry = np.ones(len(tokens), bool)
    is_entry[:at] = is_entry[heads] = False
    return is_entry


def _read_costs(tokens: Tokens, at: np.ndarray, values: str) -> np.ndarray:
    if values == "energy":
        return tokens.costs(at)
    entries = tokens.numbers(at, "an entry of a table")
    tokens.refuse(
        at,
        (entries == np.inf) | (entries < (0 if values == "probability" else -np.inf)),
        lambda word: (
            f"{word} is no {'probability' if values == 'probability' else 'logarithm of a probability'}; "
            "set values to 'energy' for costs, 'log' for logarithms, or 'probability'"
        ),
    )
    if values == "probability":
        with np.errstate(divide="ignore"):
            np.log(entries, out=entries)
    return np.subtract(0.0, entries, out=entries)


def encode(model: GraphicalModel, values: str = "probability") -> Iterator[str]:
    if terms := model._terms:
        raise cannot_hold("uai", terms[0].description)
    return encode_tables(model, values)


def encode_tables(model: GraphicalModel, values: str) -> Iterator[str]:
    """All but the global terms. Refusals come at once, and the text as it is asked for."""
    _check_values(values)
    packed = model._pack()
    constant = np.array([model._constant] if model._constant else [])
    convert: Callable[[np.ndarray], np.ndarray] = np.negative if values == "log" else np.positive
    if values == "probability":
        _check_probabilities(packed, constant)
        convert = _probabilities
    return chain(_header(packed, len(constant)), _tables(packed, constant, convert))


def _header(packed: Packed, n_constants: int) -> Iterator[str]:
    graph = packed.graph
    n_factors = packed.n_variables + packed.n_factors + n_constants
    yield f"MARKOV\n{packed.n_variables}\n{' '.join(spelled(graph.n_labels))}\n{n_factors}\n"
    yield "".join(f"1 {variable}\n" for variable in range(packed.n_variables))
    slots = spelled(graph.slot_variable)
    for start, stop in pairwise(graph.scope_start.tolist()):
        yield f"{stop - start} {' '.join(slots[start:stop])}\n"
    yield "0\n" * n_constants


def _tables(
    packed: Packed, constant: np.ndarray, convert: Callable[[np.ndarray], np.ndarray]
) -> Iterator[str]:
    def text_of(entries: list[str]) -> str:
        return f"\n{len(entries)}\n{' '.join(entries)}\n"

    graph = packed.graph
    unaries = convert(graph.unaries)
    for start, stop in pairwise(graph.label_start.tolist()):
        yield text_of(spelled(unaries[start:stop]))
    known: dict[tuple[int, float, int], str] = {}
    room = _CACHED_CHARACTERS
    for factor, key in enumerate(table_keys(packed)):
        if (text := known.get(key)) is None:
            text = text_of(spelled(convert(packed.table(factor))))
            if (room := room - len(text)) > 0:
                known[key] = text
        yield text
    if len(constant):
        yield text_of(spelled(convert(constant)))


def _probabilities(costs: np.ndarray) -> np.ndarray:
    """``exp(-costs)``, or the float next to it where only that one gives the cost back exactly."""
    with np.errstate(all="ignore"):
        nearest = best = np.exp(-costs)
        missed = -np.log(nearest) != costs
        for direction in (0.0, np.inf) if missed.any() else ():
            neighbour = np.nextafter(nearest, direction)
            best = np.where(missed & (-np.log(neighbour) == costs), neighbour, best)
    return best


def _check_probabilities(packed: Packed, constant: np.ndarray) -> None:
    graph = packed.graph
    plain = ((graph.kind[graph.form] == TABLE) & (graph.weight == 1)).tolist()
    weighted = {key: factor for factor, key in enumerate(table_keys(packed)) if not plain[factor]}
    forms = np.unique(graph.form[np.flatnonzero(plain)])
    tables = graph.tables[concatenated_ranges(graph.table_start[forms], np.diff(graph.table_start)[forms])]
    largest = error = 0.0
    for costs in chain([constant, graph.unaries, tables], map(packed.table, weighted.values())):
        finite = costs[costs < np.inf]
        largest = max(largest, np.abs(finite).max(initial=0))
        with np.errstate(divide="ignore"):
            error = max(error, np.abs(np.log(_probabilities(finite)) + finite).max(initial=0))
    if error > _PROBABILITY_TOLERANCE * largest:
        raise ValueError(
            f"probabilities cannot hold costs of size {largest:.3g}; "
            "name the file .LG, or set values to 'log' or 'energy', which are exact"
        )
