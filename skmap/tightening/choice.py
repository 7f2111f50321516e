"""Chooses what tightens a model: a term's own separator, or else frustrated cycles and clusters."""

from skmap.model.packing import Packed, Tightening
from skmap.tightening.separator import Separator


def tightened(packed: Packed, tightening: Tightening | None) -> Packed:
    """The relaxation that a recipe stands for. Raises a ValueError unless the recipe fits the model."""
    if tightening is None:
        return packed
    from skmap.tightening.frustration import KIND, build  # most fits do without its kernels

    if tightening.kind == KIND:
        return build(packed, tightening)
    for term in packed.terms:
        if (relaxation := term.tightened(packed, tightening)) is not None:
            return relaxation
    raise ValueError(f"this model has no tightening of the kind {tightening.kind!r}")


def own_separator(packed: Packed) -> Separator | None:
    """That of the first term which has one."""
    return next(filter(None, (term.separator(packed) for term in packed.terms)), None)


def separator_for(packed: Packed, tighten: bool | str) -> Separator | None:
    """What tightens this model, if it cannot do without or if ``tighten`` asks for it."""
    if (own := own_separator(packed)) is not None:
        is_wanted = own.is_cheap if tighten == "auto" else tighten
        return own if is_wanted or own.is_required else None
    if not tighten or tighten == "auto":
        return None
    from skmap.tightening.mrf import separator

    return separator(packed)
