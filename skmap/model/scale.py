"""Measures a model's costs, so that no default needs units."""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import TABLE, Graph
from skmap.kernels.jit import lean_kernel
from skmap.kernels.vectors import DOUBLES, WIDTH, load_first, lowest, minimum, splat, where_less
from skmap.model.term import CostRange

_SAMPLE_SIZE = 2048  # terms; enough for a median, however large the model
# Costs that lie this many times above all the others are taken to mean "forbidden".
_HUGE_RATIO = 2.0**24
_LIMIT = 1e300  # leaves room for sums


class CostScale(NamedTuple):
    """Sizes are measured from each term's own minimum, so adding constants changes only ``floor``."""

    floor: float  # the sum of all terms' minima
    span: float  # no finite energy exceeds floor + span, even with rounding errors
    typical: float  # the median cost; positive
    finest: float  # the least range of a term's costs that is not 0; inf if there is none
    ordinary: float  # the largest cost that is not huge
    largest: float  # the largest finite cost
    ceiling: float  # a stand-in for huge and infinite costs, and a limit for messages
    integral: bool  # all costs are whole numbers
    forbids: bool  # some unary or table holds inf
    unary_floor: np.ndarray  # each variable's least unary
    form_low: np.ndarray  # each form's least finite entry
    form_high: np.ndarray  # and its largest

    def rise_to(self, bound: float) -> float:
        """A bound's distance from the floor; at least a typical cost, so that it is never zero."""
        return max(abs(bound - self.floor), self.typical)


def rounded_up(bound: float, size: float) -> float:
    """A bound on whole energies, less the rounding error of terms that add up to ``size``."""
    return float(math.ceil(bound - 1e-6 - 1e-12 * size)) if math.isfinite(bound) else bound


def measure_costs(graph: Graph, ranges: Sequence[CostRange], least_ceiling: float = 0.0) -> CostScale:
    unary_low, unary_high, unaries_forbid = _row_ranges(graph.unaries, graph.label_start)
    form_low, form_high, tables_forbid = _row_ranges(graph.tables, graph.table_start)
    form_high = np.where(graph.kind == TABLE, form_high, graph.truncation)
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = graph.weight * form_low[graph.form], graph.weight * form_high[graph.form]
        factor_low = np.minimum(low, high)
        lows = np.concatenate([unary_low, factor_low, [known.floor for known in ranges]])
        gain = np.minimum(lows, 0.0).sum()
        if not gain > -_LIMIT:
            raise ValueError(f"the negative costs add up to less than {-_LIMIT}, and would overflow")
        floor = lows.sum()
        spans = np.concatenate([unary_high - unary_low, np.abs(high - low)])
        span = spans.sum() + sum(known.span for known in ranges) + 1e-9 * (floor - 2 * gain)
    examples = [cost for known in ranges for cost in known.examples]
    # A weighted cost can overflow, to inf or, in a difference, to NaN.
    largest = min(float(np.fmax.reduce(spans, initial=max(examples, default=0.0))), sys.float_info.max)
    sample, shares = np.empty((2, 4 * _SAMPLE_SIZE))
    count = _sample_costs(graph, unary_low, factor_low, sample, shares)
    sample = np.concatenate([sample[:count], examples, [largest]])
    shares = np.concatenate([shares[:count], np.full(len(examples) + 1, 1 / (len(examples) + 1))])
    typical, ordinary = _ordinary_sizes(sample, shares, least_ceiling / _HUGE_RATIO)
    return CostScale(
        floor=float(floor),
        span=float(span),
        typical=typical,
        finest=min([float(spans.min(initial=np.inf, where=spans > 0)), *filter(None, examples)]),
        ordinary=ordinary,
        largest=largest,
        ceiling=min(max(ordinary * max(2.0**20, 16.0 * len(spans)), least_ceiling), _LIMIT),
        integral=all(known.integral for known in ranges) and _is_integral(graph),
        forbids=unaries_forbid or tables_forbid,
        unary_floor=unary_low,
        form_low=form_low,
        form_high=form_high,
    )


