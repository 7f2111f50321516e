import itertools

import numpy as np
import pytest

import skmap
from skmap.kernels.clock import Clock
from skmap.kernels.threads import Threads
from skmap.model.incumbent import Incumbent
from skmap.problems import grid_model
from skmap.search.base import Resources
from skmap.search.landscape import landscape_of
from skmap.search.mrf import search
from skmap.search.mrf.cuts import CutMoves


def fused_and_best(seed, family, is_expansion):
    """The energies of a labeling, of its fusion with a proposal, and of the best of all mixtures."""
    rng = np.random.default_rng(seed)
    unaries = np.where(rng.random((3, 3, 5)) < 0.1, np.inf, 3 * rng.random((3, 3, 5)))
    packed = grid_model(unaries, family, rng.random(20), connectivity=2)._pack()
    labels = np.where(unaries < np.inf, rng.random(unaries.shape), 2).argmin(axis=2).ravel().astype(np.int32)
    proposal = np.broadcast_to(rng.integers(5, size=1 if is_expansion else 9), 9).astype(np.int32)
    resources = Resources(packed, Incumbent(packed, 0), Threads(), rng, Clock())
    fused, _ = CutMoves(resources, landscape_of(packed)).fused(labels, proposal)
    mixtures = (np.where(taken, proposal, labels) for taken in itertools.product((0, 1), repeat=9))
    return packed.energy(labels), packed.energy(fused), min(map(packed.energy, mixtures))


@pytest.mark.parametrize("family", [skmap.Potts(), skmap.TruncatedLinear(3)])
def test_an_expansion_on_a_metric_is_the_best_one(family):
    for seed in range(10):
        _, fused, best = fused_and_best(seed, family, is_expansion=True)
        assert fused == pytest.approx(best)


def test_any_other_fusion_loses_nothing_and_finds_most_of_the_gain():
    before, fused, best = np.array(
        [fused_and_best(seed, skmap.TruncatedQuadratic(9), False) for seed in range(20)]
    ).T
    assert (fused <= before + 1e-12).all()
    assert (before - fused).sum() > 0.8 * (before - best).sum()


def test_a_search_takes_them_up_on_formulas_alone(monkeypatch):
    monkeypatch.setattr(search, "_CUT_WORK", 1)
    calls, fused = [], CutMoves.fused
    monkeypatch.setattr(CutMoves, "fused", lambda *arguments: calls.append(1) or fused(*arguments))
    solver = skmap.DualAscentMAP(max_iter=20, random_state=0)
    solver.fit(skmap.datasets.make_random_grid(20, random_state=0))
    assert not calls
    model = grid_model(np.random.default_rng(0).random((20, 20, 6)), skmap.Potts(), 0.4)
    assert skmap.verify(model, solver.fit(model)).holds
    assert calls
