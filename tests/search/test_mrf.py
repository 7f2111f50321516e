"""The moves of the search for MRF labelings against brute force, and the search as users meet it."""

import gc
import itertools
import weakref

import numpy as np
import pytest
from truth import Tables, random_tables, random_tree

from skmap import DualAscentMAP, GraphicalModel, Potts, TruncatedLinear, TruncatedQuadratic
from skmap.dual.objective import DualObjective
from skmap.dual.points import DualPoint
from skmap.exact.elimination.exact import solve_exactly
from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.model.incumbent import Incumbent
from skmap.problems import grid_model
from skmap.search.base import Resources
from skmap.search.landscape import landscape_of
from skmap.search.mrf.annealing import Annealing
from skmap.search.mrf.blocks import BlockMoves
from skmap.search.mrf.coarsening import coarsen, find_clusters
from skmap.search.mrf.fusion import fuse_regions
from skmap.search.mrf.search import MRFSearch
from skmap.search.mrf.trees import TreeMoves

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def resources_of(model, seed=0):
    packed = model._pack().pruned()
    return Resources(packed, Incumbent(packed, 0.0), Threads(), np.random.default_rng(seed), Clock())


def zero_dual(resources):
    return DualPoint(
        DualObjective(resources.packed, resources.threads), np.zeros(resources.packed.n_multipliers)
    )


def random_labels(resources):
    return resources.rng.integers(resources.packed.graph.n_labels).astype(np.int32)


def one_sweep_of_trees(resources, labels):
    TreeMoves(resources, landscape_of(resources.packed)).descend(labels, np.ones(len(labels), np.int8), 1)


def spin_glass(height, width, scale=1.0):
    rng, at = np.random.default_rng(0), np.arange(height * width).reshape(height, width)
    edges = np.r_[np.c_[at[:, :-1].ravel(), at[:, 1:].ravel()], np.c_[at[:-1].ravel(), at[1:].ravel()]]
    model = GraphicalModel(2, n_variables=at.size)
    model.add_unaries(0.1 * scale * rng.normal(size=(at.size, 2)))
    model.add_pairwise(edges, np.eye(2), weights=scale * rng.normal(size=len(edges)))
    return model


def planted_colouring(seed, forbidden, n_variables=90):
    """Near the threshold of three colours, where greedy choices fail."""
    rng = np.random.default_rng(seed)
    pairs = [(a, b) for a, b in itertools.combinations(range(n_variables), 2) if a % 3 != b % 3]
    edges = rng.permutation(n_variables)[rng.permutation(pairs)[: int(2.4 * n_variables)]]
    model = GraphicalModel(3, n_variables=n_variables)
    model.add_unaries(rng.random((n_variables, 3)))
    model.add_pairwise(edges, np.where(np.eye(3), forbidden, 0.0))
    return model


@pytest.mark.parametrize("seed", range(10))
def test_one_tree_move_solves_a_tree(seed):
    tables = random_tree(seed)
    resources = resources_of(tables.to_model(), seed)
    one_sweep_of_trees(resources, labels := random_labels(resources))
    assert tables.energy(labels) == tables.optimum()


@pytest.mark.parametrize("family", [Potts(), TruncatedLinear(3), TruncatedQuadratic(7)])
def test_one_tree_move_solves_a_chain_of_a_family(family):
    resources = resources_of(grid_model(np.random.default_rng(0).random((1, 30, 11)), family, weights=0.1))
    one_sweep_of_trees(resources, labels := random_labels(resources))
    packed = resources.packed
    assert packed.energy(labels) == pytest.approx(packed.energy(solve_exactly(packed)))


@pytest.mark.parametrize("seed", range(12))
def test_no_tree_or_block_move_raises_the_energy(seed):
    tables = random_tables(seed, 14, order=2 + seed % 3)
    resources = resources_of(tables.to_model(), seed)
    graph, labels = resources.packed.graph, random_labels(resources)
    blocks = BlockMoves(graph, landscape_of(resources.packed), resources.rng)
    energies = [tables.energy(labels)]
    for _ in range(3):
        choices = blocks.likely_labels(labels, resources.rng.random(len(graph.unaries)), 0.7, 3)
        energies += [tables.energy(labels) for _ in blocks.sweep(labels, choices, 8, max_table=12)]
        one_sweep_of_trees(resources, labels)
        energies.append(tables.energy(labels))
    assert np.diff(energies).max() < 1e-12
    assert energies[-1] < energies[0]


@pytest.mark.parametrize("seed", range(12))
def test_a_block_move_is_optimal_among_its_choices(seed):
    tables = random_tables(seed, order=2 + seed % 3)
    resources = resources_of(tables.to_model(), seed)
    graph, labels = resources.packed.graph, random_labels(resources)
    blocks = BlockMoves(graph, landscape_of(resources.packed), resources.rng)
    choices = blocks.likely_labels(labels, resources.rng.random(len(graph.unaries)), 0.8, 3)
    allowed = [
        choices.labels[first:][:size] for first, size in zip(graph.label_start, choices.sizes, strict=False)
    ]
    list(blocks.sweep(labels, choices, 100, max_table=10**4))
    assert tables.energy(labels) == pytest.approx(tables.all_energies()[np.ix_(*allowed)].min())


