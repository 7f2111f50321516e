"""The ``.dd`` format for graph matching, with one pair of graphs or many."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from skmap import problems
from skmap.graphical_model import GraphicalModel
from skmap.io.builders import arguments_of
from skmap.io.limits import Limits
from skmap.io.output import cannot_hold, rows
from skmap.io.source import Source
from skmap.io.tokens import Tokens

# The records that bear on the costs. Coordinates and neighbours do not.
_LAYOUTS = {
    "gm": "gm left_graph right_graph",
    "p": "p left_nodes right_nodes candidates pair_costs",
    "a": "a id left right cost",
    "e": "e id id cost",
}
_IGNORED = ("i0", "i1", "n0", "n1")


def read(source: Source, pair: tuple[int, int] | None = None) -> GraphicalModel:
    tokens = Tokens(source)
    records = _find_records(tokens)
    start, stop = _find_block(tokens, records, pair)
    header, candidate_at, pair_at = (records[k][(records[k] >= start) & (records[k] < stop)] for k in "pae")
    if len(header) != 1:
        at = header[1] if len(header) else start
        raise tokens.error(at, f"expected one line {_LAYOUTS['p']!r}, found {len(header)}")
    _check_count(tokens, header[0], "a", len(candidate_at))
    _check_count(tokens, header[0], "e", len(pair_at))
    shape = _read_shape(tokens, header[0], candidate_at)
    candidates, costs = _read_candidates(tokens, candidate_at, shape)
    ends = pair_at[:, None] + np.arange(1, 3)
    pairs = tokens.integers(ends, "a candidate's id (they count from 0)", stop=len(costs))
    tokens.refuse(ends[:, 0], pairs[:, 0] == pairs[:, 1], lambda word: f"candidate {word} pairs with itself")
    pair_costs = tokens.costs(pair_at + 3)
    with source.blamed():
        check_tables(candidates[:, 0], pairs, source.limits)
        return problems.matching_model(candidates, costs, pairs, pair_costs, shape=shape)


def _check_count(tokens: Tokens, header: int, kind: str, found: int) -> None:
    """Programs that write as they go declare 0, since they do not know the count yet."""
    what = f"the number of {kind!r} lines"
    declared = tokens.count(header + (3 if kind == "a" else 4), what, "max_factors")
    tokens.source.check("max_factors", found, what)
    if declared not in (0, found):
        hint = "; is the file cut short?" if found < declared else ""
        raise tokens.error(header, f"{declared} {kind!r} lines are declared, but {found} follow{hint}")


def _read_shape(tokens: Tokens, header: int, candidate_at: np.ndarray) -> tuple[int, int]:
    """The numbers of left and right nodes. If both are declared as 0, the candidates tell them."""
    what = "a side's number of nodes"
    n_left, n_right = (tokens.count(header + k, what, "max_labels") for k in (1, 2))
    if n_left == n_right == 0:
        nodes = candidate_at[:, None] + np.arange(2, 4)
        sizes = tokens.integers(nodes, "a node") + 1
        tokens.check_largest(nodes, sizes, what, "max_labels")
        n_left, n_right = sizes.max(axis=0, initial=0).tolist()
    return n_left, n_right


def _find_records(tokens: Tokens) -> dict[str, np.ndarray]:
    """For each keyword, the first tokens of its lines."""
    heads, widths = tokens.row_start[:-1], np.diff(tokens.row_start)
    characters = np.frombuffer(tokens.text.lower() + b"  ", np.uint8)
    letters = np.maximum(characters[tokens.offsets[heads, None] + np.arange(3)], ord(" ")).T.copy()
    records, known = {}, np.zeros(len(heads), bool)
    for keyword in (*_LAYOUTS, *_IGNORED):
        spelling = np.frombuffer(f"{keyword} ".encode(), np.uint8)
        matches = (letters[: len(spelling)] == spelling[:, None]).all(axis=0)
        records[keyword] = heads[matches]
        known |= matches
        if keyword in _LAYOUTS and (wrong := matches & (widths != len(_LAYOUTS[keyword].split()))).any():
            raise tokens.error(heads[np.argmax(wrong)], f"expected {_LAYOUTS[keyword]!r} on this line")
    tokens.refuse(heads, ~known, lambda word: f"a line begins with p, a, e, gm or c; found {word!r}")
    return records


def _find_block(tokens: Tokens, records: dict[str, np.ndarray], pair: Any) -> tuple[int, int]:
    """The range of tokens that belongs to the wanted pair of graphs."""
    heads = records["gm"]
    if not len(heads):
        if pair is not None:
            raise tokens.source.error("a pair was asked for, but the file has no 'gm' lines")
        return 0, len(tokens)
    for kind in "pae":
        tokens.refuse(records[kind], records[kind] < heads[0], lambda _: "a 'gm' line must come before this")
    graphs = tokens.integers(heads[:, None] + np.arange(1, 3), "a graph's number").tolist()
    wanted = graphs[0] if pair is None and len(graphs) == 1 else np.ravel(pair).tolist()
    blocks = [block for block, own in enumerate(graphs) if own == wanted]
    if len(blocks) > 1:
        raise tokens.error(heads[blocks[1]], f"the pair {tuple(wanted)} appears twice")
    if not blocks:
        listed = ", ".join(str(tuple(own)) for own in graphs[:6]) + (", ..." if len(graphs) > 6 else "")
        cause = (
            f"the file holds {len(graphs)} pairs of graphs" if pair is None else f"there is no pair {pair}"
        )
        raise tokens.error(heads[0], f"{cause}; set pair to one of {listed}")
    start, stop = np.append(heads, len(tokens))[blocks[0] : blocks[0] + 2]
    return start, stop


def _read_candidates(
    tokens: Tokens, heads: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The candidates and their costs, in the order of their ids."""
    ids = tokens.integers(heads + 1, "a candidate's id (they count from 0)", stop=len(heads))
    tokens.refuse(heads + 1, _repeats(ids), lambda word: f"the id {word} is given twice")
    left = tokens.integers(heads + 2, "a left node", stop=shape[0])
    right = tokens.integers(heads + 3, "a right node", stop=shape[1])
    twice = _repeats(left * shape[1] + right)
    tokens.refuse(heads + 1, twice, lambda word: f"candidate {word} joins the same nodes as an earlier one")
    order = np.argsort(ids)
    return np.stack([left, right], axis=1)[order], tokens.costs(heads + 4)[order]


