"""Decides which columns hold the two nodes and the cost, or refuses to guess."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral

from skmap.io.edge_list import names
from skmap.io.edge_list.cells import NUMBER, Row, Table, counts_rows, nodes_in
from skmap.io.source import Source

_CURE = "set columns to those of the two nodes and the cost"
_FEWEST_TELLING_ROWS = 3  # fewer often count up by chance


def choose_columns(source: Source, table: Table, columns: Sequence[str | int] | None) -> list[int]:
    header, body = table.header, table.body
    width = max(header.width, min(body[0].width, 3)) if header else len(body[0].cells)
    for line, cells in body:
        if any(cells[width:]):
            hint = "is a comma part of a number?" if table.delimiter == "," else "does a column lack a name?"
            raise source.error(f"this row has more than {width} columns; {hint}", line)
    with source.blamed((header or body[0]).line):
        if columns is not None:
            return _given_columns(columns, header.cells if header else [], width)
        return _by_names(table, header, width) if header else _by_places(table, width)


def _given_columns(columns: Sequence[str | int], header: list[str], width: int) -> list[int]:
    chosen = []
    for column in columns:
        if isinstance(column, Integral) and 0 <= int(column) < width:
            chosen.append(int(column))
        elif isinstance(column, str) and header.count(column) == 1:
            chosen.append(header.index(column))
        else:
            raise ValueError(f"{column!r} is not one of the columns {header or list(range(width))}")
    if len(chosen) != 3 or len(set(chosen)) != 3:
        raise ValueError(f"columns must name two nodes and a cost, got {columns!r}")
    return chosen


def _by_places(table: Table, width: int) -> list[int]:
    body = table.body
    used = [at for at in range(width) if any(row.cell(at) for row in body)]
    if table.has_row_names and counts_rows(body, 0):
        used = used[1:]
    if len(used) == 4 and counts_rows(body, used[0]):
        raise ValueError(f"there are 4 columns; {_CURE}: 1, 2 and 3 if the first only numbers the rows")
    _require_three(used)
    if [body[0].cell(at) for at in used] == ["0", "1", "2"] and len(body) > 1:
        if not any(row.cell(used[2]).lstrip("-").isdigit() for row in body[1:]):
            raise ValueError(
                "this may be an edge or a header of column numbers; name the columns in a header"
            )
    _refuse_numbered_pairs(body, used)
    return used


def _by_names(table: Table, header: Row, width: int) -> list[int]:
    body, plain = table.body, [names.plain(header.cell(at)) for at in range(width)]
    sources, targets, costs = (
        [at for at, name in enumerate(plain) if name in known]
        for known in (names.SOURCES, names.TARGETS, names.COSTS)
    )
    if len(sources) == len(targets) == len(costs) == 1:
        return sources + targets + costs
    if len(pairs := names.known_pairs(plain)) == len(costs) == 1:
        return [*pairs[0], *costs]
    used = _without_notes(body, _without_index(table, header, plain), plain)
    _require_three(used)
    if plain[used[0]] not in names.COSTS:
        _refuse_index_as_node(body, used, plain, header)
    if len(costs) == 1:
        return sorted(used, key=lambda at: [at] == costs)
    if len(pairs := names.likely_pairs([plain[at] for at in used])) == 1:
        ends = [used[place] for place in pairs[0]]
        return [*ends, _cost_beside(ends, used, header, body)]
    _refuse_numbered_pairs(body, used)
    return used


def _without_index(table: Table, header: Row, plain: list[str]) -> list[int]:
    """The columns in use, less those that only number the rows, as long as three are left."""
    filled = [at for at in range(len(plain)) if header.cell(at) or any(row.cell(at) for row in table.body)]
    used = filled[table.has_row_names and not plain[0] :]
    for at in reversed(used.copy()):
        if len(used) > 3 and not header.cell(at):
            used.remove(at)
    for at in used.copy():
        others = [plain[other] for other in used if other != at]
        # An "id" may be a node, unless two other columns look like the nodes.
        may_be_id = names.POSSIBLE_INDEX.fullmatch(plain[at]) and len(others) == 3
        is_numbering = may_be_id and names.likely_pairs(others) and counts_rows(table.body, at)
        if len(used) > 3 and (names.GENERATED_INDEX.fullmatch(plain[at]) or is_numbering):
            used.remove(at)
    return used


def _without_notes(body: list[Row], used: list[int], plain: list[str]) -> list[int]:
    """Columns without any number are passed over, if the rest begin with two names like those of nodes."""
    numeric = [at for at in used if any(NUMBER.fullmatch(row.cell(at)) for row in body)]
    return numeric if len(numeric) == 3 and names.likely_pairs([plain[at] for at in numeric[:2]]) else used


def _require_three(used: list[int]) -> None:
    if len(used) > 3:
        raise ValueError(f"there are {len(used)} columns; {_CURE}")
    if len(used) < 3:
        raise ValueError("an edge list needs two nodes and a cost, besides any row numbers; add the costs")


def _is_index_name(name: str) -> bool:
    return bool(names.GENERATED_INDEX.fullmatch(name) or names.POSSIBLE_INDEX.fullmatch(name))


def _refuse_index_as_node(body: list[Row], used: list[int], plain: list[str], header: Row) -> None:
    """An "id" may well be a node, as long as a second node and a cost are left beside it."""
    first, second, last = used
    pairs = names.likely_pairs([plain[at] for at in used])
    if not _is_index_name(plain[first]) or (0, 1) in pairs:
        return
    lacks_cost = not names.COSTS.intersection(plain) and nodes_in(body, last) is not None
    lacks_target = names.GENERATED_INDEX.fullmatch(plain[first]) or plain[second] in names.SOURCES
    if lacks_cost and ((1, 2) in pairs or _is_rising(nodes_in(body, first) or [])):
        raise _row_numbers(header.cell(first))
    if lacks_target and counts_rows(body, first):
        raise _row_numbers(header.cell(first))


def _is_rising(numbers: list[int]) -> bool:
    """Row numbers keep their order when rows are filtered out."""
    return all(earlier < later for earlier, later in pairwise(numbers))


def _cost_beside(ends: list[int], used: list[int], header: Row, body: list[Row]) -> int:
    """The third column, where two are named like nodes and none like a cost."""
    (cost,) = set(used) - set(ends)
    name = header.cell(cost)
    if name and _is_index_name(names.plain(name)) and counts_rows(body, cost):
        if len(names.plain(name)) > 1 or len(body) >= _FEWEST_TELLING_ROWS:
            raise _row_numbers(name)
    if cost != used[2] and nodes_in(body, cost) is not None:
        raise ValueError(f"the column {name!r} may hold costs, nodes or row numbers; {_CURE}")
    return cost


def _refuse_numbered_pairs(body: list[Row], used: list[int]) -> None:
    """Without names, only values can show that two columns of nodes follow one of row numbers."""
    if len(body) < _FEWEST_TELLING_ROWS or not counts_rows(body, used[0]):
        return
    first, second, third = (nodes_in(body, at) for at in used)
    if first and second and third and second[:-1] != first[1:]:  # a path or a ring counts up too
        raise _row_numbers("")


def _row_numbers(name: str) -> ValueError:
    column = f"the column {name!r}" if name else "the first column"
    return ValueError(
        f"{column} seems to number the rows, which leaves too few for two nodes and a cost; "
        f"add what is missing, or {_CURE}"
    )
