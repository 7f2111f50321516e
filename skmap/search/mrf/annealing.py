"""Simulated annealing by Gibbs sampling. Each label's cost is kept up to date, so staying put is cheap."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import lean_kernel
from skmap.kernels.randomness import next_random, random_below
from skmap.kernels.work import LONGEST_CALL, PYTHON_STEP
from skmap.search.base import Resources
from skmap.search.landscape import Landscape, conditional_costs, relabel, relabel_work

_NOISE_SIZE = 4096  # a table of noise that stays in the cache, since drawing would cost more than a visit
# Of one cooling. Short ones give a first gain soon, and longer ones follow.
_LEAST_SWEEPS, _USUAL_SWEEPS = 16, 150
# In units of what changing one label typically costs.
_HOTTEST, _COLDEST = (0.2, 10.0), 0.06


class Annealing:
    def __init__(self, resources: Resources, landscape: Landscape) -> None:
        self._resources, self._landscape = resources, landscape
        packed, graph = resources.packed, resources.packed.graph
        # Heat must be able to carry a labeling through what is forbidden.
        dearest = packed.scale.largest if packed.scale.largest < landscape.penalty else packed.scale.ordinary
        self._softened = landscape._replace(penalty=2 * max(dearest, packed.scale.typical))
        self._noise = _gumbel_noise(packed.most_labels // _NOISE_SIZE + 2)
        self._visit_work = 20 * packed.n_variables + 6 * len(graph.unaries)
        self._change_work = relabel_work(packed)
        self._sweep_work = self._visit_work + 0.2 * self._change_work * packed.n_variables

    def run(self, best: np.ndarray, search_work: float) -> Iterator[float]:
        """Heat a labeling and cool it, and overwrite it with the best one met on the way.

        The longer the search has worked, the slower the cooling. Yields the work of each step.
        """
        graph, rng, labels = self._resources.packed.graph, self._resources.rng, best.copy()
        costs, energies = conditional_costs(graph, self._softened, labels), np.array([0.0, np.inf])
        temperatures = self._typical_change(labels, costs) * self._cycles(search_work)
        step, done = int(LONGEST_CALL / self._sweep_work) + 1, 0.0
        for first in range(0, len(temperatures), step):
            heat, seed = temperatures[first : first + step], int(rng.integers(2**62))
            n_changes = _sweep(graph, self._softened, labels, costs, best, energies, heat, self._noise, seed)
            step_work = (
                len(heat) * self._visit_work + (n_changes + (not first) * len(labels)) * self._change_work
            )
            done += step_work
            yield step_work + PYTHON_STEP
        self._sweep_work = (self._sweep_work + done / len(temperatures)) / 2

    def _cycles(self, search_work: float) -> np.ndarray:
        """Temperatures for one cooling, or for as many as outweigh the cost of a call."""
        rng, sweeps_so_far = self._resources.rng, search_work / self._sweep_work
        length = max(min(0.05 * sweeps_so_far, _USUAL_SWEEPS), 0.002 * sweeps_so_far)
        length = max(int(length), _LEAST_SWEEPS)
        n_cycles = int(4 * PYTHON_STEP / (length * self._sweep_work)) + 1
        hottest = _HOTTEST[0] * (_HOTTEST[1] / _HOTTEST[0]) ** rng.random((n_cycles, 1)) ** 2
        return (hottest * (_COLDEST / hottest) ** np.linspace(0, 1, length)).ravel()

    def locked_share(self, labels: np.ndarray) -> float:
        """Of the variables that have another label, the share that cannot take one by themselves."""
        rises = self._rises(labels, conditional_costs(self._resources.packed.graph, self._landscape, labels))
        n_locked = np.count_nonzero((rises >= self._landscape.penalty / 2) & (rises < np.inf))
        return float(n_locked / (np.count_nonzero(rises < np.inf) or 1))

    def _typical_change(self, labels: np.ndarray, costs: np.ndarray) -> float:
        """What it typically costs to change one of these labels: the unit of temperature."""
        rises, typical = self._rises(labels, costs), self._resources.packed.scale.typical
        rises = np.sort(rises[(rises > 1e-6 * typical) & (rises < self._landscape.penalty / 2)])
        return float(rises[len(rises) // 2]) if len(rises) else typical

    def _rises(self, labels: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """What each variable would pay more for the best of its other labels."""
        first = self._resources.packed.graph.label_start[:-1]
        taken = first + labels
        own, costs[taken] = costs[taken], np.inf  # in place, since a copy would be the peak of memory
        rises = np.minimum.reduceat(costs, first)
        costs[taken] = own
        with np.errstate(invalid="ignore"):
            rises -= own
        return rises


@cache
def _gumbel_noise(n_blocks: int) -> np.ndarray:
    """The label of least ``cost - temperature * noise`` is a Gibbs sample."""
    return np.random.default_rng(0).gumbel(size=n_blocks * _NOISE_SIZE)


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
            first, window = graph.label_start[variable], random_below(state, as_index(_NOISE_SIZE))
            old = new = as_index(labels[variable])
            lowest_cost = np.inf
            for label in range(graph.n_labels[variable]):
                cost = costs[np.uint64(first + label)] - temperature * noise[np.uint64(window + label)]
                new = label if cost < lowest_cost else new
                lowest_cost = cost if cost < lowest_cost else lowest_cost
            if new == old:
                continue
            n_changes += 1
            energies[0] += costs[first + new] - costs[first + old]
            relabel(graph, landscape, labels, costs, as_index(variable), new)
        if not energies[0] >= energies[1]:
            energies[1] = energies[0]
            for variable in range(len(labels)):
                best[variable] = labels[variable]
    return n_changes
