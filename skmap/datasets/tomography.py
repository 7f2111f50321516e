"""Phantoms and their projections."""

from typing import Any

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.model.validation import as_count
from skmap.problems.tomography import lattice_projections, tomography_model

_DIRECTIONS = [(0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)]

# Shepp and Logan, "The Fourier Reconstruction of a Head Section", with Toft's higher contrasts:
# brightness, semi-axes, centre, and angle in degrees.
_SHEPP_LOGAN = [
    (1.0, 0.69, 0.92, 0.0, 0.0, 0.0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0.0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18.0),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18.0),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0.0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0.0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0.0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0.0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0.0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0.0),
]
# Where the phantom's brightness is cut into grey levels, the most telling cuts first.
_CUTS = (0.15, 0.7, 0.25, 0.35, 0.05)


def make_tomography(
    size: int = 32,
    n_directions: int = 4,
    *,
    n_labels: int = 3,
    phantom: str = "shepp-logan",
    random_state: Any = None,
) -> tuple[GraphicalModel, np.ndarray]:
    """A phantom, and the model that reconstructs it from a few projections.

    Parameters
    ----------
    size : int, default=32
        The side of the square image.
    n_directions : int, default=4
        From 1 to 8: rows, columns, the two diagonals, then knight's moves.
    n_labels : int, default=3
        The number of grey levels. The Shepp-Logan phantom has at most 6.
    phantom : {"shepp-logan", "shapes"}, default="shepp-logan"
        The head section, or random ellipses.
    random_state : int or Generator, optional
        Seeds the shapes.

    Returns
    -------
    model : GraphicalModel
        A `tomography_model` with the cost ``|a - b|`` between neighbours.
    image : ndarray of shape (size, size)
        The true image. With few directions, smoother images have the same sums.
    """
    size, n_labels = as_count(size, "size", least=1), as_count(n_labels, "n_labels", least=2)
    if n_directions not in range(1, len(_DIRECTIONS) + 1):
        raise ValueError(f"n_directions must be from 1 to {len(_DIRECTIONS)}, got {n_directions!r}")
    if phantom == "shepp-logan":
        if n_labels > len(_CUTS) + 1:
            raise ValueError(f"the Shepp-Logan phantom has at most {len(_CUTS) + 1} grey levels")
        brightness = sum(value * _ellipse(size, *geometry) for value, *geometry in _SHEPP_LOGAN)
        image = np.asarray(np.digitize(brightness, sorted(_CUTS[: n_labels - 1])))
    elif phantom == "shapes":
        rng, image = np.random.default_rng(random_state), np.zeros((size, size), np.intp)
        for shape in range(n_labels + 3):
            geometry = *rng.uniform(0.1, 0.4, 2), *rng.uniform(-0.55, 0.55, 2), rng.uniform(0, 180)
            image[_ellipse(size, *geometry)] = 1 + shape % (n_labels - 1)
    else:
        raise ValueError(f"phantom must be 'shepp-logan' or 'shapes', got {phantom!r}")
    projections = lattice_projections(image.shape, _DIRECTIONS[:n_directions])
    return tomography_model(projections, projections @ image.ravel(), image.shape, n_labels), image


def _ellipse(size: int, width: float, height: float, x: float, y: float, degrees: float) -> np.ndarray:
    centres = (2 * np.arange(size) + 1) / size - 1
    turned = (centres - x + 1j * (-centres[:, None] - y)) * np.exp(-1j * np.radians(degrees))
    return (turned.real / width) ** 2 + (turned.imag / height) ** 2 <= 1
