import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmap import DualAscentMAP, GraphicalModel, plot
from skmap.cluster import CorrelationClustering
from skmap.model_selection import SameInstances
from skmap.pipeline import GridMRF


@pytest.fixture
def ax():
    figure = Figure(figsize=(3, 2), dpi=40)
    yield figure.subplots()
    figure.draw_without_rendering()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_matplotlib_is_needed_only_to_draw():
    code = "import sys; sys.modules['matplotlib'] = None; import skmap.plot; skmap.plot.plot_labeling([[0]])"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stderr.splitlines()[-1].startswith("ImportError: skmap.plot needs matplotlib")


def test_bounds_of_one_fit(models, ax):
    solver = DualAscentMAP().fit(models[0])
    assert plot.plot_bounds(solver, ax) is ax
    for line, column in zip(ax.lines, ["lower_bound", "primal"], strict=True):
        np.testing.assert_array_equal(line.get_data(), [solver.history_["time"], solver.history_[column]])


def test_several_fits_are_named(models, ax):
    solver = DualAscentMAP(max_iter=3).fit(models[:2])
    plot.plot_bounds({"both": solver, "first": solver.results_[0]}, ax, x="iteration")
    assert legend(ax) == ["both 0", "both 1", "first", "best labeling"]


def test_gap_marks_a_proof_and_skips_what_has_no_height(models, ax):
    impossible = GraphicalModel([1])
    impossible.add_constant(np.inf)
    solver = DualAscentMAP(max_iter=3).fit([models[0], GraphicalModel([2]), impossible])
    plot.plot_gap(solver, ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), solver.gap_history_[0])
    assert [line.get_marker() for line in ax.lines] == ["o", "o", "*", "o"]


def test_labeling_with_class_names(ax):
    plot.plot_labeling([["sky", "sea"], ["sea", "sea"]], ax)
    assert ax.images[0].get_array().tolist() == [[1, 0], [0, 0]]
    assert legend(ax) == ["sea", "sky"]


def test_matching_separates_right_from_wrong(ax):
    points = [(0, 0), (0, 1), (0, 2)]
    plot.plot_matching([0, 2, -1], points, points, ax, truth=[0, 1, 2], offset=(5, 0))
    right, wrong = (line.get_xydata()[:-1].tolist() for line in ax.lines)
    assert (right, wrong) == ([[0, 0], [5, 0]], [[0, 1], [5, 2]])


def test_partition_separates_cut_edges(ax):
    plot.plot_partition([4, 9, 9], [(0, 0), (1, 0), (2, 0)], ax, edges=[(0, 1), (1, 2)])
    assert [line.get_xdata()[:-1].tolist() for line in ax.lines] == [[1, 2], [0, 1]]
    assert ax.collections[0].get_array().tolist() == [2, 0, 0]


def test_search_shows_the_best_score_at_each_value(models, ax):
    grid = {"max_iter": [30, 1, None], "schedule": ["srmp", "mplp"]}
    search = GridSearchCV(DualAscentMAP(), grid, cv=SameInstances(), refit=False).fit(models[:1])
    scores = search.cv_results_["mean_test_score"].reshape(3, 2).max(axis=1)
    plot.plot_search(search, "max_iter", ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, scores[1]], [30, scores[0]]]
    assert (ax.get_xscale(), legend(ax)) == ("log", ["None"])
    with pytest.raises(ValueError, match=r"parameter must be one of \['max_iter', 'schedule'\]"):
        plot.plot_search(search, ax=ax)


def test_bad_input_is_named(ax):
    with pytest.raises(NotFittedError):
        plot.plot_bounds(DualAscentMAP(), ax)
    with pytest.raises(ValueError, match="pass one slice"):
        plot.plot_labeling(np.zeros((2, 2, 2)), ax)
    with pytest.raises(ValueError, match="right node from 0 to 0"):
        plot.plot_matching([1], [(0, 0)], [(0, 0)], ax)


def test_pipelines_searches_and_clusterers_are_drawn(ax):
    X = [np.random.default_rng(0).random((3, 4, 2))]
    inner = GridSearchCV(DualAscentMAP(), {"max_iter": [1, 2]}, cv=SameInstances())
    pipeline = make_pipeline(GridMRF(), inner).fit(X)
    outer = GridSearchCV(make_pipeline(GridMRF(), DualAscentMAP()), {}, cv=SameInstances()).fit(X)
    clustering = CorrelationClustering(2).fit(points := [(0, 0), (1, 0), (5, 5)])
    plot.plot_gap([pipeline, outer, clustering], ax)
    assert legend(ax) == ["DualAscentMAP 0", "DualAscentMAP 1", "CorrelationClustering"]
    ax.clear()
    work = plot.plot_bounds(outer, ax, x="work").lines[0].get_xdata()
    np.testing.assert_array_equal(work, outer.best_estimator_[-1].history_[0]["work"])
    np.testing.assert_array_equal(
        plot.plot_labeling(pipeline, ax).images[0].get_array(), pipeline.predict(X)[0]
    )
    assert plot.plot_partition(clustering, points, ax).collections[0].get_array().tolist() == [0, 0, 2]
    assert plot.plot_search(pipeline, ax=ax).get_xlabel() == "max_iter"
    with pytest.raises(ValueError, match="refit=False"):
        plot.plot_bounds(clone(inner).set_params(refit=False).fit(GridMRF().transform(X)), ax)
    with pytest.raises(ValueError, match="not GridMRF"):
        plot.plot_bounds(make_pipeline(GridMRF()), ax)
    with pytest.raises(ValueError, match="has 2 labelings"):
        plot.plot_labeling(outer.fit(X * 2), ax)


def run_with(bounds, energies):
    history = {"iteration": np.arange(len(bounds)) + 1, "lower_bound": bounds, "primal": energies}
    result = DualAscentMAP().fit(GraphicalModel([2])).results_[0]
    return dataclasses.replace(result, history={name: np.array(column) for name, column in history.items()})


@pytest.mark.parametrize("bounds", [[1e4 + 0.001], [1e4, 1e4 + 0.001], [-3e9, 0, 1e9], [2e-9, 2.001e-9]])
def test_ticks_show_whole_values(bounds, ax):
    plot.plot_bounds(run_with(bounds, bounds), ax, x="iteration").figure.draw_without_rendering()
    assert all(tick % 1 == 0 for tick in ax.get_xticks() if ax.get_xlim()[0] <= tick <= ax.get_xlim()[1])
    assert ax.yaxis.get_offset_text().get_text() == ""
    shown = [float(label.get_text().replace("−", "-")) for label in ax.get_yticklabels()]
    np.testing.assert_allclose(shown, ax.get_yticks(), rtol=1e-12)


@pytest.mark.parametrize("n_fits", [1, 3, 30])
@pytest.mark.parametrize("draw", [plot.plot_bounds, plot.plot_gap])
def test_the_legend_covers_no_curve(draw, n_fits):
    zigzag = np.arange(40) % 2
    ax = Figure(layout="constrained").subplots()
    draw([run_with(zigzag, 2 + 5 * zigzag)] * n_fits, ax, x="iteration").figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    paths = [ax.transData.transform_path(line.get_path()) for line in ax.lines if len(line.get_xdata())]
    assert not any(path.intersects_bbox(box, filled=False) for path in paths)
    assert ax.figure.bbox.contains(*box.min)
    assert ax.figure.bbox.contains(*box.max)
