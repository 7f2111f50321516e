import os
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
from numba.core import event
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skmap import DualAscentMAP, Potts
from skmap.model_selection import SameInstances
from skmap.problems import grid_model
from skmap.solvers import cores


def assert_same_results(one, other):
    for name in ("labels_", "primal_", "lower_bound_", "n_iter_", "status_"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(cores, "_machine_cores", lambda: 8)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_give_the_same_results(models, solves, backend):
    alone = DualAscentMAP(random_state=0).fit(models)
    solves.clear()
    with joblib.parallel_config(backend, n_jobs=2):
        assert_same_results(DualAscentMAP(random_state=0).fit(models), alone)
    assert len(solves) == (5 if backend == "threading" else 0)


def test_a_parallel_search_gives_the_same_scores(models):
    search = GridSearchCV(DualAscentMAP(), {"max_iter": [1, 4]})
    scores = [search.set_params(n_jobs=n).fit(models).cv_results_["mean_test_score"] for n in (1, 2)]
    np.testing.assert_array_equal(*scores)


@pytest.mark.usefixtures("eight_cores")
@pytest.mark.parametrize(
    ("n_jobs", "n_threads", "expected"),
    [(None, None, 8), (None, 12, 12), (2, None, 4), (2, 3, 3), (2, 8, 4), (16, None, 1)],
)
def test_jobs_and_threads_share_the_cores(models, solves, n_jobs, n_threads, expected):
    with joblib.parallel_config("threading"):
        DualAscentMAP(max_iter=1, n_jobs=n_jobs, n_threads=n_threads).fit(models)
    assert {settings.n_threads for settings in solves} == {expected}


@pytest.mark.usefixtures("eight_cores")
@pytest.mark.parametrize(("n_jobs", "expected"), [(None, 8), (2, 1)])
def test_a_search_on_threads_leaves_each_fit_one(models, solves, n_jobs, expected):
    search = GridSearchCV(DualAscentMAP(), {"max_iter": [1, 2]}, cv=SameInstances(), refit=False)
    with joblib.parallel_config("threading"):
        search.set_params(n_jobs=n_jobs).fit(models)
    assert {settings.n_threads for settings in solves} == {expected}


@pytest.mark.skipif("NUMBA_NUM_THREADS" in os.environ, reason="joblib passes that limit on instead")
def test_a_worker_process_keeps_to_its_share():
    counts = joblib.Parallel(2)(joblib.delayed(cores.threads_per_model)(None, 1) for _ in range(2))
    assert counts == [max(joblib.cpu_count() // 2, 1)] * 2


@pytest.mark.parametrize(("n_jobs", "kind"), [(1, ValueError), (2, KeyError)])
def test_the_failing_model_is_named(models, n_jobs, kind):
    def fail_on_the_small_one(progress):
        if progress.labels.size == 4:
            raise kind("too small")

    models.insert(3, grid_model(np.zeros((2, 2, 3)), Potts()))
    with pytest.raises(kind, match="model 3 of X, <GridModel: 4 variables"):
        DualAscentMAP(max_iter=1, n_jobs=n_jobs, callback=fail_on_the_small_one).fit(models)


def test_ctrl_c_keeps_the_results_so_far(models):
    checks = iter(range(2))

    def interrupt_the_third(_):
        if next(checks, None) is None:
            raise KeyboardInterrupt

    solver = DualAscentMAP(max_iter=1, callback=interrupt_the_third)
    with pytest.raises(KeyboardInterrupt):
        solver.fit(models)
    assert solver.status_ == ["max_iter", "max_iter", "stopped"]


def test_a_batch_shows_one_bar(models, capfd):
    with joblib.parallel_config("threading"):
        DualAscentMAP(max_iter=1, n_jobs=2, verbose=1).fit(models)
    shown = capfd.readouterr().err
    assert shown.count("\n") == 1
    assert "5/5" in shown


def test_results_do_not_carry_their_models():
    tables = np.random.default_rng(0).random((40, 40, 40))
    model = grid_model(np.zeros((5, 5, 40)), tables)
    assert len(pickle.dumps(DualAscentMAP(max_iter=1).fit(model))) < tables.nbytes / 10


def test_read_only_arrays_compile_nothing_more(models, tmp_path):
    """joblib hands large arrays to its workers as read-only memory maps."""
    solver = DualAscentMAP(random_state=0).fit(models[0])
    joblib.dump(models[0], tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    with event.install_recorder("numba:compiler_lock") as compilations:
        assert_same_results(clone(solver).fit(mapped), solver)
    assert not compilations.buffer


COLD_START = """
import os, time, joblib
from numba.core import event
from skmap.kernels.arrays import group_by
from skmap.solvers.compilation import compiling_in_turns
import numpy as np

def count_compilations(folder):
    open(os.path.join(folder, f"ready{os.getpid()}"), "w").close()
    while sum(name.startswith("ready") for name in os.listdir(folder)) < 2:
        time.sleep(0.001)
    with event.install_recorder("numba:compile") as recorder, compiling_in_turns():
        group_by(np.zeros(3, np.int32), 1)
    return len(recorder.buffer)

print(*sorted(joblib.Parallel(2)(joblib.delayed(count_compilations)(os.getcwd()) for _ in range(2))))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_only_one_worker_compiles(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", COLD_START]
    output = subprocess.check_output(command, env=environment, cwd=tmp_path, timeout=300)
    fewer, more = map(int, output.split())
    assert fewer == 0 < more


def test_a_batch_on_dask(models, solves):
    distributed = pytest.importorskip("distributed")
    alone = DualAscentMAP(random_state=0).fit(models)
    solves.clear()
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        assert_same_results(DualAscentMAP(random_state=0, n_jobs=-1).fit(models), alone)
        jobs = (joblib.delayed(cores.threads_per_model)(None, 1) for _ in range(2))
        assert joblib.Parallel(-1)(jobs) == [1, 1]
    assert not solves
