"""
A batch of models on Dask
=========================

``n_jobs`` goes through joblib, so Dask's backend spreads a list of models over a cluster. This one
has two local worker processes; for a real one, give ``Client`` its scheduler's address. It needs
the extra ``dask``.
"""

import joblib
import matplotlib.pyplot as plt
import numpy as np
from distributed import Client, LocalCluster
from sklearn.datasets import load_digits

from skmap import DualAscentMAP, Potts
from skmap.problems import grid_model

# The workers import this file, and must not start clusters of their own.
if __name__ == "__main__":
    ink = np.kron(load_digits().images[:10] > 7, np.ones((6, 6)))
    noisy = ink + np.random.default_rng(0).normal(scale=0.7, size=ink.shape)
    models = [grid_model((image[..., None] - [0, 1]) ** 2, Potts(), 0.7) for image in noisy]

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        solver = DualAscentMAP(n_jobs=-1, random_state=0).fit(models)
    print(f"{solver.status_.count('optimal')} of {len(models)} labelings are proved optimal")

    _, axes = plt.subplots(2, 1, figsize=(10, 2.8), layout="constrained")
    for ax, images, title in zip(axes, (noisy, solver.labels_), ("Noisy", "Restored"), strict=True):
        ax.imshow(np.hstack(images), cmap="gray_r", vmin=0, vmax=1)
        ax.set(xticks=[], yticks=[], title=title)
    plt.show()
