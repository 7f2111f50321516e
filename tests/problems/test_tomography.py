"""Projections, and the images that come back from them."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from skmap import DualAscentMAP, FrankWolfeMAP, Potts
from skmap.datasets import make_tomography
from skmap.problems import lattice_projections, tomography_model


@pytest.mark.parametrize("step", [(0, 1), (1, 0), (1, -1), (-2, 1), (2, 4)])
def test_two_pixels_share_a_ray_if_they_lie_on_one_line(step):
    matrix = lattice_projections((5, 6), [step]).toarray()
    assert (matrix.sum(axis=0) == 1).all()
    for (first, a), (second, b) in itertools.combinations(enumerate(np.ndindex(5, 6)), 2):
        assert matrix[:, first] @ matrix[:, second] == ((b[0] - a[0]) * step[1] == (b[1] - a[1]) * step[0])


@pytest.mark.parametrize("phantom", ["shepp-logan", "shapes"])
def test_the_image_comes_back_with_every_ray_satisfied(phantom):
    model, truth = make_tomography(14, 4, phantom=phantom, random_state=0)
    fit = FrankWolfeMAP(random_state=0, max_iter=400).fit(model)
    rays = lattice_projections((14, 14), [(0, 1), (1, 0), (1, 1), (1, -1)])
    np.testing.assert_array_equal(rays @ fit.labels_.ravel(), rays @ truth.ravel())
    roughness = sum(np.abs(np.diff(fit.labels_, axis=axis)).sum() for axis in (0, 1))
    assert fit.lower_bound_ <= fit.primal_ == roughness <= model.energy(truth)


def test_frank_wolfe_goes_on_where_dual_ascent_stalls():
    model, _ = make_tomography(14, 2)
    ascent = DualAscentMAP(polish=False).fit(model)
    assert ascent.status_ == "stalled"
    assert FrankWolfeMAP(polish=False, max_iter=300).fit(model).lower_bound_ > ascent.lower_bound_ + 0.5


def test_projections_may_be_dense_or_sparse():
    rays, image = lattice_projections((2, 2), [(0, 1), (1, 0)]), np.array([[0, 1], [2, 2]])
    for matrix in (rays, rays.toarray().astype(bool), sparse.coo_matrix(rays), rays.toarray().tolist()):
        model = tomography_model(matrix, rays @ image.ravel(), (2, 2), 3, Potts())
        assert (model.energy(image), model.energy(image.T)) == (3, np.inf)


@pytest.mark.parametrize(
    ("matrix", "sums", "message"),
    [
        ([[1, 1, 0, 0]], [5], "ray 0 has the sum 5, but its pixels allow only 0 to 4"),
        ([[1, 1, 0, 0]], [-1], "ray 0 has the sum -1"),
        ([[1, 1, 0, 0]], [1.5], "whole numbers"),
        ([[1, 1, 0, 0]], [1, 1], "1 rays"),
        ([[1, 0.5, 0, 0]], [1], r"projections\[0, 1\] is 0.5"),
        ([[1, 1, 0]], [1], "4 pixels"),
    ],
)
def test_bad_projections_are_refused(matrix, sums, message):
    with pytest.raises(ValueError, match=message):
        tomography_model(matrix, sums, (2, 2), 3)