def test_fusion_takes_the_better_side_of_each_region():
    tables = Tables([2] * 5, [((v, v + 1), np.array([[0.0, 1], [1, 0]])) for v in range(4)])
    tables.factors += [((0,), np.array([0.0, 3])), ((4,), np.array([3.0, 0]))]
    packed = tables.to_model()._pack()
    one, other = np.array([[0, 0, 0, 0, 0], [1, 1, 0, 1, 1]], np.int32)
    assert fuse_regions(packed.graph, landscape_of(packed), one, other).tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("seed", range(12))
def test_a_coarse_model_holds_its_parents_and_their_energies(seed):
    tables = random_tables(seed, 12, most_labels=2 + seed % 3, order=2 + seed % 2)
    resources = resources_of(tables.to_model(), seed)
    graph, parents = resources.packed.graph, [random_labels(resources) for _ in range(2 + seed % 4)]
    clusters = find_clusters(graph, parents)
    coarse = coarsen(graph, landscape_of(resources.packed), clusters)
    offsets = []
    for parent in parents:
        groups = np.zeros(coarse.n_variables, np.int32)
        groups[clusters.of] = (clusters.labels == parent[:, None]).argmax(axis=1)
        assert clusters.expand(groups).tolist() == parent.tolist()
    for groups in resources.rng.integers(clusters.n_groups, size=(20, coarse.n_variables), dtype=np.int32):
        offsets.append(tables.energy(clusters.expand(groups)) - coarse.energy(groups))
    assert np.ptp(offsets) < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_annealing_alone_solves_small_models(seed):
    tables = random_tables(seed, order=2 + seed % 3)
    resources = resources_of(tables.to_model(), seed)
    labels = random_labels(resources)
    list(Annealing(resources, landscape_of(resources.packed)).run(labels, 0.0))
    assert tables.energy(labels) == pytest.approx(tables.optimum())


@pytest.mark.parametrize("forbidden", [np.inf, 1e20])
def test_rounding_finds_a_feasible_labeling_wherever_there_is_one(forbidden):
    verdicts = set()
    for seed in range(60):
        tables = random_tables(seed, order=2 + seed % 2, forbidden=0.2)
        resources = resources_of(tables.mapped(lambda t: np.minimum(t, forbidden)).to_model())
        labels = MRFSearch(resources).round(zero_dual(resources))
        verdicts.add(is_feasible := tables.optimum() < np.inf)
        assert (tables.energy(labels) < np.inf) == is_feasible
    assert verdicts == {True, False}


@pytest.mark.parametrize("forbidden", [np.inf, 1e20])
@pytest.mark.parametrize("seed", range(3))
def test_hard_colourings_are_found_without_polish(seed, forbidden):
    assert DualAscentMAP(polish=False, random_state=0).fit(planted_colouring(seed, forbidden)).primal_ < 90


def test_a_huge_cost_is_paid_rather_than_an_infinite_one():
    model = planted_colouring(0, np.inf)
    model.add_pairwise([(0, 1), (1, 2), (2, 0)], [[1e20, 0, 1e20], [0, 1e20, 1e20], [1e20, 1e20, 1e20]])
    assert 1e19 < DualAscentMAP(polish=False, random_state=0).fit(model).primal_ < np.inf


def test_tiny_models_come_out_optimal():
    n_optimal = 0
    for seed in range(60):
        tables = random_tables(seed, order=2 + seed % 3, forbidden=0.05 * (seed % 4))
        n_optimal += (
            DualAscentMAP(random_state=seed).fit(tables.to_model()).primal_ <= tables.optimum() + 1e-9
        )
    assert n_optimal >= 59


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_long_search_solves_a_spin_glass_at_any_scale(scale):
    resources = resources_of(spin_glass(9, 60, scale))
    MRFSearch(resources).improve([], zero_dual(resources), 4e8)
    optimum = resources.packed.energy(solve_exactly(resources.packed, max_entries=2**26))
    assert resources.incumbent.energy == pytest.approx(optimum, rel=1e-3)


def test_a_long_search_treats_huge_costs_like_infinite_ones():
    energies = []
    for forbidden in (np.inf, 1e20):
        resources = resources_of(planted_colouring(1, forbidden, n_variables=36))
        MRFSearch(resources).improve([], zero_dual(resources), 2e8)
        energies.append(resources.incumbent.energy)
    optimum = resources.packed.energy(solve_exactly(resources.packed, max_entries=2**27, n_tries=5))
    assert energies == pytest.approx([optimum] * 2)


def test_polishing_a_grid_gives_the_same_labels_on_any_number_of_threads():
    model = grid_model(np.random.default_rng(0).random((30, 600, 8)), TruncatedLinear(2), weights=0.3)
    assert len(model._pack().ordering.part_start) > 2
    one, three = (DualAscentMAP(max_iter=20, n_threads=n, random_state=0).fit(model) for n in (1, 3))
    assert (one.labels_ == three.labels_).all()
    assert one.primal_ < DualAscentMAP(max_iter=20, polish=False).fit(model).primal_


def test_a_search_frees_its_model_without_the_garbage_collector():
    resources = resources_of(spin_glass(8, 8))
    search, packed = MRFSearch(resources), weakref.ref(resources.packed)
    search.improve([], zero_dual(resources), 1e8)
    gc.disable()
    try:
        del search, resources
        assert packed() is None
    finally:
        gc.enable()
