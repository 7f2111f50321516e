"""Messages through the truncated families, in time linear in the number of labels."""

import numpy as np

from skmap.kernels.graph import LINEAR, TABLE, Graph
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import WIDTH, Lanes, load, minimum, shift_down, shift_up, splat, store


def serial_share(graph: Graph) -> float:
    """The share of the factors on which `spread` goes label by label."""
    widest = np.where(graph.kind == LINEAR, 2 * WIDTH, 4 * WIDTH**2)
    is_serial = (graph.kind != TABLE) & (graph.truncation > widest)
    return float(is_serial[graph.form].mean()) if is_serial.any() and len(graph.form) else 0.0


@inline
def spread(
    values: np.ndarray,
    size: int,
    kind: int,
    truncation: float,
    weight: float,
    spare: np.ndarray,
    lanes: Lanes,
) -> None:
    """Lower each ``values[b]`` to ``values[a] + weight * distance(a, b)``, up to ``truncation``.

    ``size`` is a multiple of the width, and the padding holds ``inf``. ``spare`` has ``3 * size`` floats.
    """
    width = len(lanes)
    if truncation > (2 * width if kind == LINEAR else 4 * width * width):
        _spread_serially(values, size, kind == LINEAR, weight, spare)
        return
    # A convex distance is the sum of its slopes, so each pass reaches one label further.
    distance = slope = 1
    infinite = splat(np.inf, lanes)
    while distance < truncation:
        price = splat(weight, lanes) * splat(slope, lanes)
        below, here = infinite, load(values, 0, lanes)
        for at in range(0, size, width):
            above = load(values, at + width, lanes) if at + width < size else infinite
            store(values, at, minimum(minimum(shift_up(below, here), shift_down(here, above)) + price, here))
            below, here = here, above
        slope += 0 if kind == LINEAR else 2
        distance += slope


@lean_kernel
def _spread_serially(values: np.ndarray, size: int, linear: bool, weight: float, spare: np.ndarray) -> None:
    """Felzenszwalb and Huttenlocher, "Distance Transforms of Sampled Functions"."""
    if linear:
        for label in range(1, size):
            if values[label - 1] + weight < values[label]:
                values[label] = values[label - 1] + weight
        for label in range(size - 2, -1, -1):
            if values[label + 1] + weight < values[label]:
                values[label] = values[label + 1] + weight
        return
    # The lower envelope's parabolas: spare holds each one's vertex, height, and where it takes over.
    top = -3
    for label in range(size):
        if values[label] < np.inf:
            takeover = -np.inf
            while top >= 0:
                rise = (values[label] - spare[top + 1]) / weight
                takeover = 0.5 * (rise / (label - spare[top]) + label + spare[top])
                if takeover > spare[top + 2]:
                    break
                top, takeover = top - 3, -np.inf
            top += 3
            spare[top], spare[top + 1], spare[top + 2] = label, values[label], takeover
    piece = 0
    for label in range(size if top >= 0 else 0):
        while piece < top and spare[piece + 5] < label:
            piece += 3
        values[label] = spare[piece + 1] + weight * (label - spare[piece]) * (label - spare[piece])
