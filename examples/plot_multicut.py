"""
Merging a photograph's regions
==============================

The photograph is first cut into small regions. Neighbours of like colour attract, others repel, and
a multicut merges them without being told how many segments to make. The bound shows how little any
other merging could gain.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from sklearn.datasets import load_sample_image

from skmap import DualAscentMAP
from skmap.plot import plot_gap
from skmap.problems import multicut_model
from skmap.problems.grid import grid_edges

photograph = load_sample_image("china.jpg")[::2, ::2] / 255
colours = ndimage.gaussian_filter(photograph, (1, 1, 0))


def means(values, groups):
    """The mean of each channel over each pixel's group."""
    channels = np.moveaxis(values, -1, 0)
    return np.column_stack([ndimage.mean(channel, groups, np.unique(groups)) for channel in channels])


# Small regions: a few rounds of k-means on colour and position, from a grid of seeds.
features = np.dstack([colours, *np.indices(colours.shape[:2]) / 40])
centres = features[4::9, 4::9].reshape(-1, 5)
for _ in range(3):
    regions = np.unique(KDTree(centres).query(features)[1], return_inverse=True)[1]
    centres = means(features, regions)

# An edge for each pair of pixels across a border. Parallel edges add up, so long borders weigh more.
edges = regions.ravel()[grid_edges(regions.shape)]
edges = edges[edges[:, 0] != edges[:, 1]]
contrast = np.linalg.norm(centres[edges[:, 0], :3] - centres[edges[:, 1], :3], axis=1)
model = multicut_model(edges, 0.2 - contrast)

solver = DualAscentMAP(tol=1e-4, max_time=3, random_state=0).fit(model)
segments = solver.labels_[regions]
print(f"{model}: energy {solver.primal_:.2f}, bound {solver.lower_bound_:.2f}")

_, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
for ax, groups, name in ((axes[0], regions, "regions"), (axes[1], segments, "segments")):
    is_border = (np.diff(groups, axis=0, prepend=groups[:1]) != 0) | (
        np.diff(groups, prepend=groups[:, :1]) != 0
    )
    ax.imshow(np.where(is_border[..., None], (1, 0.8, 0), photograph))
    ax.set(title=f"{groups.max() + 1} {name}", xticks=[], yticks=[])
plot_gap(solver, axes[2], x="iteration").set(xscale="log", title="Distance to the bound")
plt.show()
