"""Private: tighter relaxations, as models with auxiliary variables that every solver can take."""

from pkgutil import resolve_name

from skmap.model.packing import Packed, Tightening
from skmap.tightening.separator import Separator

# By `Tightening.kind`. Each is called with the packed model and the recipe, and loads on first use.
# It raises a ValueError unless the recipe fits the model and raises no labeling's energy.
_BUILDERS: dict[str, str] = {
    "cycles and clusters": "skmap.tightening.frustration:build",
    "multicut": "skmap.terms.partition.separator:build",
    "two-sided matching": "skmap.terms.assignment.two_sided:build",
}

# By the class name of a global term; the first that the model holds wins. Each is called with the
# packed model, and loads on first use.
_SEPARATORS: dict[str, str] = {
    "Assignment": "skmap.terms.assignment.separator:MatchingSeparator",
    "Partition": "skmap.terms.partition.separator:MulticutSeparator",
}
_DEFAULT_SEPARATOR = "skmap.tightening.mrf:separator"


def tightened(packed: Packed, tightening: Tightening | None) -> Packed:
    """The relaxation that a recipe stands for."""
    if tightening is None:
        return packed
    if tightening.kind not in _BUILDERS:
        raise ValueError(f"unknown kind of tightening {tightening.kind!r}")
    return resolve_name(_BUILDERS[tightening.kind])(packed, tightening)


def separator_for(packed: Packed, tighten: bool | str) -> Separator | None:
    """What tightens this model, if it cannot do without or if ``tighten`` asks for it."""
    kinds = {type(term).__name__ for term in packed.terms}
    home = next((home for kind, home in _SEPARATORS.items() if kind in kinds), None)
    if home is None:
        return resolve_name(_DEFAULT_SEPARATOR)(packed) if tighten and tighten != "auto" else None
    separator = resolve_name(home)(packed)
    is_wanted = separator.is_cheap if tighten == "auto" else tighten
    return separator if is_wanted or separator.is_required else None
