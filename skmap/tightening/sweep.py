"""Message passing on a relaxation that consists of triangles alone, with one number per message."""

import numpy as np

from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.work import KERNEL_CALL, TRIANGLE_UPDATE
from skmap.model.packing import Packed
from skmap.tightening.triangles import ANY_PARTS, TWO_PARTS

# A smooth dual allows steps beyond the block's own optimum, which carry costs further per pass.
_OVERRELAXATION = 1.5
_SETTLING_PASSES = 8  # at temperature 0, which win back what smoothing took off the bound
_STREAMS = 8


def cut_costs(relaxation: Packed, multipliers: np.ndarray, ceiling: float) -> np.ndarray:
    """Each variable's reparametrised cost of label 1 over label 0, if all variables are binary."""
    graph = relaxation.graph
    with np.errstate(over="ignore"):
        own = np.clip(graph.unaries[1::2] - graph.unaries[::2], -ceiling, ceiling)
    return own + np.bincount(graph.slot_variable, multipliers[1::2] - multipliers[::2], len(own))


class TriangleSweep:
    """MPLP: a triangle takes its sides' costs, and returns a third of its min-marginal to each.

    At a positive temperature the minima are soft. That does not come to rest where plain ascent does,
    and approaches the relaxation's optimum as the temperature falls.
    """

    def __init__(self, relaxation: Packed, multipliers: np.ndarray, ceiling: float) -> None:
        graph = relaxation.graph
        tables = graph.tables.reshape(-1, 8) if relaxation.n_factors else np.empty((0, 8))
        # On its allowed entries a table is linear in the three labels, and these are the slopes.
        pairs = tables[:, (3, 5, 6)] - tables[:, :1]
        slopes = pairs.sum(axis=1, keepdims=True) / 2 - pairs
        self._all_cut = ANY_PARTS if (tables[:, 7] < np.inf).any() else TWO_PARTS
        self._slopes = (slopes.take(graph.form, axis=0) * graph.weight[:, None]).ravel()
        self._slots = _interleaved_slots(relaxation.n_factors)
        self._sides = graph.slot_variable[self._slots]
        self._held = (self._slopes - (multipliers[1::2] - multipliers[::2]))[self._slots]
        self._costs = cut_costs(relaxation, multipliers, ceiling)
        self.work = float(TRIANGLE_UPDATE * relaxation.n_factors + KERNEL_CALL)
        self.settling_work = _SETTLING_PASSES * self.work

    @staticmethod
    def suits(relaxation: Packed, ceiling: float) -> bool:
        """Whether all factors are triangles of one kind, with moderate costs."""
        graph = relaxation.graph
        if (graph.n_labels != 2).any() or len(graph.slot_variable) != graph.scope_start[-1]:
            return False
        if not relaxation.n_factors:
            return True
        if (np.diff(graph.scope_start) != 3).any() or (np.diff(graph.table_start) != 8).any():
            return False
        tables = graph.tables.reshape(-1, 8)
        allowed, all_cut = tables[:, (0, 3, 5, 6)], tables[:, 7]
        if (tables[:, (1, 2, 4)] < np.inf).any() or (allowed == np.inf).any():
            return False
        is_one_kind = (all_cut == np.inf).all() or not (allowed.any() or all_cut.any())
        return bool(is_one_kind and np.ptp(allowed, axis=1).max() < ceiling)

    def iterate(self, n_iter: int, temperature: float) -> None:
        step = _OVERRELAXATION if temperature else 1.0
        _pass_messages(self._sides, self._held, self._costs, self._all_cut, temperature, step, n_iter)

    def multipliers(self) -> np.ndarray:
        return self._as_multipliers(self._held, self._costs)

    def settled(self) -> tuple[np.ndarray, np.ndarray]:
        """The multipliers and the `cut_costs` after a few cold passes, which raise the bound. On a copy."""
        held, costs = self._held.copy(), self._costs.copy()
        _pass_messages(self._sides, held, costs, self._all_cut, 0.0, 1.0, _SETTLING_PASSES)
        return self._as_multipliers(held, costs), costs

    def _as_multipliers(self, held: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """All is booked on each variable's dearer label, so the huge messages of hard constraints enter
        no minimum, and cost the bound no digits."""
        moved, prefers_cut = self._slopes[self._slots] - held, costs[self._sides] < 0
        multipliers = np.zeros(2 * len(held))
        multipliers[2 * self._slots + ~prefers_cut] = np.where(prefers_cut, -moved, moved)
        return multipliers


def _interleaved_slots(n_triangles: int) -> np.ndarray:
    """Neighbours in the list share a side. Set apart, their updates overlap in the processor."""
    triangles = np.arange(-(-n_triangles // _STREAMS) * _STREAMS).reshape(_STREAMS, -1).T.ravel()
    return (3 * triangles[triangles < n_triangles, None] + np.arange(3)).ravel()


@inline
def _soft_min(first: float, second: float, temperature: float, curvature: float) -> float:
    """The minimum, with its kink replaced by a parabola. It is far cheaper than a logarithm."""
    overlap = max(temperature - abs(first - second), 0.0)
    return min(first, second) - curvature * overlap * overlap


@inline
def _message(first: float, second: float, all_cut: float, temperature: float, curvature: float) -> float:
    """What cutting a side costs the triangle more than joining it, given the other two sides' costs."""
    one_cut = _soft_min(first, second, temperature, curvature)
    if_cut = _soft_min(one_cut, first + second + all_cut, temperature, curvature)
    return if_cut - _soft_min(0.0, first + second, temperature, curvature)


@lean_kernel
def _pass_messages(
    sides: np.ndarray,
    held: np.ndarray,
    costs: np.ndarray,
    all_cut: float,
    temperature: float,
    step: float,
    n_passes: int,
) -> None:
    curvature, third = (0.25 / temperature if temperature > 0 else 0.0), 1 / 3
    for _ in range(n_passes):
        for triangle in range(len(sides) // 3):
            i, j, k = np.uint64(3 * triangle), np.uint64(3 * triangle + 1), np.uint64(3 * triangle + 2)
            u, v, w = np.uint64(sides[i]), np.uint64(sides[j]), np.uint64(sides[k])
            a, b, c = costs[u] + held[i], costs[v] + held[j], costs[w] + held[k]
            to_u = step * (third * (a + _message(b, c, all_cut, temperature, curvature)) - costs[u])
            to_v = step * (third * (b + _message(a, c, all_cut, temperature, curvature)) - costs[v])
            to_w = step * (third * (c + _message(a, b, all_cut, temperature, curvature)) - costs[w])
            held[i], held[j], held[k] = held[i] - to_u, held[j] - to_v, held[k] - to_w
            costs[u], costs[v], costs[w] = costs[u] + to_u, costs[v] + to_v, costs[w] + to_w
