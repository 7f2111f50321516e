"""A residual network. A grid's arcs need no lists, since each neighbour lies at a fixed offset."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skmap.kernels.arrays import plain
from skmap.kernels.interpreter import run_kernel
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.threads import Threads

MOST_ARCS = 2**32 - 1
_MOST_DIRECTIONS = 16  # a volume with all its diagonals has 13
_ROUNDING = 1e-13  # what many augmentations leave, as a share of the capacities
_SPLIT_WORK = 1  # per edge; less than it takes, since memory limits what a second thread adds
_LEAST_FILL = 0.5  # the share of a grid's arcs that must exist


class Network(NamedTuple):
    """Nodes and arcs are uint32, which spares kernels the test for a negative index.

    Each edge has two arcs, each other's *sisters*. In a grid, node ``v`` has the arcs from ``v * degree`` on,
    in pairs of opposite directions; those that cross its border have no capacity, or lead to no node.
    """

    ends: np.ndarray  # int32, two for each edge
    degree: int  # of a grid; otherwise 0
    offsets: np.ndarray  # of a grid, per direction: the head less the tail
    arc_start: np.ndarray  # otherwise, per node
    heads: np.ndarray  # otherwise, per arc
    sisters: np.ndarray  # otherwise, per arc
    edge_arcs: np.ndarray  # otherwise, per edge: the arc that leaves its first end
    residual: np.ndarray  # per arc
    excess: np.ndarray  # per node: what is left of the arc from the source, or negated, of that to the sink
    reach: int  # no two neighbours' numbers differ by more


def lay_out(ends: np.ndarray, n_nodes: int) -> tuple[Network, bool]:
    """A network that is yet to be filled, and whether some of its edges are parallel."""
    ends, n_edges, unused = plain(ends, np.int32), len(ends) // 2, np.empty(0, np.uint32)
    steps, seen = np.zeros(_MOST_DIRECTIONS, np.int64), np.zeros(n_nodes, np.uint16)
    n_directions = run_kernel(_find_directions, 3 * n_edges, ends, steps, seen)
    if 0 < _LEAST_FILL * n_directions * n_nodes <= n_edges and 2 * n_directions * n_nodes <= MOST_ARCS:
        offsets = np.outer(steps[:n_directions], [1, -1]).ravel()
        lists, residual = (unused,) * 4, np.zeros(len(offsets) * n_nodes)
        return Network(ends, len(offsets), offsets, *lists, residual, np.empty(0), int(offsets.max())), False
    heads, sisters, edge_arcs = (np.empty(size, np.uint32) for size in (2 * n_edges, 2 * n_edges, n_edges))
    lists = np.zeros(n_nodes + 2, np.uint32), heads, sisters, edge_arcs
    reach, is_parallel = run_kernel(_list_arcs, 8 * n_edges, ends, *lists, np.full(n_nodes, -1, np.int32))
    return Network(ends, 0, steps[:0], *lists, np.empty(2 * n_edges), np.empty(0), int(reach)), is_parallel


def fill(
    network: Network,
    excess: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    threads: Threads,
    flows: np.ndarray | None = None,
) -> Network:
    """Give each edge its capacities from its first end and from its second, and perhaps a flow to start from.

    The network takes ``excess`` over.
    """
    network = network._replace(excess=excess)
    write = partial(run_kernel, _write_capacities, 4 * len(forward))
    threads.split(write, len(forward), _SPLIT_WORK * len(forward), network, forward, backward)
    if flows is not None:
        run_kernel(_send_flows, 5 * len(flows), network, flows, np.zeros(len(excess)))
    return network


def edge_flows(network: Network, forward: np.ndarray, backward: np.ndarray, threads: Threads) -> np.ndarray:
    """Each edge's flow from its first end to its second; 0 where two infinite capacities hide it."""
    flows = np.empty(len(forward))
    read = partial(run_kernel, _read_flows, 4 * len(flows))
    threads.split(read, len(flows), _SPLIT_WORK * len(flows), network, forward, backward, flows)
    return flows


@inline
def smaller(left: float, right: float) -> float:
    return left if left < right else right


@inline
def arcs_of(network: Network, node: Any) -> tuple[Any, Any]:
    """Where a node's arcs start and stop."""
    if network.degree:
        return np.uint32(node * network.degree), np.uint32((node + 1) * network.degree)
    return network.arc_start[node], network.arc_start[np.uint32(node + 1)]


@inline
def head_of(network: Network, tail: Any, arc: Any) -> Any:
    if network.degree:
        return np.uint32(tail + network.offsets[np.uint32(arc - tail * network.degree)])
    return network.heads[np.uint32(arc)]


@inline
def sister_of(network: Network, tail: Any, arc: Any, head: Any) -> Any:
    if network.degree:
        return np.uint32(head * network.degree + ((arc - tail * network.degree) ^ 1))
    return network.sisters[np.uint32(arc)]


