"""Tightened relaxations of MRFs, against brute force."""

import itertools

import numpy as np
import pytest
from truth import Tables, random_tables

import skmap
from skmap import DualAscentMAP, FrankWolfeMAP, GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic
from skmap.kernels.graph import edge_cost
from skmap.model.packing import Tightening
from skmap.model.propagation import without_unsupported_labels
from skmap.problems import grid_model
from skmap.problems.grid import grid_edges
from skmap.tightening.beliefs import Beliefs
from skmap.tightening.choice import tightened
from skmap.tightening.cycles import find_conflicts


def frustrated(seed, n_labels, n_variables=6, forbidden=0.0):
    """A clique with weak unaries, on which the local polytope is loose."""
    rng = np.random.default_rng(seed)
    factors = [((v,), 0.1 * rng.normal(size=n_labels)) for v in range(n_variables)]
    for pair in itertools.combinations(range(n_variables), 2):
        table = rng.normal(size=(n_labels, n_labels))
        table -= table.mean(axis=0) + table.mean(axis=1, keepdims=True)
        table[rng.random(table.shape) < forbidden] = np.inf
        factors.append((tuple(rng.permutation(pair)), table))
    return Tables([n_labels] * n_variables, factors)


@pytest.mark.parametrize("seed", range(6))
def test_packed_cycles_prove_a_bound(seed):
    rng = np.random.default_rng(seed)
    ends = grid_edges((12, 12))
    weights = rng.normal(1, 1, len(ends))
    corners, taken, _ = find_conflicts(ends, weights, 144, 1e-9, 10**5, 1e12)
    left = np.zeros((144, 144))
    left[tuple(ends.T)] = weights
    np.subtract.at(left, (corners, np.roll(corners, -1, axis=1)), taken)
    left = np.triu(left + left.T)
    on_edges = left[tuple(ends.T)]
    # Each triangle holds one inequality, the chords end up with nothing, and no edge changes its sign.
    assert np.sort(taken / np.abs(taken).max(axis=1, keepdims=True)).tolist() == [[-1, 1, 1]] * len(taken)
    assert np.abs(left).sum() == pytest.approx(np.abs(on_edges).sum())
    assert (on_edges * weights > -1e-12).all()
    assert np.minimum(on_edges, 0).sum() > np.minimum(weights, 0).sum()
    assert not len(find_conflicts(ends, on_edges, 144, 1e-8, 10**5, 1e12).corners)


@pytest.mark.parametrize("solver", [DualAscentMAP, FrankWolfeMAP])
@pytest.mark.parametrize("n_labels", [2, 3])
@pytest.mark.parametrize("length", [3, 9])
def test_an_odd_cycle_is_closed(solver, n_labels, length):
    model = GraphicalModel(n_labels, length)
    model.add_unaries(np.tile([0, 0, 9][:n_labels], (length, 1)))
    model.add_pairwise([(v, (v + 1) % length) for v in range(length)], Potts(), -1.5)
    assert solver().fit(model).lower_bound_ == pytest.approx(-1.5 * length)
    fit = solver(tighten=True).fit(model)
    assert (fit.primal_, fit.status_) == (-1.5 * (length - 1), "optimal")


@pytest.mark.parametrize("solver", [DualAscentMAP, FrankWolfeMAP])
@pytest.mark.parametrize(("n_labels", "forbidden"), [(2, 0), (2, 0.05), (3, 0), (4, 0.1)])
@pytest.mark.parametrize("seed", range(2))
def test_bounds_pass_the_local_polytope_and_stay_true(solver, n_labels, forbidden, seed):
    tables = frustrated(seed, n_labels, forbidden=forbidden)
    model, optimum, relaxed = tables.to_model(), tables.optimum(), tables.lp_optimum()
    fit = solver(tighten=True, random_state=0, max_iter=3000 if solver is DualAscentMAP else 150).fit(model)
    assert relaxed + 0.5 * (optimum - relaxed) - 1e-5 <= fit.lower_bound_ <= optimum + 1e-9
    assert skmap.verify(model, fit.results_[0])


@pytest.mark.parametrize("seed", range(8))
def test_ragged_models_with_higher_orders_and_sums(seed):
    tables = random_tables(seed, order=2 + seed % 2, forbidden=0.05, n_factors=18)
    model, energies = tables.to_model(), tables.all_energies()
    if seed % 4 == 0:
        model.add_sum_constraint([0, 1, 2], 2)
        energies[np.indices(energies.shape)[:3].sum(axis=0) != 2] = np.inf
    plain, tight = (DualAscentMAP(tighten=flag, random_state=0).fit(model) for flag in (False, True))
    assert plain.lower_bound_ - 1e-2 <= tight.lower_bound_ <= energies.min() + 1e-9


