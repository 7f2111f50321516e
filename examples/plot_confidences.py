"""
Confidences from smoothing
==========================

With a fixed ``smoothing``, ``SmoothedMAP`` approximates the marginals of the distribution
``exp(-energy / smoothing)``. They show where a segmentation is in doubt, and most of its errors lie there.
"""

import matplotlib.pyplot as plt
import numpy as np

from skmap import Potts, SmoothedMAP
from skmap.problems import grid_model

y, x = np.indices((80, 80))
truth = np.zeros((80, 80), int)
truth[(y - 30) ** 2 + (x - 28) ** 2 < 20**2] = 1
truth[45:72, 38:73] = 2
noise = 0.8
image = truth + np.random.default_rng(0).normal(scale=noise, size=truth.shape)

# %%
# The unaries are negative log-likelihoods, so a smoothing of 1 stands for the posterior itself.

model = grid_model((image[..., None] - np.arange(3)) ** 2 / (2 * noise**2), Potts(), weights=1.5)
solver = SmoothedMAP(smoothing=1.0, tol=1e-3, random_state=0).fit(model)
confidence = np.take_along_axis(solver.marginals_, solver.labels_[..., None], axis=-1)[..., 0]
is_wrong = solver.labels_ != truth

# %%
# Dropping the least confident pixels first removes the errors much faster than chance would.

errors_left = np.cumsum(is_wrong.ravel()[np.argsort(-confidence, axis=None)])[::-1]
share_dropped = np.linspace(0, 100, truth.size)

figure, axes = plt.subplots(1, 4, figsize=(13, 3.2), layout="constrained")
axes[0].imshow(image, cmap="gray")
axes[1].imshow(solver.labels_, cmap="gray")
axes[1].scatter(x[is_wrong], y[is_wrong], s=5, color="tab:red")
figure.colorbar(axes[2].imshow(confidence, vmax=1))
for axis, title in zip(axes, ["Noisy image", "Labeling, errors in red", "Confidence"], strict=False):
    axis.set(title=title, xticks=[], yticks=[])
axes[3].plot(share_dropped, errors_left, label="least confident first")
axes[3].plot([0, 100], [is_wrong.sum(), 0], "--", color="gray", label="at random")
axes[3].set(title="Errors left", xlabel="pixels dropped (%)")
axes[3].legend()
plt.show()
