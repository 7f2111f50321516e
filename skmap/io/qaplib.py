"""QAPLIB's format: a size, then two square matrices."""

from collections.abc import Iterator
from itertools import chain

from skmap import problems
from skmap.graphical_model import GraphicalModel
from skmap.io.builders import arguments_of
from skmap.io.output import cannot_hold, spelled
from skmap.io.source import Source
from skmap.io.tokens import Tokens


def read(source: Source) -> GraphicalModel:
    tokens = Tokens(source)
    size = tokens.count(0, "the size of a QAPLIB problem", "max_labels")
    source.check("max_table_size", size**2, "the size of a matrix", tokens.line(0))
    # Some collections note the best known value after the size.
    first = 2 if tokens.row_start[1] == 2 and len(tokens) == 2 + 2 * size**2 else 1
    what = f"the two {size} by {size} matrices of a QAPLIB problem"
    entries = tokens.finite(slice(first, first + 2 * size**2), "an entry of a matrix")
    tokens.require(first + 2 * size**2, what)
    tokens.expect_end(first + 2 * size**2, what)
    with source.blamed():
        return problems.qap_model(*entries.reshape(2, size, size))


def encode(model: GraphicalModel) -> Iterator[str]:
    arguments = arguments_of(model, "qap", "qaplib")
    flow, distance = arguments["flow"], arguments["distance"]
    if arguments["linear"].any() or flow.shape != distance.shape:
        raise cannot_hold("qaplib", "linear costs, or more locations than facilities")
    matrices = (
        chain(["\n"], (" ".join(spelled(row)) + "\n" for row in matrix)) for matrix in (flow, distance)
    )
    return chain([f"{len(flow)}\n"], *matrices)