@pytest.mark.parametrize("n_labels", [2, 3, 5])
def test_every_labeling_keeps_its_energy(n_labels):
    tables = frustrated(0, n_labels, 5)
    packed = tables.to_model()._pack()
    recipe = DualAscentMAP(tighten=True, random_state=0).fit(tables.to_model()).dual_.tightening
    relaxation = tightened(packed, recipe)
    assert relaxation.n_factors > packed.n_factors
    for labels in np.random.default_rng(0).integers(n_labels, size=(30, 5)):
        # With the model's variables fixed, arc consistency leaves one label to each auxiliary variable.
        unaries = relaxation.graph.unaries.copy()
        unaries[: 5 * n_labels][np.eye(n_labels)[labels].ravel() == 0] = np.inf
        alive = without_unsupported_labels(relaxation.graph._replace(unaries=unaries)) < np.inf
        every = np.maximum.reduceat(
            np.where(alive, np.arange(len(alive)), -1), relaxation.graph.label_start[:-1]
        )
        every -= relaxation.graph.label_start[:-1]
        assert every.min() >= 0
        assert relaxation.energy(every.astype(np.int32)) == pytest.approx(tables.energy(labels))


@pytest.mark.parametrize(
    "change",
    [
        {"ties": [[0, 1]]},
        {"ties": [[0, 0], [0, 0]]},
        {"ties": [[0, 2]]},
        {"clusters": [[0, 1, 1]]},
        {"singled": [[6]]},
        {"links": [[1, 3], [3, 5], [0, 5]]},
        {"links": [[1, 3], [3, 5], [1, 6]]},
    ],
)
def test_broken_recipes_are_refused(change):
    model = GraphicalModel(2, 3)
    model.add_pairwise([(0, 1), (1, 2)], Potts())
    arrays = {"links": [[1, 3], [3, 5], [1, 5]], "ties": [[0, 0], [1, 1]], "triangles": [[0, 1, 2]]}
    arrays |= {"singled": [[0]], "clusters": np.empty((0, 3), int)}
    assert tightened(model._pack(), Tightening("cycles and clusters", arrays)).n_factors == 3
    with pytest.raises(ValueError, match="tightening"):
        tightened(model._pack(), Tightening("cycles and clusters", arrays | change))


def test_a_spin_glass_loses_its_gap_and_resumes():
    rng = np.random.default_rng(0)
    couplings = rng.uniform(-5, 5, len(grid_edges((16, 16))))
    model = grid_model(rng.uniform(-1, 1, (16, 16, 1)) * [1, -1], [[1, -1], [-1, 1]], couplings)
    plain = DualAscentMAP(polish=False).fit(model)
    solver = DualAscentMAP(tighten=True, warm_start=True, polish=False).fit(model)
    assert solver.gap_ < 0.01 * (solver.primal_ - plain.lower_bound_)
    bound = solver.lower_bound_
    assert solver.set_params(max_iter=1).fit(model).lower_bound_ >= bound - 1e-8


@pytest.mark.parametrize("costs", ["table", Potts(), TruncatedLinear(4), TruncatedQuadratic(9)], ids=str)
@pytest.mark.parametrize("n_labels", [5, 11])
def test_coarse_tables_are_the_minima_of_groups_of_labels(costs, n_labels):
    rng, edges = np.random.default_rng(0), grid_edges((3, 3))
    unaries, labels = rng.random((9, n_labels)), np.arange(n_labels)
    unaries[0, 2:] = unaries[4, 1] = np.inf
    model = GraphicalModel(n_labels=n_labels, n_variables=9)
    model.add_unaries(unaries)
    model.add_pairwise(edges, rng.random((n_labels, n_labels)) if costs == "table" else costs)
    packed = model._pack()
    graph, multipliers = packed.graph, rng.normal(size=packed.n_multipliers)
    beliefs = Beliefs(packed, packed, multipliers)
    by_slot, ends = multipliers.reshape(-1, 2, n_labels), packed.edges
    node_costs = unaries.copy()
    np.add.at(node_costs, ends, by_slot)
    assert beliefs.best_labels[0].tolist() == [0, -1, -1]
    assert (beliefs.best_labels[1:] == np.argsort(node_costs[1:])[:, :3]).all()
    for edge, table in enumerate(beliefs.coarse_tables(beliefs.best_labels)):
        expected = np.full((4, 4), np.inf)
        for pair in itertools.product(*(labels[unaries[end] < np.inf] for end in ends[edge])):
            ranks = [
                [*beliefs.best_labels[end], label].index(label)
                for end, label in zip(ends[edge], pair, strict=True)
            ]
            cost = edge_cost.py_func(graph, edge, *pair) - by_slot[edge, [0, 1], pair].sum()
            expected[*ranks] = min(expected[*ranks], cost)
        assert table == pytest.approx(expected - expected.min())


def test_a_round_that_does_not_fit_into_the_time_is_left_out(monkeypatch):
    model = frustrated(0, 3).to_model()
    params = {"tighten": True, "max_time": 100, "max_iter": 2000}
    assert DualAscentMAP(**params).fit(model).dual_.tightening is not None
    monkeypatch.setattr("skmap.kernels.clock.Clock.remaining_work", lambda _: 1.0)
    assert DualAscentMAP(**params).fit(model).dual_.tightening is None
