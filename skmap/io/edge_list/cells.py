"""A table of text, and what the values in a column suggest."""

import re
from typing import NamedTuple

NUMBER = re.compile(r"[-+]?([.,]?\d[\d.,]*([eE][-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_NODE = re.compile(r"\+?\d{1,15}([.,]0*)?|\d\.\d+[eE]\+\d\d", re.ASCII)  # the latter from numpy.savetxt


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, at: int) -> str:
        return self.cells[at] if at < len(self.cells) else ""

    @property
    def width(self) -> int:
        """The number of cells, without the empty ones at the end."""
        return max((at + 1 for at, cell in enumerate(self.cells) if cell), default=0)


class Table(NamedTuple):
    header: Row | None
    body: list[Row]
    delimiter: str
    has_row_names: bool = False  # the layout shows that the first column names the rows


def nodes_in(body: list[Row], at: int) -> list[int] | None:
    """A column's numbers, if all could be nodes. Words, such as the label of a total, are passed over."""
    nodes = []
    for row in body:
        if NUMBER.fullmatch(cell := row.cell(at)):
            if not _NODE.fullmatch(cell) or (value := float(cell.replace(",", "."))) % 1:
                return None
            nodes.append(int(value))
    return nodes


def counts_rows(body: list[Row], at: int) -> bool:
    """Whether a column counts up from 0 or from 1."""
    if not (first := nodes_in(body[:3], at)) or not _counts_up(first):  # spares a pass over most tables
        return False
    return _counts_up(nodes_in(body, at) or [-1])


def _counts_up(numbers: list[int]) -> bool:
    return numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
