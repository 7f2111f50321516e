import pickle
from collections.abc import Iterable, Sized

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.stats import loguniform
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    KFold,
    RandomizedSearchCV,
    cross_val_predict,
    cross_val_score,
    cross_validate,
    validation_curve,
)
from sklearn.pipeline import make_pipeline

import skmap
from skmap import DualAscentMAP, metrics
from skmap.model_selection import NodeKFold, SameInstances
from skmap.pipeline import ClassifierMRF, GraphNodes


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


@pytest.mark.parametrize(
    "call",
    [
        lambda X: GridSearchCV(DualAscentMAP(), {"max_iter": [1]}).fit(X),
        lambda X: GridSearchCV(DualAscentMAP(), {"max_iter": [1]}, cv=SameInstances()).fit(X, [0]),
        lambda X: RandomizedSearchCV(DualAscentMAP(), {"max_iter": [1]}, n_iter=1).fit(X),
        lambda X: HalvingGridSearchCV(DualAscentMAP(), {"max_iter": [1]}).fit(X),
        lambda X: cross_val_score(DualAscentMAP(), X),
        lambda X: cross_validate(DualAscentMAP(), X, cv=SameInstances()),
        lambda X: validation_curve(DualAscentMAP(), X, None, param_name="max_iter", param_range=[1]),
    ],
)
def test_a_bare_model_is_told_what_to_pass(call, models):
    with pytest.raises(TypeError, match=r"list of models.*skmap\.model_selection\.SameInstances\(\)"):
        call(models[0])


def test_a_model_is_still_no_sequence(models):
    model = models[0]
    assert model
    assert {model: 1}[model] == 1
    assert not isinstance(model, Sized | Iterable)
    assert not any(hasattr(model, name) for name in ("__array__", "__len__", "shape", "iloc"))
    assert np.asarray([model]).shape == (1,)
    assert np.asarray(model).item() is model
    with pytest.raises(ValueError, match="into a list"):
        next(SameInstances().split(model))


@pytest.fixture
def ring():
    """Noisy features on a ring of two halves, its adjacency, and the halves."""
    truth = np.repeat([0, 1], 30)
    features = truth[:, None] + np.random.default_rng(0).normal(size=(60, 2))
    return features, sparse.csr_array(np.roll(np.eye(60), 1, axis=1)), truth


def smoothing(smoothness=2.0):
    return make_pipeline(ClassifierMRF(LogisticRegression(), smoothness), DualAscentMAP(random_state=0))


def test_each_fold_of_nodes_is_hidden_and_then_scored(ring, solves):
    features, adjacency, truth = ring
    nodes, y = GraphNodes(features, adjacency), np.where(np.arange(60) % 2, truth, -1)
    cv = NodeKFold(3, shuffle=True, random_state=0)
    scores = cross_val_score(smoothing(), nodes, y, cv=cv, error_score="raise")
    assert len(solves) == 3
    folds = [test for _, test in cv.split(nodes, y)]
    assert sorted(np.concatenate(folds)) == list(range(1, 60, 2))
    for test, score in zip(folds, scores, strict=True):
        hidden = y.copy()
        hidden[test] = -1
        (labels,) = smoothing().fit_predict([(features, adjacency)], [hidden])
        assert score == (labels == truth)[test].mean()
        assert truth[test].mean() == 0.5
    for scoring in ("accuracy", metrics.accuracy_scorer, metrics.make_labeling_scorer(accuracy_score)):
        np.testing.assert_array_equal(cross_val_score(smoothing(), nodes, y, cv=cv, scoring=scoring), scores)


@pytest.mark.parametrize(
    "hide",
    [
        lambda names, hidden: np.where(hidden, None, names).tolist(),
        lambda names, hidden: np.ma.masked_array(names, hidden),
        lambda names, hidden: pd.Series(names, index=np.arange(60)[::-1]).mask(hidden),
    ],
)
@pytest.mark.parametrize("form", [np.array, sparse.coo_array, pd.DataFrame])
def test_search_on_the_nodes_of_one_graph(ring, hide, form):
    features, adjacency, truth = ring
    nodes, names = (
        pickle.loads(pickle.dumps(GraphNodes(form(features), adjacency))),
        np.array(["a", "b"])[truth],
    )
    search = GridSearchCV(
        smoothing(), {"classifiermrf__smoothness": [0, 2]}, cv=NodeKFold(2), error_score="raise"
    )
    assert search.fit(nodes, hide(names, np.arange(60) % 2 == 0)).best_index_ == 1
    assert (search.predict(nodes) == names).mean() > 0.9
    np.testing.assert_array_equal(search.predict(nodes[10:][[30, 0]]), search.predict(nodes)[[40, 10]])


def test_any_splitter_takes_fully_labelled_nodes(ring):
    *graph, truth = ring
    cv = KFold(2, shuffle=True, random_state=0)
    expected = cross_val_predict(LogisticRegression(), graph[0], truth, cv=cv)
    np.testing.assert_array_equal(cross_val_predict(smoothing(0), GraphNodes(*graph), truth, cv=cv), expected)


def test_misuse_of_nodes_is_explained(ring):
    features, adjacency, truth = ring
    nodes = GraphNodes(features, adjacency)
    for call, cause in [
        (lambda: next(NodeKFold().split([(features, adjacency)], [truth])), "GraphNodes"),
        (lambda: next(NodeKFold().split(nodes)), "y is needed"),
        (lambda: next(NodeKFold().split(nodes, [truth])), "each of 60 nodes"),
        (lambda: next(NodeKFold(unlabeled=0).split(nodes, 0 * truth)), "y labels 0 nodes"),
        (lambda: NodeKFold(1), "n_splits of NodeKFold"),
        (lambda: NodeKFold(random_state=0), "shuffle=True"),
        (lambda: GraphNodes(features[1:], adjacency), "there are 59 nodes"),
        (lambda: GraphNodes(features[None], adjacency), "a row for each node"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
