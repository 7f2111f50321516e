"""``skmap demo``: segments a photograph by colour, and draws the result beside its convergence."""

import io

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from sklearn.cluster import KMeans
from sklearn.datasets import load_sample_image

from skmap import DualAscentMAP, GraphicalModel, Potts
from skmap.io.output import save
from skmap.io.source import suffix_of
from skmap.plot import plot_bounds
from skmap.problems import grid_model

_N_COLOURS = 5
_SMOOTHNESS = 0.2
_PIXELS_PER_SAMPLE = 13


def run(path: str) -> DualAscentMAP:
    """Solve with a progress bar, and save the picture."""
    extension = suffix_of(path).lstrip(".") or "png"
    if extension not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path}: the picture's name must end in an extension such as .png, .pdf or .svg")
    photograph = load_sample_image("flower.jpg")[::2, ::2] / 255
    samples = photograph.reshape(-1, 3)[::_PIXELS_PER_SAMPLE]
    palette = KMeans(_N_COLOURS, n_init=1, random_state=0).fit(samples).cluster_centers_
    height, width, _ = photograph.shape
    print(
        f"Giving each of {width} x {height} pixels one of {_N_COLOURS} colours. A first run compiles first."
    )
    solver = DualAscentMAP(tol=1e-3, random_state=0, verbose=1).fit(_segmentation(photograph, palette))
    content = io.BytesIO()
    _picture(photograph, palette[solver.labels_], solver).savefig(content, format=extension)
    save(path, content.getvalue())
    return solver


def _segmentation(photograph: np.ndarray, palette: np.ndarray) -> GraphicalModel:
    """A pixel pays for the distance to its colour, and a border pays less where the contrast is high."""
    distances = np.linalg.norm(photograph[:, :, None] - palette, axis=-1)
    contrasts = [(np.diff(photograph, axis=axis) ** 2).sum(axis=-1) for axis in (0, 1)]
    weights = tuple(_SMOOTHNESS * (0.5 + 0.5 * np.exp(-c / (2 * c.mean()))) for c in contrasts)
    return grid_model(distances, Potts(), weights)


def _picture(photograph: np.ndarray, segmented: np.ndarray, solver: DualAscentMAP) -> Figure:
    figure = Figure(figsize=(15, 3.8), layout="constrained")
    before, after, convergence = figure.subplots(1, 3)
    for ax, image, title in ((before, photograph, "Photograph"), (after, segmented, "Labeling")):
        ax.imshow(image.clip(0, 1))
        ax.set_title(title)
        ax.set_axis_off()
    plot_bounds(solver, ax=convergence, x="iteration")
    convergence.set_title(f"Proved within {solver.gap_ / solver.primal_:.2%} of the optimum")
    return figure
