"""The optimizing projections, on models."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmap.dual.objective import DualObjective
from skmap.kernels.threads import Threads
from skmap.model import validation
from skmap.model.base import BaseModel
from skmap.model.packing import Packed
from skmap.model.result import Dual
from skmap.relaxation.projection import Projector
from skmap.relaxation.smoothed_projection import smoothed_energy
from skmap.relaxation.supports import project_nodes
from skmap.tightening.choice import tightened


@dataclass(frozen=True, eq=False)
class PrimalEstimate:
    """A feasible point of the relaxation. The factors' marginals follow from the nodes', and are not kept.

    Attributes
    ----------
    energy : float
        The objective at the point, so the relaxation's optimum is no higher; ``inf`` if there is no point.
    marginals : ndarray
        Its node marginals, shaped like a solver's ``marginals_``.
    """

    energy: float
    marginals: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class DualEstimate:
    """A feasible point of the relaxation's dual.

    Attributes
    ----------
    lower_bound : float
        The sum of all minima, those of global terms included, plus the model's constant.
    node_minima, factor_minima : ndarray
        Each variable's and each factor's least cost, once the multipliers have moved.
    """

    lower_bound: float
    node_minima: np.ndarray = field(repr=False)
    factor_minima: np.ndarray = field(repr=False)


def project_primal(model: BaseModel, marginals: ArrayLike) -> PrimalEstimate:
    """Turn any node marginals into a feasible point of the local polytope.

    Each variable's row is projected onto the simplex of the labels that are not forbidden. Each factor
    then gets the cheapest joint distribution with these marginals.

    Parameters
    ----------
    model : GraphicalModel
        The energy.
    marginals : array-like
        A finite number per variable and label, shaped like a solver's ``marginals_``.

    Returns
    -------
    PrimalEstimate
        Its energy is ``inf`` if forbidden entries or constraints rule these marginals out, and also if no
        distribution was found for a large sum constraint or oracle factor.

    Examples
    --------
    >>> from skmap import GraphicalModel, Potts
    >>> from skmap.relaxation import project_primal
    >>> model = GraphicalModel(n_labels=2, n_variables=2)
    >>> model.add_pairwise([(0, 1)], Potts(), weights=4)
    >>> project_primal(model, [[2, 0], [0.75, 0.25]]).energy
    1.0
    """
    energy, projected = Projector(_packed(model), Threads())(_flat_marginals(model, marginals))
    return PrimalEstimate(energy + model._constant, model._decode_marginals(projected))


def project_smoothed(
    model: BaseModel, marginals: ArrayLike, smoothing: float, node_smoothing: ArrayLike = 0.0
) -> PrimalEstimate:
    """`project_primal` for the objective from which weighted entropies are subtracted.

    Parameters
    ----------
    model : GraphicalModel
        The energy. It must have no global terms.
    marginals : array-like
        As in `project_primal`.
    smoothing : float
        The weight of each factor's entropy; positive.
    node_smoothing : float or array-like of shape (n_variables,), default=0
        The weight of each variable's entropy, of either sign. For the Bethe free energy it is
        ``smoothing * (1 - degree)``.

    Returns
    -------
    PrimalEstimate
        Its energy is the smoothed objective. The joints come from Sinkhorn's scaling and are then made
        feasible, so if that converges slowly the energy is a little too high, or ``inf`` where entries
        are forbidden. It is never too low.
    """
    packed = _packed(model)
    if packed.terms:
        raise ValueError(f"{packed.terms[0].description} have no entropy here; use project_primal")
    weight = validation.as_finite(smoothing, "smoothing")
    if weight.ndim or weight <= 0:
        raise ValueError(f"smoothing must be one positive number, got {smoothing!r}")
    node_weights = validation.as_finite(node_smoothing, "node_smoothing")
    if node_weights.shape not in ((), (model.n_variables,)):
        raise ValueError(
            f"node_smoothing has shape {node_weights.shape}; give one number, or one per variable"
        )
    projected = project_nodes(packed.graph, _flat_marginals(model, marginals), Threads()).marginals
    energy = (
        np.inf
        if packed.has_dead_variable
        else smoothed_energy(packed.graph, projected, float(weight), node_weights)
    )
    return PrimalEstimate(energy + model._constant, model._decode_marginals(projected))


def project_dual(model: BaseModel, multipliers: Dual | ArrayLike) -> DualEstimate:
    """Complete any multipliers to a feasible point of the dual, and so to a lower bound.

    Parameters
    ----------
    model : GraphicalModel
        The energy.
    multipliers : Dual or array-like
        A solver's ``dual_``, or a flat array laid out like its ``multipliers``.

    Returns
    -------
    DualEstimate
        If the dual was tightened, the minima of the added variables and factors are included.
    """
    relaxation, given = _packed(model), multipliers
    if isinstance(given, Dual):
        relaxation, given = tightened(relaxation, given.tightening), given.multipliers
    values = np.array(validation.as_finite(given, "multipliers"), np.float64)
    if values.shape != (relaxation.n_multipliers,):
        raise ValueError(
            f"multipliers has shape {values.shape}, but the model has {relaxation.n_multipliers}"
        )
    objective = DualObjective(relaxation, Threads())
    node_minima, factor_minima = np.split(objective.minima(values), [relaxation.n_variables])
    return DualEstimate(objective(values) + model._constant, node_minima, factor_minima)


def _packed(model: Any) -> Packed:
    if not isinstance(model, BaseModel):
        raise ValueError(f"model must be a GraphicalModel, got a {type(model).__name__}")
    return model._pack().pruned()


def _flat_marginals(model: BaseModel, marginals: ArrayLike) -> np.ndarray:
    """Undo `BaseModel._decode_marginals`, by seeing where it puts each label."""
    n_labels = int(model.n_labels.sum())
    places = model._decode_marginals(np.arange(1.0, n_labels + 1)).astype(np.intp)
    given = validation.as_finite(marginals, "marginals")
    if given.shape not in (places.shape, (model.n_variables, places.shape[-1])):
        raise ValueError(f"marginals has shape {given.shape}, but this model's have {places.shape}")
    flat = np.zeros(n_labels + 1)
    flat[places.ravel()] = given.ravel()
    return flat[1:]
