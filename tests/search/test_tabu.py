"""Tabu search on conflicts, alone and in a default fit."""

import numpy as np
import pytest
from truth import colouring, random_tables

from skmap import AutoMAP, DualAscentMAP
from skmap.datasets import make_random_grid
from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.model.incumbent import Incumbent
from skmap.search.base import Resources
from skmap.search.landscape import landscape_of
from skmap.search.mrf.tabu import TabuSearch


def tabu_on(model):
    packed = model._pack()
    resources = Resources(packed, Incumbent(packed, 0.0), Threads(), np.random.default_rng(0), Clock())
    return TabuSearch(resources, landscape_of(packed)), np.zeros(packed.n_variables, np.int32)


def is_proper(edges, labels):
    return (labels[edges[:, 0]] != labels[edges[:, 1]]).all()


@pytest.mark.parametrize("conflict", [1e-9, 1e9, np.inf])
def test_a_planted_colouring_is_found(conflict):
    edges, model = colouring(90, 560, 5, conflict)
    search, labels = tabu_on(model)
    sum(search.run(labels, 2e10))
    assert is_proper(edges, labels)


@pytest.mark.parametrize("seed", range(8))
def test_it_reaches_the_optimum_of_small_models_of_any_order(seed):
    tables = random_tables(seed, 6, order=2 + seed % 2, forbidden=0.1)
    search, labels = tabu_on(tables.to_model())
    for _ in range(3):  # a run from a forbidden labeling ends at the first feasible one
        sum(search.run(labels, 1e8))
    assert tables.energy(labels) == pytest.approx(tables.optimum())


def test_it_keeps_out_where_every_term_pays():
    search, labels = tabu_on(make_random_grid(8, random_state=0))
    assert not search.suits(labels)


@pytest.mark.parametrize(
    ("solver", "conflict"), [(AutoMAP, 1.0), (AutoMAP, 1e20), (AutoMAP, np.inf), (DualAscentMAP, np.inf)]
)
def test_a_default_fit_colours_a_graph_near_the_threshold(solver, conflict):
    edges, model = colouring(110, 680, 5, conflict, seed=1)
    fit = solver(random_state=0).fit(model)
    assert is_proper(edges, fit.labels_)
    assert fit.status_ == "optimal"
