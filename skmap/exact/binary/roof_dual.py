"""The roof dual: the relaxation's optimum on any binary pairwise model, and labels that some optimum shares.

Hammer, Hansen and Simeone, "Roof Duality, Complementation and Persistency in Quadratic 0-1
Optimization", 1984.
"""

from typing import NamedTuple

import numpy as np

from skmap.exact.binary.edges import BinaryModel, capacities_of, multipliers_of
from skmap.exact.binary.literals import literal_ends
from skmap.exact.budget import Budget
from skmap.exact.flow.maximum import MaximumFlow
from skmap.exact.flow.network import edge_flows, fill, lay_out
from skmap.kernels.threads import Threads
from skmap.model.packing import Packed


class RoofDual(NamedTuple):
    multipliers: np.ndarray
    labels: np.ndarray
    is_decided: np.ndarray  # no labeling gets worse by taking over these labels, in costs up to the ceiling


def has_roof_dual(packed: Packed) -> bool:
    graph = packed.graph
    is_pairwise = not packed.terms and not packed.tightening and 0 < graph.n_edges == packed.n_factors
    return is_pairwise and packed.most_labels == graph.n_labels.min() == 2


def roof_dual(packed: Packed, threads: Threads, budget: Budget) -> RoofDual | None:
    """None if the budget runs out, or the costs are too large to add up.

    It starts from no flow, since one from other costs could swallow digits, and nothing checks the labels.
    """
    # No finite energy pays twice the span, so that forbids as well as inf, and leaves the flow readable.
    ceiling = min(2 * packed.scale.span + packed.scale.typical, packed.scale.ceiling)
    model = BinaryModel.of(packed.graph.unaries, packed.factors())._replace(ceiling=ceiling)
    excess, forward, backward, wants = capacities_of(model)
    if np.isnan(excess).any() or not ceiling < 1e290:
        return None
    forward, backward = np.concatenate([forward, backward]), np.concatenate([backward, forward])
    network, _ = lay_out(literal_ends(model.ends, wants), 2 * model.n_variables)
    network = fill(network, np.outer(excess, [1, -1]).ravel(), forward, backward, threads)
    flow = MaximumFlow(network, threads)
    for work in flow.rounds():
        budget.spent += work
        if budget.is_used_up:
            return None
    own, mirrored = edge_flows(network, forward, backward, threads).reshape(2, -1)
    multipliers = multipliers_of(model, 0.5 * (own - mirrored))
    is_zero, is_one = (flow.sides > 0).reshape(-1, 2).T
    return RoofDual(multipliers, is_one.astype(np.int32), is_zero != is_one)