def _repeats(keys: np.ndarray) -> np.ndarray:
    repeated = np.ones(len(keys), bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated


def check_tables(left: np.ndarray, pairs: np.ndarray, limits: Limits) -> None:
    """One pair cost makes a table of all the candidates of its two left nodes, which can be large."""
    n_labels = np.bincount(left) + 1.0
    first, second = np.sort(left[pairs], axis=1).T
    first, second = np.divmod(np.unique((first * len(n_labels) + second)[first < second]), len(n_labels) or 1)
    sizes = n_labels[first] * n_labels[second]
    limits._check("max_table_size", sizes.max(initial=0), "the size of the largest table of pair costs")
    limits._check("max_entries", sizes.sum(), "the size of all tables of pair costs")


def encode(model: GraphicalModel) -> Iterator[str]:
    arguments = arguments_of(model, "matching", "dd")
    if arguments["complete"]:
        raise cannot_hold("dd", "the demand that a matching be complete")
    candidates, costs, pair_costs = (
        arguments["candidates"],
        arguments["costs"].copy(),
        arguments["pair_costs"],
    )
    # Other programs want the lower id first, and no pair whose candidates share a node.
    first, second = np.sort(arguments["pairs"], axis=1).T
    np.add.at(costs, first[first == second], pair_costs[first == second])
    kept = (candidates[first] != candidates[second]).all(axis=1)
    n_left, n_right = arguments["shape"]
    return chain(
        [f"p {n_left} {n_right} {len(costs)} {kept.sum()}\n"],
        rows(np.arange(len(costs)), *candidates.T, costs, prefix="a "),
        rows(first[kept], second[kept], pair_costs[kept], prefix="e "),
    )