def _ordinary_sizes(costs: np.ndarray, shares: np.ndarray, least_ordinary: float) -> tuple[float, float]:
    """The median and the maximum of the costs below the first wide gap that has a fair share under it."""
    usable = np.flatnonzero((costs > 0) & (costs < _LIMIT))
    order = usable[np.argsort(costs[usable])]
    costs, share_below = costs[order], np.cumsum(shares[order])
    if not len(costs):
        return 1.0, 1.0
    gaps = np.flatnonzero((costs[1:] / _HUGE_RATIO > costs[:-1]) & (costs[:-1] > least_ordinary))
    gaps = gaps[share_below[gaps] >= 0.05 * share_below[-1]]
    count = gaps[0] + 1 if len(gaps) else len(costs)
    return float(costs[count // 2]), float(costs[count - 1])


def _row_ranges(values: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    low, high = np.empty(len(start) - 1), np.empty(len(start) - 1)
    return low, high, _write_row_ranges(values, start, low, high)


@lean_kernel
def _write_row_ranges(values: np.ndarray, start: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    """Each row's least and largest finite value, or zeros if it has none. Returns whether inf occurs."""
    infinite, zero = splat(np.inf, DOUBLES), splat(0.0, DOUBLES)
    negated_peak = zero
    for row in range(len(low)):
        least = negated_most = infinite
        for at in range(start[row], start[row + 1], WIDTH):
            # The filler is NaN, which every comparison below passes over.
            chunk = load_first(values, at, start[row + 1] - at, np.nan, DOUBLES)
            least = minimum(chunk, least)
            negated_peak = minimum(zero - chunk, negated_peak)
            negated_most = minimum(where_less(chunk, infinite, zero - chunk, infinite), negated_most)
        found = lowest(least) < np.inf
        low[row] = lowest(least) if found else 0.0
        high[row] = -lowest(negated_most) if found else 0.0
    return lowest(negated_peak) == -np.inf


@lean_kernel
def _sample_costs(
    graph: Graph, unary_low: np.ndarray, factor_low: np.ndarray, sample: np.ndarray, shares: np.ndarray
) -> int:
    """Spread ``sample`` over the terms; return how much of it was filled.

    Each term's ``shares`` add up to 1, so that large tables of huge costs do not outvote the unaries.
    """
    n_variables, n_terms = len(unary_low), len(unary_low) + len(factor_low)
    stride = n_terms // _SAMPLE_SIZE + 1
    per_term = len(sample) // (n_terms // stride + 1)
    count = 0
    for term in range(0, n_terms, stride):
        first = count
        if term < n_variables:
            values, weight, low = graph.unaries, 1.0, unary_low[term]
            start, stop = graph.label_start[term], graph.label_start[term + 1]
        else:
            form = graph.form[term - n_variables]
            values, weight, low = (
                graph.tables,
                graph.weight[term - n_variables],
                factor_low[term - n_variables],
            )
            start, stop = graph.table_start[form], graph.table_start[form + 1]
            if graph.kind[form] != TABLE:
                sample[count] = weight
                count += 1
        for at in range(start, stop, (stop - start) // per_term + 1):
            excess = weight * values[at] - low
            # Anything smaller is the rounding error of equal costs.
            if excess > 1e-14 * abs(low):
                sample[count] = excess
                count += 1
        for at in range(first, count):
            shares[at] = 1 / (count - first)
    return count


def _is_integral(graph: Graph) -> bool:
    return all(_all_whole(values) for values in (graph.weight, graph.truncation, graph.tables, graph.unaries))


@lean_kernel
def _all_whole(values: np.ndarray) -> bool:
    for block in range(0, len(values), 4096):
        n_broken = 0
        for offset in range(min(4096, len(values) - block)):
            value = values[np.uint64(block + offset)]
            n_broken += value != np.floor(value)
        if n_broken:
            return False
    return True
