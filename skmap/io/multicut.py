"""The ``MULTICUT`` format: a line ``i j cost`` for each edge."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from skmap import problems
from skmap.graphical_model import GraphicalModel
from skmap.io.builders import arguments_of
from skmap.io.output import cannot_hold, rows
from skmap.io.source import Source
from skmap.io.tokens import Tokens


def read(source: Source) -> GraphicalModel:
    tokens = Tokens(source)
    tokens.require(1, "the header")
    if tokens.word(0).upper() != "MULTICUT":
        raise tokens.error(0, f"expected MULTICUT, found {tokens.word(0)!r}")
    heads, widths = tokens.row_start[1:-1], np.diff(tokens.row_start)[1:]
    if tokens.row_start[1] > 1:
        raise tokens.error(1, f"unexpected {tokens.word(1)!r} after MULTICUT")
    n_nodes = None
    if len(heads) > 1 and widths[0] == 1:  # an older style
        n_nodes = tokens.count(1, "the number of nodes", "max_variables")
        heads, widths = heads[1:], widths[1:]
    tokens.refuse(heads, widths != 3, _not_an_edge)
    return from_tokens(tokens, heads, n_nodes)


def _not_an_edge(word: str) -> str:
    if word.upper() == "LIFTED":
        return "lifted edges are not supported"
    return "expected two nodes and a cost on this line"


def from_tokens(tokens: Tokens, heads: np.ndarray, n_nodes: int | None = None) -> GraphicalModel:
    """The model whose edges are the two nodes and the cost that begin at each of ``heads``."""
    tokens.source.check("max_factors", len(heads), "the number of edges")
    ends = heads[:, None] + np.arange(2)
    edges = tokens.integers(ends, "a node", stop=2.0**53 if n_nodes is None else n_nodes)
    tokens.check_largest(ends, edges + 1, "the number of nodes that this edge implies", "max_variables")
    tokens.refuse(heads, edges[:, 0] == edges[:, 1], lambda word: f"the edge joins node {word} to itself")
    costs = tokens.costs(heads + 2)
    with tokens.source.blamed():
        return problems.multicut_model(edges, costs, n_nodes)


def encode(model: GraphicalModel) -> Iterator[str]:
    return chain(["MULTICUT\n"], rows(*columns_of(model, "multicut")))


def columns_of(
    model: GraphicalModel, format: str, holds_constant: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges' nodes and costs. No count is stored, so a free edge marks a last node that has none."""
    arguments = arguments_of(model, "multicut", format, holds_constant)
    edges, costs, last_node = arguments["edges"], arguments["costs"], arguments["n_nodes"] - 1
    if last_node == 0:
        raise cannot_hold(format, "a graph of one node")
    if edges.max(initial=-1) < last_node:
        edges, costs = np.vstack([edges, [0, last_node]]), np.append(costs, 0.0)
    return edges[:, 0], edges[:, 1], costs
