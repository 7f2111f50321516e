"""From a file to its table, to that table's nodes and costs, to a model; and back."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.io import multicut
from skmap.io.edge_list import attributes, totals
from skmap.io.edge_list.cells import NUMBER, Row, Table
from skmap.io.edge_list.columns import choose_columns
from skmap.io.edge_list.decimals import find_decimal_mark, with_point
from skmap.io.edge_list.delimited import read_table
from skmap.io.output import rows
from skmap.io.source import Source
from skmap.io.tokens import Tokens


def read(
    source: Source, columns: Sequence[str | int] | None = None, decimal: str | None = None
) -> GraphicalModel:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    table = attributes.read_table(source) if attributes.occur_in(source) else read_table(source, columns)
    chosen = choose_columns(source, table, columns) if table.body else [0, 1, 2]
    if 0 not in chosen:
        _refuse_comments_like_rows(source, table)
    body, summary = totals.without_summary(table.body, chosen)
    edges = _selected(source, body, chosen)
    mark = decimal or find_decimal_mark(source, edges, table.delimiter)
    # Every edge stays on its line, so that the checks of the MULTICUT reader name the right one.
    lines = [""] * (edges[-1].line if edges else 0)
    for line, cells in edges:
        text = " ".join(cells)
        is_plain = mark == "." and "," not in text
        lines[line - 1] = text if is_plain else " ".join(with_point(source, line, c, mark) for c in cells)
    tokens = Tokens(source, "\n".join(lines).encode())
    numbers = tokens.values.reshape(-1, 3)
    if summary:
        totals.check_summary(source, summary, chosen, mark, numbers[:, 2])
    totals.refuse_sums_among(source, body, chosen, numbers)
    return multicut.from_tokens(tokens, np.arange(0, len(tokens), 3))


def _refuse_comments_like_rows(source: Source, table: Table) -> None:
    """Where the first column holds notes, one such as "#1" would turn its row into a comment."""
    header_line, delimiter = table.header.line if table.header else 0, table.delimiter.encode()
    versions = zip(source.decoded.split(b"\n"), source.text.split(b"\n"), strict=True)
    for line, (whole, kept) in enumerate(versions, 1):
        if line > header_line and not kept.strip() and whole.strip().count(delimiter) >= 3:
            raise source.error("this may be a row or a comment; remove it, or quote its first cell", line)


def _selected(source: Source, body: list[Row], chosen: list[int]) -> list[Row]:
    selected = []
    for line, cells in body:
        own = [cells[at] if at < len(cells) else "" for at in chosen]
        if not all(map(NUMBER.fullmatch, own)):
            at, cell = next((at, cell) for at, cell in enumerate(own) if not NUMBER.fullmatch(cell))
            what = "a cost" if at == 2 else "a node's number"
            raise source.error(f"expected {what}, found {repr(cell[:40]) if cell else 'nothing'}", line)
        selected.append(Row(line, own))
    return selected


def encode(model: GraphicalModel, separator: str = ",") -> Iterator[str]:
    columns = multicut.columns_of(model, "csv")
    text = chain([separator.join(["source", "target", "cost\n"])], rows(*columns, separator=separator))
    if totals.ends_with_sums(np.column_stack(columns)):  # by chance; a free parallel edge removes the doubt
        return chain(text, rows(columns[0][:1], columns[1][:1], np.zeros(1), separator=separator))
    return text
