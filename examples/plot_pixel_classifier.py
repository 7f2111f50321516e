"""
A pixel classifier and an MRF on a noisy photograph
===================================================

The task is to tell flower from background in a very noisy photograph. The truth is a colour
threshold on the clean one. Classifier and smoothness are fitted on the left half, and scored on
the right half.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmap import DualAscentMAP
from skmap.pipeline import ClassifierMRF
from skmap.plot import plot_labeling

clean = load_sample_image("flower.jpg")[40:424:3, 120:516:3] / 255
truth = np.where(clean[..., 0] > clean[..., 1] + 0.05, "flower", "background")
noisy = clean + np.random.default_rng(0).normal(scale=0.5, size=clean.shape)
(X_train, X_test), (y_train, y_test) = np.hsplit(noisy, 2), np.hsplit(truth, 2)

pipeline = make_pipeline(ClassifierMRF(LogisticRegression()), DualAscentMAP(random_state=0))
search = GridSearchCV(pipeline, {"classifiermrf__smoothness": [0, 0.25, 0.5, 1, 2, 4]}, cv=2)
search.fit(np.vsplit(X_train, 2), np.vsplit(y_train, 2))
print(search.best_params_)

classifier = search.best_estimator_[0].classifier_
alone = classifier.predict(X_test.reshape(-1, 3)).reshape(y_test.shape)
(smoothed,) = search.predict([X_test])

_, axes = plt.subplots(1, 4, figsize=(9, 5.2), layout="constrained")
axes[0].imshow(X_test.clip(0, 1))
axes[0].set(xticks=[], yticks=[], title="Held-out half")
plot_labeling(y_test, axes[1]).set_title("Truth")
for ax, labels, name in ((axes[2], alone, "Classifier"), (axes[3], smoothed, "With the MRF")):
    plot_labeling(labels, ax).set_title(f"{name}: {(labels == y_test).mean():.1%}")
    ax.get_legend().remove()
plt.show()
