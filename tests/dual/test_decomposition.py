import numpy as np
import pytest
from truth import random_tables

from skmap.dual.decomposition import Decomposition
from skmap.dual.objective import DualObjective
from skmap.kernels.threads import Threads


@pytest.mark.parametrize("most_members", [2, 3, 100])
@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_no_bound_is_lost_between_multipliers_and_subproblems(seed, most_members):
    tables = random_tables(seed, order=3)
    packed, threads = tables.to_model()._pack(), Threads()
    objective, parts = DualObjective(packed, threads), Decomposition(packed, threads, most_members)
    multipliers = np.random.default_rng(seed).normal(size=packed.n_multipliers)
    node_costs = objective.node_costs(multipliers)
    costs = parts.costs_from(multipliers, node_costs)
    parts.minimize(costs)
    left_on_nodes = np.minimum.reduceat(node_costs, packed.graph.label_start[:-1]).sum()
    bound = parts.own_costs.sum() + costs[parts.chosen_entries()].sum() + left_on_nodes
    assert objective(multipliers) - 1e-9 <= bound <= objective(parts.multipliers_from(costs)) + 1e-9
    assert bound <= tables.lp_optimum() + 1e-9
