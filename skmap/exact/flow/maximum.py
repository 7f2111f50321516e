"""Finds a maximum flow in bands of the network side by side, and then joins them in pairs.

Liu and Sun, "Parallel Graph-cuts by Adaptive Bottom-up Merging", 2010.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from skmap.exact.flow import search_trees
from skmap.exact.flow.network import Network
from skmap.exact.flow.search_trees import CLOCK, IS_UNBOUNDED, N_ACTIVE, N_FIELDS, START, STOP
from skmap.kernels.interpreter import run_kernel
from skmap.kernels.threads import Threads
from skmap.kernels.work import FLOW_STEP, LONGEST_CALL

# Bands depend on the network alone, so the flow does not depend on the thread count. Thinner ones than
# these send much flow that joining them takes back.
_LEAST_NODES, _LEAST_REACHES, _MOST_BANDS = 50_000, 4, 16


class MaximumFlow:
    """Changes the network's residuals and excesses in place. They describe a flow at any time."""

    def __init__(self, network: Network, threads: Threads) -> None:
        self._network, self._threads = network, threads
        self._trees = search_trees.empty_trees(len(network.excess))

    @property
    def sides(self) -> np.ndarray:
        """Per node: 1 if the source reaches it in the end, -1 if it reaches the sink, and otherwise 0."""
        return self._trees.side

    def rounds(self) -> Iterator[float]:
        """Yields the work of each short round, until the flow is maximal or some path has no limit."""
        bands = self._first_bands()
        self._threads.run(lambda index: self._plant(bands[index]), len(bands))
        yield FLOW_STEP * len(self._network.residual)
        while True:
            while unfinished := [band for band in bands if band[N_ACTIVE]]:
                yield self._grow(unfinished)
                if any(band[IS_UNBOUNDED] for band in bands):
                    return
            if len(bands) == 1:
                return
            bands = [self._join(*pair) for pair in zip(bands[::2], bands[1::2], strict=True)]

    def _first_bands(self) -> list[np.ndarray]:
        n_nodes, count = len(self._network.excess), 1
        least = max(_LEAST_NODES, _LEAST_REACHES * self._network.reach)
        while 2 * count <= min(_MOST_BANDS, n_nodes // least):
            count *= 2
        return [_band(*span) for span in itertools.pairwise(n_nodes * at // count for at in range(count + 1))]

    def _plant(self, band: np.ndarray) -> None:
        arguments, n_steps = (self._network, self._trees, band), 4 * len(self._network.residual)
        run_kernel(search_trees.plant, n_steps, *arguments)
        run_kernel(search_trees.activate, n_steps, *arguments, band[START], band[STOP])

    def _grow(self, bands: list[np.ndarray]) -> float:
        counts, most_steps = [0] * len(bands), LONGEST_CALL // FLOW_STEP
        n_steps = 40 * len(self._network.residual)

        def grow(index: int) -> None:
            arguments = self._network, self._trees, bands[index], most_steps
            counts[index] = int(run_kernel(search_trees.grow, n_steps, *arguments))

        self._threads.run(grow, len(bands))
        return FLOW_STEP * sum(counts)

    def _join(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        band, reach = _band(lower[START], upper[STOP]), self._network.reach
        band[CLOCK] = max(lower[CLOCK], upper[CLOCK])
        search_trees.activate(self._network, self._trees, band, upper[START] - reach, upper[START] + reach)
        return band


def _band(start: int, stop: int) -> np.ndarray:
    band = np.zeros(N_FIELDS, np.int64)
    band[START], band[STOP] = start, stop
    return band
