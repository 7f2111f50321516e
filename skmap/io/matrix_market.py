"""Matrix Market files, as a multicut whose costs are the entries of a square matrix."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import sparse

from skmap import problems
from skmap.graphical_model import GraphicalModel
from skmap.io.builders import arguments_of
from skmap.io.output import rows
from skmap.io.source import Source
from skmap.io.tokens import Tokens

_BANNER = re.compile(rb"^[ \t]*%%?MatrixMarket[ \t]+((?:matrix|vector)[ \t].*)", re.IGNORECASE | re.MULTILINE)
_CHOICES = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric"),
)


def find_banner(source: Source) -> re.Match[bytes] | None:
    """It is a comment to every other format, and stands before all that is none."""
    content = re.search(rb"\S", source.text)
    n_lines = source.text.count(b"\n", 0, content.start() if content else None) + (content is None)
    head = re.match(rb"(?:.*\n?){%d}" % n_lines, source.decoded)
    return _BANNER.search(head[0]) if head else None


def read(source: Source) -> GraphicalModel:
    _, layout, field, symmetry = _read_banner(source)
    tokens, is_symmetric = Tokens(source), symmetry == "symmetric"
    n_nodes, n_columns = (tokens.count(at, "a side of the matrix", "max_variables") for at in (0, 1))
    if n_nodes != n_columns:
        raise tokens.error(0, f"a matrix of costs must be square, but this is {n_nodes} by {n_columns}")
    if layout == "array":
        ends, costs = _read_array(tokens, n_nodes, is_symmetric)
    else:
        ends, costs = _read_coordinates(tokens, n_nodes, is_symmetric, field == "pattern")
    with source.blamed():
        if not is_symmetric:
            return problems.multicut_model(sparse.coo_array((costs, ends.T), shape=(n_nodes, n_nodes)))
        is_edge = ends[:, 0] != ends[:, 1]
        return problems.multicut_model(ends[is_edge], costs[is_edge], n_nodes)


def _read_banner(source: Source) -> list[str]:
    if not (banner := find_banner(source)):
        raise source.error("expected a line such as '%%MatrixMarket matrix coordinate real general'", 1)
    words, line = (
        [*banner[1].decode().lower().split(), "", ""],
        banner.string.count(b"\n", 0, banner.end()) + 1,
    )
    for word, choices in zip(words, _CHOICES, strict=False):
        if word not in choices:
            raise source.error(f"a Matrix Market file of costs is {' or '.join(choices)}, not {word!r}", line)
    if words[1:3] == ["array", "pattern"]:
        raise source.error("an array cannot be a pattern", line)
    return words[: len(_CHOICES)]


def _read_array(tokens: Tokens, n_nodes: int, is_symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
    """The entries run down each column, from the diagonal if the matrix is symmetric. A 0 is no edge."""
    n_entries = n_nodes * (n_nodes + 1) // 2 if is_symmetric else n_nodes**2
    tokens.source.check("max_factors", n_entries, "the number of entries", tokens.line(0))
    tokens.require(2 + n_entries, f"the {n_entries} entries")
    tokens.expect_end(2 + n_entries, f"the {n_entries} entries")
    costs = tokens.costs(slice(2, None))
    column, row = np.triu_indices(n_nodes) if is_symmetric else np.indices((n_nodes, n_nodes)).reshape(2, -1)
    return np.column_stack([row, column])[costs != 0], costs[costs != 0]


def _read_coordinates(
    tokens: Tokens, n_nodes: int, is_symmetric: bool, is_pattern: bool
) -> tuple[np.ndarray, np.ndarray]:
    n_entries, width = tokens.count(2, "the number of entries", "max_factors"), 2 if is_pattern else 3
    heads, widths = tokens.row_start[1:-1], np.diff(tokens.row_start)[1:]
    if tokens.row_start[1] != 3:
        raise tokens.error(0, "expected the numbers of rows, columns and entries on this line")
    what = "a row and a column" if is_pattern else "a row, a column and a cost"
    tokens.refuse(heads, widths != width, lambda _: f"expected {what} on this line")
    tokens.require(3 + width * n_entries, f"the {n_entries} entries")
    tokens.expect_end(3 + width * n_entries, f"the {n_entries} entries")
    ends = tokens.integers(
        heads[:, None] + np.arange(2), "a row or column (they count from 1)", 1, n_nodes + 1
    )
    if is_symmetric and (is_upper := ends[:, 0] < ends[:, 1]).any():
        mirrored = is_upper & np.isin(ends @ [1, n_nodes + 1], ends @ [n_nodes + 1, 1])
        cause = "this entry is listed in both triangles; list it once, or call the matrix general"
        tokens.refuse(heads, mirrored, lambda _: cause)
    return ends - 1, np.ones(n_entries) if is_pattern else tokens.costs(heads + 2)


def encode(model: GraphicalModel) -> Iterator[str]:
    arguments = arguments_of(model, "multicut", "mtx")
    (lower, higher), costs, n_nodes = arguments["edges"].T, arguments["costs"], arguments["n_nodes"]
    head = f"%%MatrixMarket matrix coordinate real symmetric\n{n_nodes} {n_nodes} {len(costs)}\n"
    return chain([head], rows(higher + 1, lower + 1, costs))
