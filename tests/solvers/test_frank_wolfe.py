"""Frank-Wolfe on models so large that it polishes its multipliers in single precision."""

import numpy as np
import pytest

from skmap import FrankWolfeMAP, Potts, PrimalDualMAP, verify
from skmap.problems import grid_model


@pytest.fixture(scope="module")
def model():
    return grid_model(np.random.default_rng(1).random((40, 40, 6)), Potts(), 0.3)


def test_the_bound_gets_beyond_single_precision(model):
    fit = FrankWolfeMAP(tol=1e-9, polish=False, random_state=0).fit(model)
    optimum = PrimalDualMAP(tol=1e-10, polish=False).fit(model).relaxed_primal_
    assert verify(model, fit).holds
    assert fit.lower_bound_ == pytest.approx(optimum, rel=1e-8)


def test_threads_change_nothing(model):
    one, two = (FrankWolfeMAP(max_iter=30, tol=0, n_threads=n, random_state=0).fit(model) for n in (1, 2))
    np.testing.assert_array_equal(one.dual_.multipliers, two.dual_.multipliers)
    np.testing.assert_array_equal(one.labels_, two.labels_)
