"""Private: tighter relaxations, as models with auxiliary variables that every solver can take."""

from pkgutil import resolve_name

from skmap.model.packing import Packed, Tightening

# By `Tightening.kind`. Each is called with the packed model and the recipe, and loads on first use.
# It raises a ValueError unless the recipe fits the model and keeps every labeling's energy.
_BUILDERS: dict[str, str] = {}


def tightened(packed: Packed, tightening: Tightening | None) -> Packed:
    """The relaxation that a recipe stands for."""
    if tightening is None:
        return packed
    if tightening.kind not in _BUILDERS:
        raise ValueError(f"unknown kind of tightening {tightening.kind!r}")
    return resolve_name(_BUILDERS[tightening.kind])(packed, tightening)