@inline
def _arcs_of_edge(network: Network, edge: int, guess: int) -> tuple[Any, Any, int]:
    """The arcs from its first end and from its second. In a grid also its direction, to guess the next's."""
    if not network.degree:
        return network.edge_arcs[edge], network.sisters[network.edge_arcs[edge]], guess
    first, second = network.ends[np.uint64(2 * edge)], network.ends[np.uint64(2 * edge + 1)]
    while network.offsets[np.uint32(guess)] != second - first:
        guess = guess + 1 if guess + 1 < network.degree else 0
    return np.uint32(first * network.degree + guess), np.uint32(second * network.degree + (guess ^ 1)), guess


@lean_kernel
def _find_directions(ends: np.ndarray, steps: np.ndarray, seen: np.ndarray) -> int:
    """List the differences of the edges' ends, and count them; 0 if they are too many, or edges parallel."""
    count = latest = bit = repeats = 0
    for edge in range(len(ends) // 2):
        first, second = ends[2 * edge], ends[2 * edge + 1]
        lower, step = np.uint32(first if first < second else second), abs(second - first)
        if step != latest:
            direction = 0
            while direction < count and steps[direction] != step:
                direction += 1
            if direction == len(steps):
                return 0
            steps[direction], count = step, count + (direction == count)
            latest, bit = step, 1 << direction
        repeats |= seen[lower] & bit
        seen[lower] |= bit
    return 0 if repeats else count


@lean_kernel
def _list_arcs(
    ends: np.ndarray,
    arc_start: np.ndarray,
    heads: np.ndarray,
    sisters: np.ndarray,
    edge_arcs: np.ndarray,
    last_neighbour: np.ndarray,
) -> tuple[int, bool]:
    """A counting sort by tails. Returns the reach, and whether some edges are parallel."""
    for at in range(len(ends)):
        arc_start[np.uint32(ends[at] + 2)] += 1
    for node in range(2, len(arc_start)):
        arc_start[node] += arc_start[node - 1]
    reach = 0
    for edge in range(len(edge_arcs)):
        first, second = ends[2 * edge], ends[2 * edge + 1]
        forward, backward = arc_start[np.uint32(first + 1)], arc_start[np.uint32(second + 1)]
        arc_start[np.uint32(first + 1)], arc_start[np.uint32(second + 1)] = forward + 1, backward + 1
        heads[forward], heads[backward], edge_arcs[edge] = second, first, forward
        sisters[forward], sisters[backward] = backward, forward
        reach = abs(second - first) if abs(second - first) > reach else reach
    for node in range(len(last_neighbour)):
        for arc in range(arc_start[node], arc_start[node + 1]):
            if last_neighbour[heads[arc]] == node:
                return reach, True
            last_neighbour[heads[arc]] = node
    return reach, False


@lean_kernel
def _write_capacities(
    start: int, stop: int, network: Network, forward: np.ndarray, backward: np.ndarray
) -> None:
    direction = 0
    for edge in range(start if start > 0 else 0, stop):  # the compiler then drops the tests for negatives
        arc, sister, direction = _arcs_of_edge(network, edge, direction)
        network.residual[arc], network.residual[sister] = forward[edge], backward[edge]


@lean_kernel
def _send_flows(network: Network, flows: np.ndarray, sizes: np.ndarray) -> None:
    """Send along each edge as much of its flow as fits. What is not conserved changes the excesses.

    Rounding errors are dropped, since each would start an augmenting path of its own.
    """
    direction, residual = 0, network.residual
    for edge in range(len(flows)):
        if flows[edge] == 0:
            continue
        arc, sister, direction = _arcs_of_edge(network, edge, direction)
        flow, forward, backward = flows[edge], residual[arc], residual[sister]
        flow = forward if flow > (1 - _ROUNDING) * forward else flow
        flow = -backward if -flow > (1 - _ROUNDING) * backward else flow
        residual[arc], residual[sister] = forward - flow, backward + flow
        size = abs(flow) + (forward if forward < backward else backward if backward < np.inf else 0.0)
        first, second = np.uint32(network.ends[2 * edge]), np.uint32(network.ends[2 * edge + 1])
        network.excess[first], sizes[first] = network.excess[first] - flow, sizes[first] + size
        network.excess[second], sizes[second] = network.excess[second] + flow, sizes[second] + size
    for node in range(len(sizes)):
        network.excess[node] = (
            0.0 if abs(network.excess[node]) < _ROUNDING * sizes[node] else network.excess[node]
        )


@lean_kernel
def _read_flows(
    start: int, stop: int, network: Network, forward: np.ndarray, backward: np.ndarray, flows: np.ndarray
) -> None:
    direction = 0
    for edge in range(start if start > 0 else 0, stop):
        arc, sister, direction = _arcs_of_edge(network, edge, direction)
        # The smaller capacity keeps more of the flow's digits.
        if backward[edge] < forward[edge]:
            flows[edge] = network.residual[sister] - backward[edge]
        else:
            flows[edge] = forward[edge] - network.residual[arc] if forward[edge] < np.inf else 0.0
