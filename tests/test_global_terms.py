"""Sum constraints, tomography and users' oracles, through the solvers that take them."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from solvers import SOLVERS, each_solver
from truth import random_tables

from skmap import DualAscentMAP, FrankWolfeMAP, GraphicalModel, Oracle, Potts
from skmap.datasets import make_tomography
from skmap.problems import lattice_projections, tomography_model

ON_ORACLES = [
    solver for solver in SOLVERS if solver.name in ("DualAscentMAP", "FrankWolfeMAP", "SubgradientMAP")
]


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


@pytest.mark.parametrize("step", [(0, 1), (1, 0), (1, -1), (-2, 1), (2, 4)])
def test_two_pixels_share_a_ray_if_they_lie_on_one_line(step):
    matrix = lattice_projections((5, 6), [step]).toarray()
    assert (matrix.sum(axis=0) == 1).all()
    for (first, a), (second, b) in itertools.combinations(enumerate(np.ndindex(5, 6)), 2):
        assert matrix[:, first] @ matrix[:, second] == ((b[0] - a[0]) * step[1] == (b[1] - a[1]) * step[0])


@pytest.mark.parametrize("phantom", ["shepp-logan", "shapes"])
def test_the_image_comes_back_with_every_ray_satisfied(phantom):
    model, truth = make_tomography(14, 4, phantom=phantom, random_state=0)
    fit = FrankWolfeMAP(random_state=0, max_iter=400).fit(model)
    rays = lattice_projections((14, 14), [(0, 1), (1, 0), (1, 1), (1, -1)])
    np.testing.assert_array_equal(rays @ fit.labels_.ravel(), rays @ truth.ravel())
    roughness = sum(np.abs(np.diff(fit.labels_, axis=axis)).sum() for axis in (0, 1))
    assert fit.lower_bound_ <= fit.primal_ == roughness <= model.energy(truth)


def test_frank_wolfe_goes_on_where_dual_ascent_stalls():
    model, _ = make_tomography(14, 2)
    ascent = DualAscentMAP(polish=False).fit(model)
    assert ascent.status_ == "stalled"
    assert FrankWolfeMAP(polish=False, max_iter=300).fit(model).lower_bound_ > ascent.lower_bound_ + 0.5


def test_projections_may_be_dense_or_sparse():
    rays, image = lattice_projections((2, 2), [(0, 1), (1, 0)]), np.array([[0, 1], [2, 2]])
    for matrix in (rays, rays.toarray().astype(bool), sparse.coo_matrix(rays), rays.toarray().tolist()):
        model = tomography_model(matrix, rays @ image.ravel(), (2, 2), 3, Potts())
        assert (model.energy(image), model.energy(image.T)) == (3, np.inf)


@pytest.mark.parametrize(
    ("matrix", "sums", "message"),
    [
        ([[1, 1, 0, 0]], [5], "ray 0 has the sum 5, but its pixels allow only 0 to 4"),
        ([[1, 1, 0, 0]], [-1], "ray 0 has the sum -1"),
        ([[1, 1, 0, 0]], [1.5], "whole numbers"),
        ([[1, 1, 0, 0]], [1, 1], "1 rays"),
        ([[1, 0.5, 0, 0]], [1], r"projections\[0, 1\] is 0.5"),
        ([[1, 1, 0]], [1], "4 pixels"),
    ],
)
def test_bad_projections_are_refused(matrix, sums, message):
    with pytest.raises(ValueError, match=message):
        tomography_model(matrix, sums, (2, 2), 3)
