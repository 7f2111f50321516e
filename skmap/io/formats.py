"""The list of formats, and how to tell them apart.

A format is a module with ``read(source)`` and ``encode(model)``, which returns bytes or pieces of text.
Their further parameters are the format's options.
"""

import inspect
import re
from collections.abc import Callable
from importlib import import_module
from itertools import dropwhile, islice
from typing import Any, NamedTuple

from skmap.io.edge_list import attributes
from skmap.io.edge_list.cells import NUMBER
from skmap.io.edge_list.delimited import COUNTS_THEN_EDGES, find_delimiter
from skmap.io.matrix_market import find_banner
from skmap.io.source import ZIP_MAGIC, Source, suffix_of
from skmap.io.tomography import find_projections


class Format(NamedTuple):
    module: str
    suffixes: tuple[str, ...]
    keywords: tuple[bytes, ...] = ()  # a file of this format may begin with these, in any case


FORMATS = {
    "uai": Format("uai", (".uai", ".lg"), (b"markov", b"bayes")),
    "tomography": Format("tomography", (".tomography",)),
    "dd": Format("dd", (".dd",), (b"p", b"gm", b"a", b"e", b"i0", b"i1", b"n0", b"n1")),
    "qaplib": Format("qaplib", (".dat", ".qap")),
    "multicut": Format("multicut", (".multicut",), (b"multicut",)),
    "csv": Format("edge_list", (".csv", ".tsv")),
    "mtx": Format("matrix_market", (".mtx",)),
    "opengm": Format("opengm", (".h5", ".hdf5")),
    "npz": Format("npz", (".npz",)),
}
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_OPENING = re.compile(r"\s*(markov|bayes|multicut|p(\s+\d+){4})\s*", re.IGNORECASE)
_SNIFFED_LINES, _SNIFFED_BYTES = 20, 1 << 16
_CHOICES = ", ".join(map(repr, FORMATS))


def handler(format: str, action: str, options: dict[str, Any]) -> Callable[..., Any]:
    """A format's function ``read`` or ``encode``, which must know all of ``options``."""
    if not isinstance(format, str) or format not in FORMATS:
        raise ValueError(f"format must be one of {_CHOICES}; got {format!r}")
    function = getattr(import_module(f"skmap.io.{FORMATS[format].module}"), action)
    if unknown := options.keys() - inspect.signature(function).parameters.keys():
        raise ValueError(f"the option {min(unknown)!r} does not apply to the format {format!r}")
    return function


def format_by_name(name: str) -> str | None:
    return next((format for format, entry in FORMATS.items() if suffix_of(name) in entry.suffixes), None)


def format_by_content(source: Source) -> str:
    if source.data.startswith(ZIP_MAGIC):
        return "npz"
    if any(source.data.startswith(_HDF5_MAGIC, offset) for offset in (0, 512, 1024, 2048)):
        return "opengm"
    if find_banner(source):
        return "mtx"
    if not (first_line := re.search(rb"\S[^\n]{0,200}", source.text)):
        raise source.error("the file is empty, or holds only comments", 1)
    words = first_line[0].lower().split()
    for format, entry in FORMATS.items():
        # A column of an edge list may be called "a" too, but is not followed by a number.
        if words[0] in entry.keywords and (format != "dd" or b"".join(words[1:2]).isdigit()):
            return "tomography" if format == "uai" and find_projections(source.text) >= 0 else format
    if format_by_name(source.name) == "csv" or _has_columns(first_line[0]) or attributes.occur_in(source):
        return "csv"
    line = source.text.count(b"\n", 0, first_line.start()) + 1
    head = source.text[first_line.start() : first_line.start() + _SNIFFED_BYTES].decode(errors="replace")
    lines = list(islice(filter(str.strip, head.split("\n")), _SNIFFED_LINES))
    if words[0].isdigit() and lines[0].split()[0].isdecimal():
        return _format_of_bare_numbers(source, [row.split() for row in lines], line)
    found = first_line[0][:40].decode(errors="replace")
    if opening := next(filter(_OPENING.fullmatch, lines), None):
        raise source.error(f"{found!r} stands above {opening.strip()!r}; remove it, or put # before it", line)
    if _holds_edges(lines):
        return "csv"
    raise source.error(f"no known format begins with {found!r}; the formats are {_CHOICES}", line)


def _has_columns(line: bytes) -> bool:
    """Whether a first line suits an edge list. QAPLIB's holds the size alone, or matrices too."""
    return (
        len(line.split()) == 3
        or any(line.count(mark) >= 2 for mark in b",;|")
        or (line.count(b"\t") >= 2 and not line.replace(b"\t", b"").strip().isdigit())
    )


def _format_of_bare_numbers(source: Source, rows: list[list[str]], line: int) -> str:
    """QAPLIB, unless the rows below the first are those of a table of edges."""
    counts, widths = rows[0], {len(row) for row in rows[1:-1] or rows[1:]}  # the last may be cut
    if len(counts) > 2 and not counts[0].strip("0"):
        return "csv"
    if len(widths) != 1 or (width := widths.pop()) > max(len(counts) + 1, 4) or len(counts[0]) > 15:
        return "qaplib"
    size, n_rows = int(counts[0]), len(re.findall(rb"\S[^\n]*", source.text)) - 1
    fills_matrices = size > 0 and len(source.text.split()) - 2 * size**2 in (1, 1 + (len(counts) == 2))
    counts_rows = counts[-1] == str(n_rows) and len(counts) <= 2 and width > 1
    if fills_matrices and not (counts_rows and width == 3 and format_by_name(source.name) != "qaplib"):
        return "qaplib"
    if len(counts) > 2 or (len(counts) == width == 2 and not counts_rows):
        return "csv"
    if counts_rows or (width in (len(counts), 3) and width != size and width > 1):
        other = "; for two matrices, set format to 'qaplib'" if fills_matrices else ""
        raise source.error(COUNTS_THEN_EDGES + other, line)
    return "qaplib"


def _holds_edges(lines: list[str]) -> bool:
    """Whether even rows with several numbers follow a title or a header."""
    delimiter = find_delimiter(lines)
    rows = [line.split(None if delimiter == " " else delimiter) for line in lines[1:]]
    rows = list(dropwhile(lambda cells: sum(bool(NUMBER.fullmatch(c.strip(' "'))) for c in cells) < 3, rows))
    return len(set(map(len, rows))) == 1 and not re.match(r"p \w+ \d", lines[0])  # DIMACS has such rows too
