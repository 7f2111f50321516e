"""Sum constraints, through the solvers that take them."""

import numpy as np
import pytest
from every_solver import ON_ORACLES, each_solver
from sklearn.exceptions import ConvergenceWarning
from truth import random_tables

from skmap import GraphicalModel


def with_sums(seed):
    tables, rng = random_tables(seed, 8, 3), np.random.default_rng(seed)
    model, planted = tables.to_model(), rng.integers(tables.n_labels)
    for scope in ([0, 2, 4, 5, 7], [6, 5, 1, 3], [1, 2, 3]):
        sums = np.indices([tables.n_labels[v] for v in scope]).sum(axis=0)
        total = int(planted[scope].sum())
        costs = rng.random(sums.max() + 1) if len(scope) == 3 else np.where(np.arange(20) == total, 0, np.inf)
        model.add_sum_constraint(scope, costs if len(scope) < 5 else total)
        tables.factors.append((scope, costs[sums]))
    return model, tables


@each_solver(ON_ORACLES)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_sum_constraints_equal_their_tables(solver, seed):
    model, tables = with_sums(seed)
    fit, lp_optimum = solver.make().fit(model), tables.lp_optimum()
    assert fit.primal_ == pytest.approx(tables.optimum())
    assert fit.lower_bound_ <= (tables.optimum() if solver.tightens else lp_optimum) + 1e-7
    if solver.lp_tolerance:
        assert fit.lower_bound_ >= lp_optimum - solver.lp_tolerance * abs(lp_optimum)


@each_solver(ON_ORACLES)
@pytest.mark.parametrize("totals", [(7, 1), (3, 0)], ids=["out of reach", "contradictory"])
def test_impossible_sums_are_never_called_solved(solver, totals):
    model = GraphicalModel(2, 3)
    for total in totals:
        model.add_sum_constraint([0, 1, 2], total)
    with pytest.warns(ConvergenceWarning, match="feasible"):
        fit = solver.make(max_iter=2000).fit(model)
    assert (fit.status_, fit.primal_) == ("infeasible", np.inf)
