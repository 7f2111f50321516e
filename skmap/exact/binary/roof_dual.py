"""The roof dual: the relaxation's optimum on any binary pairwise model, and labels that some optimum shares.

Hammer, Hansen and Simeone, "Roof Duality, Complementation and Persistency in Quadratic 0-1
Optimization", 1984.
"""

from typing import NamedTuple

import numpy as np

from skmap.dual.points import Start
from skmap.exact.binary.edges import BinaryModel, capacities_of, flows_of, multipliers_of
from skmap.exact.binary.literals import literal_ends
from skmap.exact.budget import Budget
from skmap.exact.flow.maximum import MaximumFlow
from skmap.exact.flow.network import edge_flows, fill, lay_out
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed


class RoofDual(NamedTuple):
    multipliers: np.ndarray
    labels: np.ndarray
    is_decided: np.ndarray  # no labeling gets worse by taking over these labels


def has_roof_dual(packed: Packed) -> bool:
    graph = packed.graph
    is_pairwise = not packed.terms and not packed.tightening and 0 < graph.n_edges == packed.n_factors
    return is_pairwise and packed.most_labels == graph.n_labels.min() == 2


def roof_dual(start: Start, threads: Threads, budget: Budget) -> RoofDual | None:
    """None if the budget runs out, or the costs are too large to add up."""
    packed = start.relaxation
    model = BinaryModel.of(packed.graph.unaries, packed.factors())
    excess, forward, backward, wants = capacities_of(model)
    if np.isnan(excess).any() or not packed.scale.span < 1e290:
        return None
    # No finite energy pays this much, so it forbids as well as inf, and leaves the flow readable.
    forward, backward = (
        np.minimum(each, 2 * packed.scale.span + packed.scale.typical) for each in (forward, backward)
    )
    forward, backward = np.concatenate([forward, backward]), np.concatenate([backward, forward])
    flows = (
        None if start.multipliers is None else np.outer([1, -1], flows_of(model, start.multipliers)).ravel()
    )
    network, _ = lay_out(literal_ends(model.ends, wants), 2 * model.n_variables)
    network = fill(network, np.outer(excess, [1, -1]).ravel(), forward, backward, threads, flows)
    flow = MaximumFlow(network, threads)
    for work in flow.rounds():
        budget.spent += work
        if budget.is_used_up:
            return None
    own, mirrored = edge_flows(network, forward, backward, threads).reshape(2, -1)
    multipliers = multipliers_of(model, 0.5 * (own - mirrored))
    is_zero, is_one = (flow.sides > 0).reshape(-1, 2).T
    return RoofDual(multipliers, is_one.astype(np.int32), is_zero != is_one)
