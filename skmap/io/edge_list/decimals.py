"""Numbers with either decimal mark, and with the other one between thousands."""

import re

from skmap.io.edge_list.cells import Row
from skmap.io.source import Source

_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+(?![\d{mark}])") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


def find_decimal_mark(source: Source, body: list[Row], delimiter: str) -> str:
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


def with_point(source: Source, line: int, cell: str, mark: str) -> str:
    if (other := _OTHER_MARK[mark]) in cell:
        if not (grouped := _GROUPED[other].match(cell)) or other in cell[grouped.end() :]:
            raise source.error(f"{cell!r} is not a number with the decimal mark {mark!r}", line)
        cell = cell.replace(other, "")
    return cell.replace(mark, ".")
