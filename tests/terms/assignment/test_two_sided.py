import itertools

import numpy as np
import pytest
from matching_truth import varied_matching
from scipy import sparse
from scipy.optimize import linprog

import skmap
from skmap.model import merging
from skmap.model.packing import Tightening
from skmap.problems import qap_model
from skmap.terms.assignment.two_sided import KIND, TwoSided
from skmap.tightening.choice import tightened


def random_qap(seed, size):
    flow, distance = np.random.default_rng(seed).random((2, size, size)) * (1 - np.eye(size))
    return flow, distance


def adams_johnson_bound(flow, distance):
    """The linear program on x[i, k] and y[i, k, j, l], by HiGHS."""
    n = len(flow)
    x, y = np.arange(n * n).reshape(n, n), n * n + np.arange(n**4).reshape(n, n, n, n)
    rows = [(line, [], 1) for line in [*x, *x.T]]
    for i, k, j in itertools.product(range(n), repeat=3):
        rows += [(y[i, k, j], x[i, k], 0), (y[i, k, :, j], x[i, k], 0)]
        rows += [(y[i, k, j, m], y[j, m, i, k], 0) for m in range(n) if (i, k) < (j, m)]
    rows += [(y[i, k, i, k], x[i, k], 0) for i, k in np.ndindex(n, n)]
    matrix = sparse.lil_array((len(rows), x.size + y.size))
    for row, (plus, minus, _) in enumerate(rows):
        matrix[row, plus], matrix[row, minus] = 1, -1
    costs = np.r_[np.zeros(x.size), np.einsum("ij,kl->ikjl", flow, distance).ravel()]
    return linprog(costs, A_eq=matrix, b_eq=[row[2] for row in rows]).fun


def assert_right_multipliers_underestimate(model, labelings):
    packed, rng = model._pack(), np.random.default_rng(0)
    sides = TwoSided(packed, packed.terms[0])
    right_multipliers = np.abs(rng.normal(size=sides.count)) - 2 * sides.constraints.is_equality
    relaxation = tightened(packed, Tightening(KIND, {"tolls": right_multipliers}))
    assert sides.count
    for labels in map(model._encode, labelings):
        assert relaxation.energy(labels) <= packed.energy(labels) + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_no_right_multipliers_raise_an_energy(seed):
    problem = varied_matching(seed)
    assert_right_multipliers_underestimate(problem.to_model(), problem.labelings())


@pytest.mark.parametrize("n_locations", [4, 5])
@pytest.mark.parametrize("spare_entries", [0, 1000])
def test_nor_with_equalities_or_parallel_edges(monkeypatch, n_locations, spare_entries):
    monkeypatch.setattr(merging, "_SPARE_ENTRIES", spare_entries)
    model = qap_model(random_qap(0, 4)[0], random_qap(0, n_locations)[1])
    assert model._pack().graph.n_edges == (6 if spare_entries else 12)
    assert_right_multipliers_underestimate(model, itertools.permutations(range(n_locations), 4))


@pytest.mark.parametrize("value", [-1.0, np.nan, np.inf, 1e200])
def test_unsound_right_multipliers_are_refused(value):
    packed = varied_matching(4).to_model()._pack()
    with pytest.raises(ValueError, match="multiplier"):
        tightened(
            packed, Tightening(KIND, {"tolls": np.full(TwoSided(packed, packed.terms[0]).count, value)})
        )


@pytest.mark.parametrize("name", ["DualAscentMAP", "FrankWolfeMAP", "PrimalDualMAP", "SubgradientMAP"])
def test_bound_is_that_of_adams_and_johnson(name):
    flow, distance = random_qap(1, 7)
    model, expected = qap_model(flow, distance), adams_johnson_bound(flow, distance)
    solver = getattr(skmap, name)(tighten=False, max_iter=200, polish=False, random_state=0)
    assert solver.fit(model).lower_bound_ < 0.9 * expected
    solver.set_params(tighten=True, max_iter=3000).fit(model)
    assert expected * (1 - 2e-3) < solver.lower_bound_ < expected + 1e-7


def test_right_multipliers_are_verified_and_kept_by_a_warm_start():
    model = qap_model(*random_qap(1, 7))
    solver = skmap.DualAscentMAP(warm_start=True, random_state=0).fit(model)
    bound = solver.lower_bound_
    assert solver.dual_.tightening.kind == KIND
    assert skmap.verify(model, solver.results_[0]).lower_bound == pytest.approx(bound)
    assert solver.set_params(max_iter=1).fit(model).lower_bound_ >= bound - 1e-6
