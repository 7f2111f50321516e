"""Sequential rounding on TRW-S's layout, where the messages that it needs already lie."""

import numpy as np

from skmap.kernels.graph import LINEAR
from skmap.kernels.jit import lean_kernel
from skmap.kernels.vectors import Lanes, keep_loops_rolled, load, lowest, minimum, splat, store, where_less
from skmap.solvers.dual_ascent.layout import Layout, Ragged


@lean_kernel
def decode(
    start: int,
    stop: int,
    layout: Layout,
    ragged: Ragged | None,
    messages: np.ndarray,
    label_values: np.ndarray,
    costs: np.ndarray,
    edge_labels: np.ndarray,
    labels: np.ndarray,
    lanes: Lanes,
) -> None:
    """Label a range of nodes after a backward sweep. ``label_values`` counts up from 0.

    Each node leaves its label in ``edge_labels``, at its messages to later nodes.
    """
    keep_loops_rolled()
    width, infinite, zero = len(lanes), splat(np.inf, lanes), splat(0.0, lanes)
    for step in range(stop - start):
        node = np.uint32(start + step)
        first, middle, last = (
            layout.arc_start[2 * node],
            layout.arc_start[2 * node + 1],
            layout.arc_start[2 * node + 2],
        )
        if ragged is None:
            unary_at, size = node * width, width
        else:
            unary_at = ragged.node_start[node] * width
            size = ragged.node_start[node + 1] * width - unary_at
        for offset in range(0, size, width):
            total = load(layout.unaries, unary_at + offset, lanes)
            for arc in range(middle, last):
                total = total + load(messages, layout.arc_message[arc] * width + offset, lanes)
            store(costs, offset, total)

        for arc in range(first, middle):
            form, weight = layout.arc_form[arc], layout.arc_weight[arc]
            other = edge_labels[layout.arc_message[arc]]
            if form >= 0:
                row_size = width
                if ragged is not None:
                    row_size = ragged.arc_size[arc] * width
                for label in range(layout.n_labels[node]):
                    costs[label] += weight * layout.tables[np.uint64(form * width + label * row_size + other)]
                continue
            for offset in range(0, size, width):
                apart = load(label_values, offset, lanes) - splat(other, lanes)
                is_linear = layout.kind[np.uint32(~form)] == LINEAR
                distance = zero - minimum(apart, zero - apart) if is_linear else apart * apart
                distance = minimum(distance, splat(layout.truncation[np.uint32(~form)], lanes))
                store(costs, offset, load(costs, offset, lanes) + splat(weight, lanes) * distance)

        best = best_label = infinite
        for offset in range(0, size, width):
            best = minimum(load(costs, offset, lanes), best)
        best = splat(lowest(best), lanes)
        for offset in range(0, size, width):
            tied = where_less(best, load(costs, offset, lanes), infinite, load(label_values, offset, lanes))
            best_label = minimum(tied, best_label)
        labels[node] = lowest(best_label)
        for arc in range(middle, last):
            edge_labels[layout.arc_message[arc]] = labels[node]
