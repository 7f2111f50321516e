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
    n_variables, n_terms = len(graph.n_labels), len(graph.n_labels) + len(graph.form)
    lows, unary_high = np.empty(n_terms + len(ranges)), np.empty(n_variables)
    unary_low, factor_low = lows[:n_variables], lows[n_variables:n_terms]
    form_low, form_high = np.empty((2, len(graph.kind)))
    unaries_forbid = _write_row_ranges(graph.unaries, graph.label_start, unary_low, unary_high)
    tables_forbid = _write_row_ranges(graph.tables, graph.table_start, form_low, form_high)
    form_high = np.where(graph.kind == TABLE, form_high, graph.truncation)
    lows[n_terms:] = [known.floor for known in ranges]
    gain, span, largest, finest = _sum_up(graph, unary_high, form_low, form_high, lows)
    if not gain > -_LIMIT:
        raise ValueError(f"the negative costs add up to less than {-_LIMIT}, and would overflow")
    with np.errstate(over="ignore"):
        floor = float(lows.sum())
    span += sum(known.span for known in ranges) + 1e-9 * (floor - 2 * gain)
    examples = [cost for known in ranges for cost in known.examples]
    largest = min(max([largest, *examples]), sys.float_info.max)
    sample, shares = np.empty((2, 4 * _SAMPLE_SIZE))
    count = _sample_costs(graph, unary_low, factor_low, sample, shares)
    sample = np.concatenate([sample[:count], examples, [largest]])
    shares = np.concatenate([shares[:count], np.full(len(examples) + 1, 1 / (len(examples) + 1))])
    typical, ordinary = _ordinary_sizes(sample, shares, least_ceiling / _HUGE_RATIO)
    return CostScale(
        floor=floor,
        span=float(span),
        typical=typical,
        finest=min([finest, *filter(None, examples)]),
        ordinary=ordinary,
        largest=largest,
        ceiling=min(max(ordinary * max(2.0**20, 16.0 * n_terms), least_ceiling), _LIMIT),
        integral=all(known.integral for known in ranges) and _is_integral(graph),
        forbids=unaries_forbid or tables_forbid,
        unary_floor=unary_low.copy(),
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


@lean_kernel
def _sum_up(
    graph: Graph, unary_high: np.ndarray, form_low: np.ndarray, form_high: np.ndarray, lows: np.ndarray
) -> tuple[float, float, float, float]:
    """Write the factors' ``lows``. Returns the sum of the negative lows, and of the terms' ranges: their sum,
    the largest, and the least that is not 0.
    """
    gain = total = largest = 0.0
    finest, n_variables = np.inf, len(unary_high)
    for term in range(len(lows)):
        span = 0.0
        if term < n_variables:
            span = unary_high[term] - lows[term]
        elif term < n_variables + len(graph.form):
            form, weight = np.uint32(graph.form[term - n_variables]), graph.weight[term - n_variables]
            low, high = weight * form_low[form], weight * form_high[form]
            lows[term], span = low if low < high else high, abs(high - low)
        gain, total = gain + (lows[term] if lows[term] < 0 else 0.0), total + span
        # A weighted cost can overflow, to inf or, in a difference, to NaN.
        largest = span if span > largest else largest
        finest = span if 0 < span < finest else finest
    return gain, total, largest, finest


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
        row_low, row_high = lowest(least), -lowest(negated_most)
        low[row], high[row] = (row_low, row_high) if row_low < np.inf else (0.0, 0.0)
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
