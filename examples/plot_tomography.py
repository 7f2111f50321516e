"""
An image from a few projections
===============================

Discrete tomography rebuilds an image of few grey levels from its sums along rays. Two directions
leave many images open, and the smoothest of them is not the phantom. Six pin it down.
"""

import matplotlib.pyplot as plt

from skmap import FrankWolfeMAP
from skmap.datasets import make_tomography

_, axes = plt.subplots(1, 4, figsize=(12, 3.6), layout="constrained")
for ax, n_directions in zip(axes[1:], (2, 4, 6), strict=True):
    model, phantom = make_tomography(32, n_directions)
    solver = FrankWolfeMAP(max_time=2, random_state=0).fit(model)
    # The energy is inf if no image was found that meets every ray.
    outcome = f"energy {solver.primal_:g}, bound {solver.lower_bound_:.1f}"
    print(f"{n_directions} directions: {outcome}, {(solver.labels_ == phantom).mean():.0%} of pixels right")
    ax.imshow(solver.labels_, cmap="gray", vmin=0, vmax=2)
    ax.set_title(f"{n_directions} directions\n{outcome}")

axes[0].imshow(phantom, cmap="gray")
axes[0].set_title(f"Phantom\nenergy {model.energy(phantom):g}")
for ax in axes:
    ax.set_axis_off()
plt.show()
