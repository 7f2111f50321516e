import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from skmap import DualAscentMAP, GraphicalModel, plot
from skmap.model_selection import SameInstances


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
