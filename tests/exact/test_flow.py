import numpy as np
import pytest
from binary_truth import least_cut

from skmap.exact.flow import maximum
from skmap.exact.flow.maximum import MaximumFlow
from skmap.exact.flow.network import edge_flows, fill, lay_out
from skmap.kernels.threads import Threads
from skmap.problems import grid_edges

rng = np.random.default_rng(0)
GRAPHS = {
    "image": grid_edges((40, 23)),
    "diagonals": grid_edges((40, 23), 2)[:, ::-1],
    "volume": grid_edges((37, 5, 4), 3),
    "shuffled": rng.permutation(920)[grid_edges((40, 23))],
    "parallel": np.tile(grid_edges((40, 23)), (2, 1)),
    "band": (np.arange(900)[:, None] + np.c_[np.zeros(900, int), rng.integers(1, 21, (900, 3))])[
        :, [0, 1, 0, 2, 0, 3]
    ].reshape(-1, 2),
}


@pytest.fixture(autouse=True)
def small_bands_and_rounds(monkeypatch):
    monkeypatch.setattr(maximum, "_LEAST_NODES", 50)
    monkeypatch.setattr(maximum, "LONGEST_CALL", 20_000)


def solve(edges, excess, forward, backward, n_threads=1, start=None):
    with Threads(n_threads) as threads:
        network, _ = lay_out(edges.ravel(), len(excess))
        network = fill(network, excess.copy(), forward, backward, threads, start)
        flow = MaximumFlow(network, threads)
        work = sum(flow.rounds())
        return flow.sides, edge_flows(network, forward, backward, threads), work


def random_capacities(edges, seed):
    rng, n_nodes = np.random.default_rng(seed), edges.max() + 1
    excess = rng.integers(-9, 10, n_nodes) * (10 * (rng.random(n_nodes) < 0.1) if seed % 2 else 1.0)
    return excess.astype(float), *rng.integers(0, 6, (2, len(edges))).astype(float)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("seed", range(4))
def test_the_flow_is_feasible_and_as_large_as_its_cut(name, seed):
    edges = GRAPHS[name]
    excess, forward, backward = random_capacities(edges, seed)
    start = np.random.default_rng(seed).integers(-9, 9, len(edges)).astype(float) if seed > 1 else None
    sides, flows, _ = solve(edges, excess, forward, backward, start=start)
    wanted = least_cut(excess, edges, forward, backward)
    assert ((-backward <= flows) & (flows <= forward)).all()
    left = excess + np.bincount(edges.ravel(), np.outer(flows, [-1, 1]).ravel(), len(excess))
    assert np.maximum(excess, 0).sum() - np.maximum(left, 0).sum() == wanted
    for at_source in (sides > 0, sides >= 0):
        first, second = at_source[edges.T]
        terminals = np.maximum(np.where(at_source, -excess, excess), 0).sum()
        assert terminals + forward[first & ~second].sum() + backward[second & ~first].sum() == wanted


@pytest.mark.parametrize("name", GRAPHS)
def test_threads_change_nothing(name):
    excess, forward, backward = (0.1 * each for each in random_capacities(GRAPHS[name], 1))
    alone, together = (solve(GRAPHS[name], excess, forward, backward, count) for count in (1, 3))
    np.testing.assert_equal(alone, together)


def test_grids_and_parallel_edges_are_recognised():
    found = {name: lay_out(edges.ravel(), edges.max() + 1) for name, edges in GRAPHS.items()}
    degrees = {name: network.degree for name, (network, _) in found.items() if network.degree}
    assert degrees == {"image": 4, "diagonals": 8, "volume": 26}
    assert [name for name, (_, is_parallel) in found.items() if is_parallel] == ["parallel", "band"]
