"""
Keypoints in two views
======================

Corners are found in a photograph and in a turned, noisy view of it. A temple's corners look alike, so
the most similar patch is often the wrong one. Graph matching chooses among each corner's five most
similar patches so that neighbours stay neighbours. Wrong matches are red.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from sklearn.datasets import load_sample_image

from skmap import DualAscentMAP
from skmap.plot import plot_matching
from skmap.problems import point_matching_model

first = load_sample_image("china.jpg")[40:340, 50:370].mean(axis=2) / 255
angle, centre = np.radians(14), np.array(first.shape) / 2
turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
second = ndimage.affine_transform(first, turn, centre - turn @ centre, mode="nearest")
second += np.random.default_rng(0).normal(0, 0.06, second.shape)


def corners(image, count):
    """The strongest corners within a disc that both views show, as (row, column)."""
    down, across = (ndimage.gaussian_filter(image, 1.5, order) for order in [(1, 0), (0, 1)])
    a, b, c = (ndimage.gaussian_filter(part, 2) for part in (down**2, down * across, across**2))
    strength = (a * c - b**2) / (a + c + 1e-12)
    peaks = np.argwhere(strength == ndimage.maximum_filter(strength, 11))
    peaks = peaks[np.linalg.norm(peaks - centre, axis=1) < 140]
    return peaks[np.argsort(-strength[*peaks.T])[:count]]


def patches(image, points):
    smooth = ndimage.gaussian_filter(image, 1)
    rows = np.array([smooth[y - 3 : y + 4, x - 3 : x + 4].ravel() for y, x in points])
    rows -= rows.mean(axis=1, keepdims=True)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


left, right = corners(first, 50), corners(second, 80)
unlikeness, similar = KDTree(patches(second, right)).query(patches(first, left), 5)
miss, nearest = KDTree((right - centre) @ turn.T + centre).query(left)
truth = np.where(miss < 5, nearest, -1)

# %%
# A candidate costs its patch's unlikeness. It earns where its neighbours keep their offsets from it.

candidates = np.stack([np.repeat(np.arange(len(left)), 5), similar.ravel()], axis=1)
model = point_matching_model(left, right, candidates, unlikeness.ravel(), compare="offset", tolerance=0.5)
solver = DualAscentMAP(random_state=0).fit(model)
print(f"energy {solver.primal_:.3f}, bound {solver.lower_bound_:.3f}: {solver.status_}")

_, axes = plt.subplots(2, figsize=(8, 8), layout="constrained")
results = {"Most similar patch": similar[:, 0], "Graph matching": solver.labels_}
for ax, (name, labels) in zip(axes, results.items(), strict=True):
    ax.imshow(np.hstack([first, second]), cmap="gray", vmin=0, vmax=1)
    plot_matching(labels, left[:, ::-1], right[:, ::-1], ax, truth=truth, offset=(first.shape[1], 0))
    is_right = labels[labels >= 0] == truth[labels >= 0]
    ax.set_title(f"{name}: {is_right.sum()} right, {(~is_right).sum()} wrong")
plt.show()
