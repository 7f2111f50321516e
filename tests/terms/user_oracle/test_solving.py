"""Users' oracles, through the solvers that take them."""

import numpy as np
import pytest
from every_solver import ON_ORACLES, each_solver
from truth import random_tables

from skmap import DualAscentMAP, FrankWolfeMAP, Oracle


class Table(Oracle):
    """Minimises by enumeration."""

    def __init__(self, table):
        self.table = table

    def totals(self, costs):
        return self.table + sum(np.meshgrid(*costs, indexing="ij", sparse=True))

    def minimize(self, costs):
        labels = np.unravel_index(self.totals(costs).argmin(), self.table.shape)
        return labels, self.table[labels]

    def evaluate(self, labels):
        return self.table[tuple(labels)]


class TableWithMarginals(Table):
    def min_marginals(self, costs):
        totals = self.totals(costs)
        return [
            np.moveaxis(totals, axis, 0).reshape(len(row), -1).min(axis=1) for axis, row in enumerate(costs)
        ]


def with_oracle(kind):
    tables, scope = random_tables(1, 6), [4, 0, 3, 1]
    table = np.random.default_rng(0).normal(size=[tables.n_labels[v] for v in scope])
    table[table > 1] = np.inf
    model = tables.to_model()
    model.add_oracle_factor(scope, kind(table))
    tables.factors.append((scope, table))
    return model, tables


@each_solver(ON_ORACLES)
def test_a_users_oracle_equals_its_table(solver):
    model, tables = with_oracle(TableWithMarginals)
    fit, lp_optimum = solver.make(max_iter=1000).fit(model), tables.lp_optimum()
    assert fit.primal_ == pytest.approx(tables.energy(fit.labels_))
    assert fit.lower_bound_ <= (tables.optimum() if solver.tightens else lp_optimum) + 1e-7
    assert fit.lower_bound_ >= lp_optimum - (solver.lp_tolerance or 0.1) * abs(lp_optimum)


def test_dual_ascent_names_a_solver_for_an_oracle_without_min_marginals():
    model, tables = with_oracle(Table)
    with pytest.raises(ValueError, match=r"Table has no min_marginals.*FrankWolfeMAP"):
        DualAscentMAP().fit(model)
    assert FrankWolfeMAP().fit(model).lower_bound_ == pytest.approx(tables.lp_optimum(), rel=1e-4)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda labels, cost: ([9, 0, 0, 0], cost), "no labeling"),
        (lambda labels, cost: (labels[:2], cost), "no labeling"),
        (lambda labels, cost: (labels, cost + 1), "own cost"),
        (lambda labels, cost: (labels, np.nan), "own cost"),
        (lambda labels, cost: labels, "must return the labels and"),
    ],
)
def test_an_oracles_wrong_answer_is_refused(answer, message):
    class Broken(Table):
        def minimize(self, costs):
            return answer(*super().minimize(costs))

    with pytest.raises(ValueError, match=message):
        FrankWolfeMAP().fit(with_oracle(Broken)[0])
