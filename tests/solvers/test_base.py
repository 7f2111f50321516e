import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from every_solver import SOLVERS, each_solver
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks, estimator_html_repr, get_tags
from sklearn.utils.validation import check_is_fitted

from skmap import DualAscentMAP, GraphicalModel
from skmap.model_selection import SameInstances
from skmap.pipeline import ClassifierMRF, GridMRF

each_class = each_solver(list({solver.name: solver for solver in reversed(SOLVERS)}.values()))
DATA_FREE_CHECKS = [
    estimator_checks.check_estimator_cloneable,
    estimator_checks.check_estimator_repr,
    estimator_checks.check_no_attributes_set_in_init,
    estimator_checks.check_parameters_default_constructible,
    estimator_checks.check_get_params_invariance,
    estimator_checks.check_set_params,
    estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
    estimator_checks.check_valid_tag_types,
    estimator_checks.check_mixin_order,
]


@each_class
def test_solvers_pass_the_data_free_checks(solver):
    for check in DATA_FREE_CHECKS:
        check(solver.name, solver.make())
    assert not get_tags(solver.make()).input_tags.two_d_array


@pytest.mark.parametrize("step", [GridMRF(), ClassifierMRF(LogisticRegression())], ids=repr)
def test_transformers_pass_the_data_free_checks(step):
    for check in DATA_FREE_CHECKS:
        check(type(step).__name__, step)


@each_class
def test_every_parameter_is_checked_and_documented(solver, models):
    for name in solver.make().get_params():
        assert f"{name} : " in type(solver.make()).__doc__
        with pytest.raises(ValueError, match=rf"{name} of {solver.name} must be .+; got <object"):
            solver.make(**{name: object()}).fit(models[0])


@each_class
def test_life_cycle(solver, models, solves, no_shortcuts):
    estimator, model = solver.make(max_iter=3), models[0]
    for method in (estimator.predict, estimator.score):
        with pytest.raises(NotFittedError):
            method(model)
    parameters = estimator.get_params()
    assert solver.name in estimator_html_repr(estimator)
    assert estimator.fit(model) is estimator
    assert estimator.get_params() == parameters
    assert all(name.endswith("_") or name[0] == "_" for name in vars(estimator).keys() - parameters.keys())
    assert solver.name in estimator_html_repr(estimator)
    with pytest.raises(NotFittedError):
        check_is_fitted(clone(estimator))

    restored = pickle.loads(pickle.dumps(estimator))
    np.testing.assert_array_equal(restored.predict(copy.deepcopy(model)), estimator.labels_)
    assert restored.score(model) == estimator.lower_bound_
    assert len(solves) == 1


def test_predict_solves_what_is_new_and_changes_nothing(models, solves):
    estimator = DualAscentMAP(max_iter=3, random_state=np.random.RandomState(0)).fit(models[:2])
    before = joblib.hash(estimator)
    labelings = estimator.predict([models[3], models[1]])
    estimator.score(models[4])
    assert len(solves) == 4
    assert joblib.hash(estimator) == before
    np.testing.assert_array_equal(labelings[1], estimator.labels_[1])
    assert models[3].energy(labelings[0]) < models[3].energy(labelings[1])


def test_nothing_stale_is_reused():
    model = GraphicalModel([2])
    model.add_unaries([0, 1])
    estimator = DualAscentMAP().fit(model)
    estimator.labels_[:] = 1
    assert estimator.predict(model) == [0]
    assert estimator.score(model) == 0
    model.add_unaries([5, 0])
    assert estimator.predict(model) == [1]
    assert estimator.score(model) == 1


def test_only_decisive_parameters_outdate_a_result(models, solves):
    estimator = DualAscentMAP(max_iter=1).fit(models[0])
    assert estimator.set_params(n_threads=1).score(models[0]) == estimator.lower_bound_
    assert len(solves) == 1
    assert estimator.set_params(max_iter=30).score(models[0]) > estimator.lower_bound_


def test_score_with_truth_is_the_share_of_correct_labels(models):
    estimator = DualAscentMAP(max_iter=3).fit(models[:2])
    truths = np.array(estimator.labels_)
    truths[0, 0] = (truths[0, 0] + 1) % 3
    assert estimator.score(models[:2], truths) == pytest.approx(0.9)
    assert estimator.score(models[0], truths[0]) == pytest.approx(0.8)
    with pytest.raises(ValueError, match="y has 2 labelings, but X has 3 models"):
        estimator.score(models[:3], truths)


