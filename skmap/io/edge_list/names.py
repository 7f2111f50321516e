"""What the names in a header say about their columns."""

import re
from itertools import combinations

SOURCES = {"source", "src", "from", "u", "i", "node1", "nodea", "rater", "row"}
TARGETS = {"target", "dst", "to", "v", "j", "node2", "nodeb", "ratee", "col"}
COSTS = {"cost", "costs", "weight", "weights", "w", "value", "score", "rating", "sign"}

# What pandas, R and spreadsheets call their own row numbers, and what people may call nodes too.
GENERATED_INDEX = re.compile(r"|unnamed\d+|index|level\d|rownames?|row(id|number|num|no|nr)|indexlevel\d")
POSSIBLE_INDEX = re.compile(r"(edge|line|record|serial|seq|s)?(id|idx|no|nr|num|number|index)?|row|[nx]?\d?")

_PAIRS = [
    set(pair.split())
    for pair in (
        "source target",
        "source destination",
        "source dest",
        "src dst",
        "src dest",
        "src tgt",
        "from to",
        "u v",
        "i j",
        "rater ratee",
        "row col",
        "row column",
        "left right",
        "head tail",
        "start end",
        "first second",
        "origin destination",
        "node1 node2",
        "nodea nodeb",
    )
]
_AFFIXES = re.compile(r"^(node|vertex)(?=..)|(?<=.)(node|vertex)?(id|idx|index)?$")


def plain(cell: str) -> str:
    """A name in lower case, without punctuation and without a unit in brackets."""
    return re.sub(r"(?<=\w)\s*[(\[].*[)\]]$|[\W_]", "", cell.lower())


def known_pairs(names: list[str]) -> list[tuple[int, int]]:
    """The places of each two names that are usual for the ends of an edge."""
    places = {_AFFIXES.sub("", name): at for at, name in enumerate(names)}
    found = (sorted(places[stem] for stem in pair) for pair in _PAIRS if pair <= places.keys())
    return [(first, second) for first, second in found]


def likely_pairs(names: list[str]) -> list[tuple[int, int]]:
    """The known pairs among a few names, or else those that differ only in their last character."""
    return known_pairs(names) or [
        (first, second)
        for (first, one), (second, other) in combinations(enumerate(names), 2)
        if one and other and one[:-1] == other[:-1] and not COSTS & {one, other}
    ]
