"""Takes a problem's model apart into its builder's arguments and what was added to it later."""

from collections.abc import Callable
from typing import Any, NamedTuple

from skmap.graphical_model import GraphicalModel
from skmap.io.output import cannot_hold
from skmap.model.blocks import Factors, Unaries
from skmap.model.term import Term
from skmap.problems.matching import MatchingModel, QAPModel, matching_model, qap_model
from skmap.problems.multicut import MulticutModel, multicut_model

BUILDERS: dict[str, Callable[..., GraphicalModel]] = {
    "matching": matching_model,
    "qap": qap_model,
    "multicut": multicut_model,
}
_CLASSES = {"matching": MatchingModel, "qap": QAPModel, "multicut": MulticutModel}


class Parts(NamedTuple):
    problem: str | None  # a key of BUILDERS; None if the blocks are all there is
    arguments: dict[str, Any]
    unaries: list[Unaries]
    factors: list[Factors]
    terms: list[Term]


def parts_of(model: GraphicalModel) -> Parts:
    if not isinstance(model, MatchingModel | QAPModel | MulticutModel):
        return Parts(None, {}, model._unaries, model._factors, model._terms)
    problem = next(name for name, own_class in _CLASSES.items() if isinstance(model, own_class))
    arguments = model._arguments()
    fresh = BUILDERS[problem](**arguments)
    return Parts(
        problem,
        arguments,
        model._unaries[len(fresh._unaries) :],
        model._factors[len(fresh._factors) :],
        model._terms[len(fresh._terms) :],
    )


def arguments_of(
    model: GraphicalModel, problem: str, format: str, holds_constant: bool = False
) -> dict[str, Any]:
    """The builder's arguments, for a format that holds nothing else."""
    parts = parts_of(model)
    if parts.problem != problem:
        raise cannot_hold(format, f"a model that was not built by {problem}_model")
    if parts.unaries or parts.factors or parts.terms:
        raise cannot_hold(format, f"conditions, or terms that were added after {problem}_model")
    if model._constant and not holds_constant:
        raise cannot_hold(format, f"the constant {model._constant:.12g}")
    return parts.arguments
