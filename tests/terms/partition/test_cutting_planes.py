"""Cutting planes for multicut, against brute force."""

import numpy as np
import pytest
from exact_inputs import ample, costs_of
from multicut_truth import partitions

from skmap import DualAscentMAP
from skmap.exact.simplify import affordable
from skmap.model.incumbent import Incumbent
from skmap.problems import multicut_model
from skmap.terms.partition.cutting_planes import CuttingPlanes


@pytest.mark.parametrize("max_iter", [1, 2000])
@pytest.mark.parametrize("seed", range(8))
def test_cutting_planes_solve_a_multicut(seed, max_iter):
    rng, edges = np.random.default_rng(seed), np.transpose(np.triu_indices(9, 1))
    edges = edges[rng.random(len(edges)) < 0.75]
    weights, every = rng.choice([-1, 1], len(edges)) + rng.normal(0, 0.1, len(edges)), partitions(9)
    optimum = ((every[:, edges[:, 0]] != every[:, edges[:, 1]]) @ weights).min()
    model = multicut_model(edges, weights)
    costs, incumbent = costs_of(model, max_iter), Incumbent(model._pack(), tol=0.0)
    incumbent.offer(np.ones(len(edges)) if seed % 2 else model._encode(DualAscentMAP().fit(model).labels_))
    incumbent.bound = costs.minima.sum() - 1e-9
    live = affordable(costs, incumbent.energy - incumbent.bound).reshape(-1, 2)
    found = CuttingPlanes(costs, model._pack().terms[0], live, incumbent, 1.0).run(ample())
    assert optimum - 1e-6 <= found.bound <= optimum + 1e-9
    assert incumbent.energy == pytest.approx(optimum)
