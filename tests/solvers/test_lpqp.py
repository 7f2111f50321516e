"""`LPQPMAP`, and its concave-convex procedure."""

import numpy as np
import pytest
from smoothing_truth import penalised_energy, random_grid
from truth import random_tables

from skmap import LPQPMAP, DualAscentMAP, GraphicalModel
from skmap.dual.points import Start
from skmap.kernels.threads import Threads
from skmap.solvers.lpqp.procedure import ConcaveConvex
from skmap.solvers.smoothed.duals import ChainAscent, ForestFISTA

each_variant = pytest.mark.parametrize("variant", ["uniform", "tree"])


def make_procedure(model, variant, rho):
    start = Start(model._pack())
    degree = np.diff(start.relaxation.graph.node_start).astype(float)
    dual = ForestFISTA(start, Threads()) if variant == "tree" else ChainAscent(start, degree, Threads())
    return ConcaveConvex(dual, rho, 1.5, np.random.default_rng(0))


@each_variant
def test_lpqp_objective_never_rises_at_fixed_rho(variant):
    tables, rho = random_grid(4, 3, seed=3), 0.2
    procedure = make_procedure(tables.to_model(), variant, rho)
    objectives, last = [], None
    while procedure.rho == rho and not procedure.is_finished:
        if procedure.marginals is not last:
            last = procedure.marginals
            objectives.append(penalised_energy(tables, last.reshape(-1, 3), rho))
        procedure.iterate()
    assert len(objectives) >= 10
    assert np.diff(objectives).max() <= 1e-9
    assert objectives[-1] < objectives[1] - 0.5


@each_variant
@pytest.mark.parametrize("seed", range(3))
def test_lpqp_beats_the_rounding_of_dual_ascent(variant, seed):
    model = random_grid(14, 5, seed).to_model()
    solver = LPQPMAP(variant=variant, polish=False, random_state=0).fit(model)
    assert solver.primal_ < DualAscentMAP(momentum=0, polish=False).fit(model).primal_


@each_variant
def test_lpqp_breaks_symmetry(variant):
    model = GraphicalModel(2, 6)
    model.add_pairwise([(v, (v + 1) % 6) for v in range(6)], np.eye(2))
    procedure = make_procedure(model, variant, rho=0.05)
    while not procedure.is_finished:
        procedure.iterate()
    np.testing.assert_allclose(np.abs(np.diff(procedure.marginals[::2])), 1, atol=0.01)


def test_rho_and_its_growth_are_followed():
    solver = LPQPMAP(rho=0.01, rho_growth=3, random_state=0).fit(random_grid(10, 5, seed=0).to_model())
    steps = np.log(solver.history_["rho"] / 0.01) / np.log(3)
    assert steps[0] == 0 < steps[-1]
    np.testing.assert_allclose(steps, steps.round(), atol=1e-9)


def test_lpqp_refuses_higher_orders():
    with pytest.raises(ValueError, match=r"more than two variables\. DualAscentMAP can"):
        LPQPMAP().fit(random_tables(1, order=3).to_model())
