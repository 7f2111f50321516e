"""Keeps a row of totals from being taken for an edge."""

import re

import numpy as np

from skmap.io.edge_list.cells import NUMBER, Row
from skmap.io.edge_list.decimals import with_point
from skmap.io.source import Source

_TOTAL = (
    r"(grand ?|sub-? ?)?tota(l[se]?|al|ux|lt)|sum|(gesamt|zwischen)?summe|gesamt(ergebnis)?|somme|somma|suma"
    r"|soma|summa|razem|итого|всего|合计|总计|合計|総計|합계"
)
_MENTIONS_TOTAL = re.compile(rf"(?<!\w)({_TOTAL})(?!\w)", re.IGNORECASE)
_SUMMARY = re.compile(rf"\W*({_TOTAL}|all|overall|mean|average|avg|median)\W*(\(.*\))?", re.IGNORECASE)
_TOLERANCE = 1e-6  # as a share of the summed sizes; a sheet rounds what it shows


def without_summary(body: list[Row], chosen: list[int]) -> tuple[list[Row], Row | None]:
    """The edges, and a last or first row that is marked as their summary."""
    if len(body) > 1:
        if _is_summary(body[-1], body, chosen):
            return body[:-1], body[-1]
        if _label(body[0], body, chosen[2]):
            return body[1:], body[0]
    return body, None


def _is_summary(row: Row, body: list[Row], chosen: list[int]) -> bool:
    nodes = [row.cell(at) for at in chosen[:2]]
    lacks_nodes = not all(nodes) and not any(map(NUMBER.fullmatch, nodes))
    return bool((lacks_nodes and row.cell(chosen[2])) or _label(row, body, chosen[2]))


def _label(row: Row, body: list[Row], cost_at: int) -> str | None:
    """A word such as "Total", unless other rows have it too, which makes it a category."""
    for at, cell in enumerate(row.cells):
        if at != cost_at and _SUMMARY.fullmatch(cell) and sum(other.cell(at) == cell for other in body) == 1:
            return cell
    return None


def check_summary(source: Source, summary: Row, chosen: list[int], mark: str, costs: np.ndarray) -> None:
    """A summary is left out only if its sum proves what it is."""
    cell = summary.cell(chosen[2])
    try:
        total = float(with_point(source, summary.line, cell, mark))
    except ValueError:
        total = np.nan
    if not _adds_up(costs, total):
        raise source.error(
            f"this looks like a row of totals, but {cell!r} is not the sum of the other costs; "
            "remove the row, or if it is an edge, give it two nodes and another label",
            summary.line,
        )


def refuse_sums_among(source: Source, body: list[Row], chosen: list[int], numbers: np.ndarray) -> None:
    """Rows that may be edges, although their numbers are sums. ``numbers`` has their nodes and costs."""
    has_notes = bool(body) and body[0].width > 3
    if ends_with_sums(numbers, has_notes):
        cause = "this row holds the sums of those above; remove it, or if it is an edge, move it up"
        raise source.error(cause, body[-1].line)
    for at in set(range(body[0].width)) - set(chosen) if has_notes else ():
        notes = [row.cell(at) for row in body]
        labels = {note for note in set(notes) if not note.isdigit() and _MENTIONS_TOTAL.search(note)}
        start = 0
        for stop in (place for place, note in enumerate(notes) if note in labels) if labels else ():
            if stop - start > 1 and _adds_up(numbers[start:stop, 2], numbers[stop, 2]):
                cause = f"{notes[stop]!r} holds the sum of the costs above; remove the row, or rename an edge"
                raise source.error(cause, body[stop].line)
            start = stop + 1


def ends_with_sums(numbers: np.ndarray, has_notes: bool = False) -> bool:
    """Whether each number of the last row is the sum of its column. Two bare rows may add up by chance."""
    if len(numbers) < (3 if has_notes else 4) or (numbers[:-1, :2].sum(axis=0) != numbers[-1, :2]).any():
        return False
    return _adds_up(numbers[:-1, 2], numbers[-1, 2])


def _adds_up(costs: np.ndarray, total: float) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.abs(costs[np.isfinite(costs)]).sum()
        return bool(costs.sum() == total or abs(costs.sum() - total) <= _TOLERANCE * size)