def test_sample_weight_weighs_the_models(models):
    impossible = GraphicalModel([1])
    impossible.add_constant(np.inf)
    X = [*models[:2], impossible]
    estimator = DualAscentMAP(max_iter=3).fit(X)
    assert estimator.score(X, sample_weight=[1, 3, 0]) == pytest.approx(
        estimator.lower_bound_[:2] @ [0.25, 0.75]
    )
    for weights, cause in [([1, 1], "3 models"), ([1, -1, 1], "negative"), ([0, 0, 0], "all 0")]:
        with pytest.raises(ValueError, match=cause):
            estimator.score(X, sample_weight=weights)


@each_class
def test_every_solver_scores_under_metadata_routing(solver, models):
    pipeline = make_pipeline("passthrough", solver.make(max_iter=2)).set_output(transform="pandas")
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(pipeline, {}, cv=SameInstances(), error_score="raise").fit(models[:1])
        assert search.score(models[:1]) == search.best_estimator_[-1].lower_bound_[0]


@pytest.mark.parametrize("container", [tuple, iter, np.array, pd.Series])
def test_any_sequence_of_models_will_do(container, models):
    assert DualAscentMAP(max_iter=1).fit(container(models)).primal_.shape == (5,)


@pytest.mark.parametrize(("X", "cause"), [([], "no models"), (np.eye(2), "ndarray"), ("a.uai", "read_model")])
def test_other_input_is_refused(X, cause):
    with pytest.raises(ValueError, match=cause):
        DualAscentMAP().fit(X)


def test_warnings_point_to_the_caller(models):
    with pytest.warns(ConvergenceWarning, match=r"max_iter=1 \(5 of 5 models\)") as caught:
        DualAscentMAP(max_iter=1).fit_predict(models)
    assert [warning.filename for warning in caught] == [__file__]


try:
    from sklearn import callback
except ImportError:
    callback = None


class Recorder(callback.FitCallback if callback else object):
    """A scikit-learn callback."""

    def __init__(self, stop=False):
        self.events, self.scores, self.stop = [], [], stop

    def setup(self, estimator, context):
        self.events.append("setup")

    def teardown(self, estimator, context):
        self.events.append("teardown")

    def on_fit_task_begin(self, estimator, context):
        self.events.append(f"<{context.task_name}")

    def on_fit_task_end(self, estimator, context, *, X=None, fitted_estimator=None):
        self.events.append(f"{context.task_name}>")
        if fitted_estimator is not None:
            self.scores.append(fitted_estimator.score(X))
        return self.stop


needs_callbacks = pytest.mark.skipif(callback is None, reason="scikit-learn < 1.9")


@needs_callbacks
def test_sklearn_callbacks_see_each_check(models, solves):
    recorder = Recorder()
    estimator = clone(DualAscentMAP().set_callbacks(recorder)).fit(models[0])
    bounds = estimator.history_["lower_bound"].tolist()
    checks = ["<check", "check>"] * (len(bounds) + 1)
    assert recorder.events == ["setup", "<fit", *checks, "fit>", "teardown"]
    assert recorder.scores == [*bounds, estimator.lower_bound_]
    assert len(solves) == 1
    assert DualAscentMAP().set_callbacks(Recorder(stop=True)).fit(models[0]).status_ == "stopped"


@needs_callbacks
def test_sklearn_callbacks_see_each_model(models):
    recorder = Recorder()
    with joblib.parallel_config("threading"):
        DualAscentMAP(max_iter=2, n_jobs=2).set_callbacks(recorder).fit(models)
    assert recorder.events == ["setup", "<fit", *["<model", "model>"] * 5, "fit>", "teardown"]


@needs_callbacks
@pytest.mark.parametrize("routing", [False, True])
def test_callbacks_of_a_search_reach_the_solver(models, routing):
    # Version 1.9 knows such a callback by its attribute, and later ones by their base class.
    class Propagated(Recorder, getattr(callback, "AutoPropagatedCallbackMixin", object)):
        max_propagation_depth = None

    recorder = Propagated()
    search = GridSearchCV(DualAscentMAP(), {"max_iter": [1]}, cv=SameInstances(), refit=False)
    with sklearn.config_context(enable_metadata_routing=routing):
        search.set_callbacks(recorder).fit(models)
    assert recorder.events.count("model>") == len(models)
    assert recorder.events.count("setup") == 1
