"""Finds a header inside a comment, where NumPy, gnuplot and graph collections put it."""

import re
from collections.abc import Iterator, Sequence

from skmap.io.edge_list import names
from skmap.io.edge_list.cells import Row, nodes_in
from skmap.io.source import Source

_COMMENT = re.compile(r"\s*(?P<mark>[#%]+|//+|[cC](?=\s))(?P<words>.*)")
_CAPTION = re.compile(r"^[\w ]+[:=]\s*")  # as in "Columns: ..."


def header_in_comments(source: Source, body: list[Row], columns: Sequence[str | int] | None) -> Row | None:
    """The last comment above the rows that has a name for each column, and is no mere sentence."""
    wanted = {column for column in columns or () if isinstance(column, str)}
    above = source.decoded.split(b"\n", body[0].line - 1)[:-1]
    doubtful = None
    for line, text in reversed(list(enumerate(above, 1))):
        for cells in _readings(text.decode(), body[0].width):
            plain = list(map(names.plain, cells))
            has_cost = bool(names.COSTS.intersection(plain))
            if names.known_pairs(plain) or (wanted and wanted <= set(cells)):
                return Row(line, cells)
            if len(cells) == 3 and (has_cost or names.POSSIBLE_INDEX.fullmatch(plain[0])):
                if names.likely_pairs(plain):
                    return Row(line, cells)
                if names.COSTS.intersection(plain[:2]):
                    doubtful = doubtful or line
    if doubtful and columns is None and nodes_in(body, 2) is not None:
        cause = "this comment may be a header that puts the cost before a node"
        raise source.error(f"{cause}; set columns to those of the two nodes and the cost", doubtful)
    return None


def _readings(text: str, width: int) -> Iterator[list[str]]:
    """The ways in which a line is a comment of ``width`` names."""
    if not (comment := _COMMENT.match(text)):
        return
    words = _CAPTION.sub("", comment["words"].strip())
    readings = [re.split(r"[,;|\t]", words.strip(",;|")), words.split()]
    if len(tail := words.split()[-width:]) == 3 and names.COSTS.intersection(map(names.plain, tail)):
        readings += [tail] * bool(names.known_pairs(list(map(names.plain, tail))))  # "Each line is u v w"
    # The mark itself may be the first name: "c" for a cost, or "#" for row numbers.
    if comment["mark"] in "cC" or comment["words"].startswith((",", ";", "|", "\t")):
        readings += [[comment["mark"], *cells] for cells in readings[:2]]
    for cells in readings:
        if len(cells) == width and not any(cell.strip()[:1].isdigit() for cell in cells):
            yield [cell.strip().strip("\"'") for cell in cells]
