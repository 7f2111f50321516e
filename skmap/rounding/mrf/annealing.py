"""Simulated annealing by Gibbs sampling. Each label's cost is kept up to date, so staying put is cheap."""

from functools import cache

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.jit import lean_kernel
from skmap.rounding.mrf.landscape import Landscape, add_slot_costs, next_random, random_below
from skmap.rounding.search import Resources

_NOISE_SIZE = 4096
_WORK_PER_CALL = 100_000_000


class Annealing:
    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        graph = resources.packed.graph
        self._noise = _gumbel_noise(resources.packed.most_labels // _NOISE_SIZE + 2)
        self._visit_work = 12 * len(graph.n_labels) + 3 * len(graph.unaries)
        self._change_work = 100 * len(graph.node_slots) + 6 * resources.packed.n_multipliers
        self._change_work /= len(graph.n_labels)
        self._share_changed = 0.2

    @property
    def sweep_work(self) -> float:
        return self._visit_work + self._share_changed * self._change_work * self._resources.packed.n_variables

    def stiffness(self, labels: np.ndarray) -> float:
        """What it typically costs to change one of these labels: the unit of temperature."""
        packed = self._resources.packed
        costs, first = self._label_costs(labels), packed.graph.label_start[:-1]
        own = costs[first + labels]
        costs[first + labels] = np.inf
        with np.errstate(invalid="ignore"):
            rises = np.minimum.reduceat(costs, first) - own
        rises = np.sort(
            rises[(rises > 1e-6 * packed.scale.typical) & (rises < 0.5 * self._landscape.penalty)]
        )
        return float(rises[len(rises) // 2]) if len(rises) else packed.scale.typical

    def run(self, labels: np.ndarray, temperatures: np.ndarray) -> tuple[np.ndarray, float]:
        """Sweep once at each temperature. Returns the best labeling that a sweep ended in, and the work."""
        resources, labels, best = self._resources, labels.copy(), labels.copy()
        costs, energies, n_changes = self._label_costs(labels), np.array([0.0, np.inf]), 0
        step = int(_WORK_PER_CALL / self.sweep_work) + 1
        for first in range(0, len(temperatures), step):
            seed, chain = int(resources.rng.integers(2**62)), (labels, costs, best, energies)
            heat = temperatures[first : first + step]
            n_changes += _sweep(resources.packed.graph, self._landscape, *chain, heat, self._noise, seed)
            if resources.clock.expired():
                break
        self._share_changed = (self._share_changed + n_changes / (len(temperatures) * len(labels))) / 2
        return best, len(temperatures) * self._visit_work + (n_changes + len(labels)) * self._change_work

    def _label_costs(self, labels: np.ndarray) -> np.ndarray:
        costs = self._landscape.unaries.copy()
        _add_factor_costs(self._resources.packed.graph, self._landscape, labels, costs)
        return costs


@cache
def _gumbel_noise(n_blocks: int) -> np.ndarray:
    """The label of least ``cost - temperature * noise`` is a Gibbs sample."""
    return np.random.default_rng(0).gumbel(size=n_blocks * _NOISE_SIZE)


@lean_kernel
def _add_factor_costs(graph: Graph, landscape: Landscape, labels: np.ndarray, costs: np.ndarray) -> None:
    for slot in range(len(graph.node_slots)):
        at = graph.label_start[graph.slot_variable[slot]]
        add_slot_costs(graph, landscape, labels, slot, np.float64(1), costs, at)


@lean_kernel
def _sweep(
    graph: Graph,
    landscape: Landscape,
    labels: np.ndarray,
    costs: np.ndarray,
    best: np.ndarray,
    energies: np.ndarray,
    temperatures: np.ndarray,
    noise: np.ndarray,
    seed: int,
) -> int:
    """``energies`` holds those of ``labels`` and ``best``, up to a constant. Returns the changes made."""
    state, n_changes = np.uint64(seed), 0
    for sweep in range(len(temperatures)):
        temperature = temperatures[sweep]
        for variable in range(len(labels)):
            state = next_random(state)
            first, window = graph.label_start[variable], random_below(state, np.int64(_NOISE_SIZE))
            old = new = np.int64(labels[variable])
            lowest_cost = np.inf
            for label in range(graph.n_labels[variable]):
                cost = costs[np.uint64(first + label)] - temperature * noise[np.uint64(window + label)]
                new = label if cost < lowest_cost else new
                lowest_cost = cost if cost < lowest_cost else lowest_cost
            if new == old:
                continue
            n_changes += 1
            energies[0] += costs[first + new] - costs[first + old]
            for side in range(2):
                labels[variable] = new if side else old
                for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
                    slot = graph.node_slots[at]
                    factor = graph.slot_factor[slot]
                    for member in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                        if member != slot:
                            target = graph.label_start[graph.slot_variable[member]]
                            add_slot_costs(graph, landscape, labels, member, 2.0 * side - 1, costs, target)
        if not energies[0] >= energies[1]:
            energies[1] = energies[0]
            for variable in range(len(labels)):
                best[variable] = labels[variable]
    return n_changes
