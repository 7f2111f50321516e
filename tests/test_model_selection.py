import dataclasses
import pickle

import numpy as np
import pytest
from scipy.stats import loguniform
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, RandomizedSearchCV, cross_val_score

import skmap
from skmap import DualAscentMAP, metrics
from skmap.model_selection import SameInstances

SCORERS = {
    "bound": metrics.lower_bound_scorer,
    "energy": metrics.neg_energy_scorer,
    "gap": metrics.neg_gap_scorer,
    "time": metrics.make_time_to_gap_scorer(1e6),
    "accuracy": metrics.accuracy_scorer,
}


def test_grid_search_over_proximal_weights(models):
    solver, weights = skmap.FrankWolfeMAP(max_iter=10, random_state=0), [1e-4, 1.0, 1e4]
    search = GridSearchCV(solver, {"proximal_weight": weights}).fit(models)
    bounds = [solver.set_params(proximal_weight=w).fit(models).lower_bound_.mean() for w in weights]
    assert len(set(bounds)) == 3
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], bounds)
    np.testing.assert_allclose(search.best_estimator_.lower_bound_.mean(), max(bounds))


def test_randomized_search_on_one_instance(models):
    solver, weights = skmap.FrankWolfeMAP(max_iter=10, random_state=0), loguniform(0.01, 100)
    search = RandomizedSearchCV(solver, {"proximal_weight": weights}, n_iter=3, cv=SameInstances())
    assert search.fit(models[:1]).best_score_ == search.best_estimator_.lower_bound_[0]


def test_cross_val_score_scores_the_held_out_models(models):
    solver = DualAscentMAP(max_iter=3)
    np.testing.assert_array_equal(cross_val_score(solver, models), solver.fit(models).lower_bound_)


def test_successive_halving_on_iterations(models):
    grid = {"schedule": ["srmp", "mplp", "diffusion"]}
    budget = {"resource": "max_iter", "min_resources": 2, "max_resources": 6}
    search = HalvingGridSearchCV(DualAscentMAP(), grid, cv=SameInstances(), **budget).fit(models)
    assert search.n_resources_ == [2, 6]
    assert search.best_score_ == DualAscentMAP(**search.best_params_).fit(models).lower_bound_.mean()


@pytest.mark.parametrize(("cv", "n_solves"), [(SameInstances(), 5), (2, 10)])
def test_several_scorers_solve_nothing_twice(models, solves, cv, n_solves):
    truths = np.zeros((5, 5, 6), int)
    search = GridSearchCV(DualAscentMAP(), {"max_iter": [1, 2]}, scoring=SCORERS, cv=cv, refit=False)
    table = search.fit(models, truths).cv_results_
    assert len(solves) == 2 * n_solves
    np.testing.assert_allclose(table["mean_test_gap"], table["mean_test_energy"] + table["mean_test_bound"])


def test_scorers_report_the_results(models):
    search = GridSearchCV(DualAscentMAP(), {"max_iter": [3]}, cv=SameInstances()).fit(models)
    solver, truths = search.best_estimator_, np.zeros((5, 5, 6), int)
    expected = {
        "bound": solver.lower_bound_.mean(),
        "energy": -solver.primal_.mean(),
        "gap": -solver.gap_.mean(),
        "time": -np.mean([history["time"][0] for history in solver.history_]),
        "accuracy": np.mean(np.array(solver.labels_) == 0),
    }
    for name, scorer in pickle.loads(pickle.dumps(SCORERS)).items():
        assert scorer(search, models, truths) == pytest.approx(expected[name])
    assert metrics.make_time_to_gap_scorer(0)(solver, models) == -np.inf
    assert metrics.make_time_to_gap_scorer(0, timeout=1e3)(solver, models) == -1e3


def test_time_to_gap(models):
    history = {"time": [1.0, 2, 3], "primal": [np.inf, -8, -10], "lower_bound": [-20, -12, -10.5]}
    result = dataclasses.replace(
        DualAscentMAP(max_iter=1).fit(models[0]).results_[0],
        history={name: np.array(column) for name, column in history.items()},
        primal=-10.0,
    )
    assert [metrics.time_to_gap(result, gap) for gap in (np.inf, 4, 1, 0.1)] == [2, 2, 3, np.inf]
    assert metrics.time_to_gap(result, 0.1, relative=True) == 3
    assert metrics.time_to_gap(dataclasses.replace(result, status="optimal"), 0) == 3


def test_misuse_is_explained(models):
    with pytest.raises(ValueError, match="gap must be a number from 0 on"):
        metrics.make_time_to_gap_scorer(-1)
    with pytest.raises(ValueError, match="needs the true labelings"):
        metrics.accuracy_scorer(DualAscentMAP(max_iter=1).fit(models), models)
    with pytest.raises(ValueError, match="not LinearRegression"):
        metrics.lower_bound_scorer(LinearRegression().fit([[0], [1]], [0, 1]), models)
    with pytest.raises(ValueError, match="into a list"):
        next(SameInstances().split(models[0]))
