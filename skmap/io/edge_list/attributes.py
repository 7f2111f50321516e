"""Edge lists as networkx writes them: two nodes, and a Python dict of attributes."""

import ast
import re
from typing import Any

from skmap.io.edge_list.cells import Row, Table
from skmap.io.source import Source

_DELIMITER = r"[\s,;|:]"
_LINE = re.compile(rf"\s*([^\s,;|:{{]+){_DELIMITER}+([^\s,;|:{{]+){_DELIMITER}+(\{{\s*['\"}}].*)")
_ONE_NUMBER = re.compile(r"\{'(\w+)': (?:np\.\w+\(([-+.\w]+)\)|([-+.\w]+))\}\s*")  # spares Python's parser
_MOST_ATTRIBUTES = 100  # each becomes a column of every row


def occur_in(source: Source) -> bool:
    first_line = re.search(rb"\S[^\n]{0,200}", source.text)
    return bool(first_line and _LINE.match(first_line[0].decode(errors="replace")))


def read_table(source: Source) -> Table:
    """A column for each node, and one for each attribute."""
    places: dict[str, int] = {}
    body = []
    # A string among the attributes may hold what looks like a comment.
    versions = zip(source.decoded.decode().split("\n"), source.text.split(b"\n"), strict=True)
    for line, (whole, kept) in enumerate(versions, 1):
        if not kept.strip():
            continue
        match = _LINE.fullmatch(whole)
        found = match and (_attributes(match[3]) or _attributes(_without_comment(kept)))
        if not match or found is None:
            raise source.error("expected two nodes and a dict, such as 0 1 {'weight': 2.5}", line)
        for name in found:
            places.setdefault(name, len(places))
        if len(places) > _MOST_ATTRIBUTES:
            raise source.error(f"there are over {_MOST_ATTRIBUTES} attributes; write only the weights", line)
        body.append(Row(line, [match[1], match[2], *(found.get(name, "") for name in places)]))
    return Table(Row(body[0].line, ["source", "target", *places]), body, " ")


def _without_comment(kept: bytes) -> str:
    return "{" + kept.decode().partition("{")[2]


def _attributes(text: str) -> dict[str, str] | None:
    """Each attribute's value as text. Nothing is evaluated."""
    if simple := _ONE_NUMBER.fullmatch(text):
        return {simple[1]: simple[2] or simple[3]}
    try:
        tree = ast.parse(text.strip(), mode="eval").body
        if not isinstance(tree, ast.Dict):
            return None
        return {_spelled(key): _spelled(value) for key, value in zip(tree.keys, tree.values, strict=True)}
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _spelled(node: Any) -> str:
    match node:
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np")), args=[scalar]):  # np.float64(2.5)
            return _spelled(scalar)
        case ast.Constant(value=value):
            return str(value)
        case ast.Name(id=name):  # inf
            return name
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return f"-{_spelled(operand)}"
    return "..."
