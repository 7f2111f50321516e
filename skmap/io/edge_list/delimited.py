"""Splits delimited text into a header and rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from skmap.io.edge_list import names
from skmap.io.edge_list.cells import NUMBER, Row, Table, counts_rows
from skmap.io.edge_list.comments import header_in_comments
from skmap.io.source import Source

COUNTS_THEN_EDGES = (
    "this looks like a line of counts and then an edge list, which does not say what problem it holds; "
    "for a multicut with nodes counted from 0, remove this line and use the format 'csv'"
)

_USUAL_DELIMITERS = ";\t|, "
_BETWEEN_THREE_NUMBERS = re.compile(r"\d([^\w.+\-\"' \n])[-+]?[\d.]+\1[-+]?[\d.]")
_DECORATION = re.compile(r"[^\w]*|[(\[]\D*[)\]]")  # a rule, or a unit under a name
_SNIFFED_LINES = 100


def read_table(source: Source, columns: Sequence[str | int] | None) -> Table:
    lines = source.text.decode().split("\n")
    delimiter = find_delimiter([line for line in lines[: 10 * _SNIFFED_LINES] if line][:_SNIFFED_LINES])
    header, body = _split_header(source, list(_read_rows(source, lines, delimiter)))
    if not body:
        return Table(header, body, delimiter)
    if header is None and _has_default_header(lines, body):
        header, body = body[0], body[1:]
    if header is None:
        _refuse_counts(source, body)
        header = header_in_comments(source, body, columns)
    table = Table(header, body, delimiter, _has_quoted_row_names(lines, body))
    return _with_index_column(table, lines)


def find_delimiter(lines: list[str]) -> str:
    """The one that splits most lines into three or more. Of equals, the one least likely in a number."""
    spaced = [" ".join(line.split()) for line in lines]

    def n_split(mark: str) -> int:
        return sum(row.count(mark) >= 2 for row in (spaced if mark == " " else lines))

    usual = max(_USUAL_DELIMITERS, key=n_split)
    others = Counter(_BETWEEN_THREE_NUMBERS.findall("\n".join(lines))).most_common(1)
    return others[0][0] if others and n_split(others[0][0]) > 2 * n_split(usual) else usual


def _read_rows(source: Source, lines: list[str], delimiter: str) -> Iterator[Row]:
    plain = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(plain, delimiter=delimiter, skipinitialspace=True, strict=True)
    last_line = 0
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield Row(last_line + 1, cells)
            last_line = reader.line_num
    except csv.Error as error:
        raise source.error(f"{error}; is a quotation mark out of place?", last_line + 1) from None


def _split_header(source: Source, table: list[Row]) -> tuple[Row | None, list[Row]]:
    """The row of column names, if there is one, and the edges. Titles above them are dropped."""
    if (at := _find_header(source, table)) is None:
        first = next(at for at, row in enumerate(table) if _may_be_data(row))
        above = table[first - 1] if first else None
        # Two names under no third are a title, unless they leave room for a column of row names.
        if above and not _count_numbers(above) and sum(map(bool, above.cells)) == 2:
            if not above.cells[0] or names.known_pairs(list(map(names.plain, above.cells))):
                return above, table[first:]
        return None, table[first:]
    first = at + 1
    while first < len(table) and all(map(_DECORATION.fullmatch, table[first].cells)):
        first += 1
    return table[at], table[first:]


def _find_header(source: Source, table: list[Row]) -> int | None:
    """The first row of three or more words, unless a later one above the numbers has better names."""
    top = next((at for at, row in enumerate(table) if _count_numbers(row) >= 2), len(table))
    for at, row in enumerate(table[: min(top, _SNIFFED_LINES)]):
        if _is_wordy(row) and names.known_pairs(list(map(names.plain, row.cells))) and _fits(table, at):
            return at
    stray = None
    for at, row in enumerate(table):
        if _is_wordy(row) or row.cells[: row.width] == ["", "0", "1", "2"]:  # the latter from pandas
            return at
        if _may_be_data(row):
            if stray is None:
                return None
            break
        if stray is None and (_count_numbers(row) or row.cells[0][:1].isdigit()):
            stray = row
    is_count = stray is not None and stray.width == 1 and stray.cells[0] == str(len(table) - 1) != "0"
    cause = COUNTS_THEN_EDGES if is_count else "expected two nodes and a cost"
    raise source.error(cause, stray.line if stray else 1)


def _fits(table: list[Row], at: int) -> bool:
    """A sentence above the header may hold "from" and "to" as well."""
    return not any(map(_is_wordy, table[at + 1 : at + 2])) or all(
        map(_DECORATION.fullmatch, table[at + 1].cells)
    )


def _count_numbers(row: Row) -> int:
    return sum(map(bool, map(NUMBER.fullmatch, row.cells)))


def _is_wordy(row: Row) -> bool:
    return not _count_numbers(row) and sum(map(bool, row.cells)) >= 3


def _may_be_data(row: Row) -> bool:
    return _count_numbers(row) >= 2 or sum(map(bool, row.cells)) >= 3


def _refuse_counts(source: Source, body: list[Row]) -> None:
    first, n_edges = body[0], str(len(body) - 1)
    is_short = first.width == 2 and len(body) > 1 and body[1].width > 2
    is_square = first.cells == [first.cells[0], first.cells[0], n_edges]  # Matrix Market without its banner
    if (is_short or (is_square and len(body) > 1)) and all(map(str.isdigit, first.cells[: first.width])):
        raise source.error(COUNTS_THEN_EDGES, first.line)


def _has_default_header(lines: list[str], body: list[Row]) -> bool:
    """Whether the first row holds the column numbers that pandas prints beside an index."""
    numbers = [str(at) for at in range(len(body[0].cells))]
    return len(body) > 1 and body[0].cells == numbers and _is_indented(lines, body[0], body[1])


def _is_indented(lines: list[str], header: Row, row: Row) -> bool:
    """Whether a header leaves room for the row's first cell."""
    above, below = (len(lines[line - 1]) - len(lines[line - 1].lstrip()) for line in (header.line, row.line))
    return len(row.cells) == len(header.cells) + 1 and above > below and bool(lines[header.line - 1].strip())


def _has_quoted_row_names(lines: list[str], body: list[Row]) -> bool:
    """R quotes the names of rows, and no other number."""
    return all(
        re.fullmatch(r'"[^"]+"[^"][-+]?[\d.]+([^\d.].*)?', lines[row.line - 1].strip()) for row in body
    )


def _with_index_column(table: Table, lines: list[str]) -> Table:
    """pandas and R may write a name for each column but the first, which labels the rows."""
    header, body = table.header, table.body
    if header is None:
        return table
    if len(body) > 1 and len(body[0].cells) == 1 and not _count_numbers(body[0]):
        if _is_indented(lines, header, body[1]):  # pandas prints the index's name on a line of its own
            body = body[1:]
    if any(len(row.cells) != len(header.cells) + 1 or not row.cells[-1] for row in body):
        return table
    if table.has_row_names or _is_indented(lines, header, body[0]) or _has_row_numbers(table):
        return Table(Row(header.line, ["", *header.cells]), body, table.delimiter, has_row_names=True)
    return table


def _has_row_numbers(table: Table) -> bool:
    """The surplus cell could also be the rest of a number that a comma, or a space, has split."""
    rest = {",": r"\d+", " ": r"\d{3}([.,]\d*)?"}.get(table.delimiter)
    if rest and all(re.fullmatch(rest, row.cells[-1]) for row in table.body):
        return False
    return len(table.body) > 1 and counts_rows(table.body, 0)
