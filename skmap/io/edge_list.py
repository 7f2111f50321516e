"""Edge lists for multicut in CSV, as programs and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from numbers import Integral
from typing import NamedTuple

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.io import multicut
from skmap.io.output import rows
from skmap.io.source import Source
from skmap.io.tokens import Tokens

_NAMES = (
    {"source", "src", "from", "u", "i", "node1", "nodea", "rater", "row"},
    {"target", "dst", "to", "v", "j", "node2", "nodeb", "ratee", "col"},
    {"cost", "costs", "weight", "weights", "w", "value", "score", "rating", "sign"},
)
_NUMBER = re.compile(r"[-+]?([.,]?\d[\d.,]*([eE][-+]?\d+)?|inf|infinity)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+(?![\d{mark}])") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_SNIFFED_LINES = 100


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read(
    source: Source, columns: Sequence[str | int] | None = None, decimal: str | None = None
) -> GraphicalModel:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    lines = source.text.decode().split("\n")
    delimiter = _find_delimiter(lines[:_SNIFFED_LINES])
    header, body = _split_header(source, list(_read_rows(source, lines, delimiter)))
    if body:
        chosen = _choose_columns(source, header, body, columns)
        if 0 not in chosen:
            _refuse_comments_like_rows(source, header.line if header else 0, delimiter)
        body = _selected(source, body, chosen)
    if header is None and [row.cells for row in body[:1]] == [["0", "1", "2"]]:
        if len(body) > 1 and not any(row.cells[2].lstrip("-").isdigit() for row in body[1:]):
            cause = "this may be an edge or a header of column numbers; name the columns in a header"
            raise source.error(cause, body[0].line)
    mark = decimal or _find_decimal_mark(source, body, delimiter)
    # Every edge stays on its line, so that the checks of the MULTICUT reader name the right one.
    lines = [""] * len(lines)
    for line, cells in body:
        lines[line - 1] = " ".join(_with_point(source, line, cell, mark) for cell in cells)
    return multicut.from_tokens(Tokens(source, "\n".join(lines).encode()), np.arange(0, 3 * len(body), 3))


def _find_delimiter(lines: list[str]) -> str:
    """The one that splits most lines into three or more. Of equals, the one least likely in a number."""
    spaced = [" ".join(line.split()) for line in lines]
    return max(
        ";\t|, ", key=lambda mark: sum(row.count(mark) >= 2 for row in (spaced if mark == " " else lines))
    )


def _read_rows(source: Source, lines: list[str], delimiter: str) -> Iterator[_Row]:
    plain = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(plain, delimiter=delimiter, skipinitialspace=True, strict=True)
    last_line = 0
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield _Row(last_line + 1, cells)
            last_line = reader.line_num
    except csv.Error as error:
        raise source.error(f"{error}; is a quotation mark out of place?", last_line + 1) from None


def _split_header(source: Source, table: list[_Row]) -> tuple[_Row | None, list[_Row]]:
    """The row of column names, if there is one, and the edges. Titles above them are dropped."""
    stray = None
    for at, row in enumerate(table):
        n_numbers, n_filled = sum(map(bool, map(_NUMBER.fullmatch, row.cells))), sum(map(bool, row.cells))
        if (n_numbers == 0 and n_filled >= 3) or row.cells == ["", "0", "1", "2"]:  # the latter from pandas
            return row, table[at + 1 :]
        if n_numbers >= 2 or n_filled >= 3:
            if stray is None:
                return None, table[at:]
            break
        if stray is None and (n_numbers or row.cells[0][:1].isdigit()):
            stray = row.line
    raise source.error("expected two nodes and a cost", stray or 1)


def _choose_columns(
    source: Source, header: _Row | None, body: list[_Row], columns: Sequence[str | int] | None
) -> list[int]:
    names = [re.sub(r"[\W_]", "", cell.lower()) for cell in header.cells] if header else []
    width = max(at for at, cell in enumerate(header.cells) if cell) + 1 if header else len(body[0].cells)
    for line, cells in body:
        if any(cells[width:]):
            raise source.error(f"this row has more than {width} columns; is a comma part of a number?", line)
    line = (header or body[0]).line
    if columns is not None:
        with source.blamed(line):
            return _given_columns(columns, header.cells if header else [], width)
    named = [[at for at, name in enumerate(names) if name in known] for known in _NAMES]
    if all(len(found) == 1 for found in named):
        return [found[0] for found in named]
    if header:
        used = [at for at, cell in enumerate(header.cells) if cell]
    else:
        used = [at for at in range(width) if any(any(row.cells[at : at + 1]) for row in body)]
    if len(used) != 3:
        cause = f"there are {len(used)} columns; set columns to those of the two nodes and the cost"
        raise source.error(cause, line)
    return sorted(used, key=lambda at: [at] == named[2])


def _given_columns(columns: Sequence[str | int], names: list[str], width: int) -> list[int]:
    chosen = []
    for column in columns:
        if isinstance(column, Integral) and 0 <= int(column) < width:
            chosen.append(int(column))
        elif isinstance(column, str) and names.count(column) == 1:
            chosen.append(names.index(column))
        else:
            raise ValueError(f"{column!r} is not one of the columns {names or list(range(width))}")
    if len(chosen) != 3 or len(set(chosen)) != 3:
        raise ValueError(f"columns must name two nodes and a cost, got {columns!r}")
    return chosen


def _refuse_comments_like_rows(source: Source, header_line: int, delimiter: str) -> None:
    """Where the first column holds notes, one such as "#1" would turn its row into a comment."""
    versions = zip(source.decoded.split(b"\n"), source.text.split(b"\n"), strict=True)
    for line, (whole, kept) in enumerate(versions, 1):
        if line > header_line and not kept.strip() and whole.strip().count(delimiter.encode()) >= 3:
            raise source.error("this may be a row or a comment; remove it, or quote its first cell", line)


def _selected(source: Source, body: list[_Row], chosen: list[int]) -> list[_Row]:
    selected = []
    for line, cells in body:
        own = [cells[at] if at < len(cells) else "" for at in chosen]
        for cell, what in zip(own, ("a node's number", "a node's number", "a cost"), strict=True):
            if not _NUMBER.fullmatch(cell):
                raise source.error(f"expected {what}, found {repr(cell[:40]) if cell else 'nothing'}", line)
        selected.append(_Row(line, own))
    return selected


def _find_decimal_mark(source: Source, body: list[_Row], delimiter: str) -> str:
    """The mark of the first number that can be read in only one way."""
    marked = [(line, cell) for line, cells in body for cell in cells if "," in cell or "." in cell]
    if not marked or (delimiter != ";" and not any("," in cell for _, cell in marked)):
        return "."
    for _, cell in marked:
        last = max(".,", key=cell.rfind)
        if cell.count(last) > 1:
            return _OTHER_MARK[last]
        if not _GROUPED[last].fullmatch(cell):
            return last
    line, cell = marked[0]
    raise source.error(f"{cell!r} may have decimals or thousands; set decimal to '.' or ','", line)


def _with_point(source: Source, line: int, cell: str, mark: str) -> str:
    if (other := _OTHER_MARK[mark]) in cell:
        if not (grouped := _GROUPED[other].match(cell)) or other in cell[grouped.end() :]:
            raise source.error(f"{cell!r} is not a number with the decimal mark {mark!r}", line)
        cell = cell.replace(other, "")
    return cell.replace(mark, ".")


def encode(model: GraphicalModel) -> Iterator[str]:
    return chain(["source,target,cost\n"], rows(*multicut.columns_of(model, "csv"), separator=","))
