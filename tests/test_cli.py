import _thread
import io
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import skmap
from skmap import cli
from skmap.cli.solving import solver_names
from skmap.cli.summary import summary, whole_bound
from skmap.cli.warm_up import jobs
from skmap.solvers import compilation
from tests.io.samples import SAMPLES, assert_is_sample

SOLVE = ("solve", "--solver", "dual-ascent")
OPTIMUM = min(itertools.product(*SAMPLES["uai"].ranges), key=SAMPLES["uai"].energy)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command among sample files, and returns its status and its lines of output and of errors."""
    monkeypatch.chdir(tmp_path)
    for format, sample in SAMPLES.items():
        (tmp_path / f"a.{format}").write_text(sample.text)
    (tmp_path / "b.uai").write_text(SAMPLES["uai"].text)
    (tmp_path / "cut.uai").write_text(SAMPLES["uai"].text[:30])

    def run(*arguments):
        try:
            status = cli.main(arguments)
        except SystemExit as stop:
            status = stop.code
        output, errors = capsys.readouterr()
        return status, output.splitlines(), errors.splitlines()

    return run


def test_solve_prints_energy_bound_gap_and_status(run):
    status, (line,), errors = run("solve", "a.uai", "--max-time", "5")
    assert (status, errors) == (0, [])
    assert line.startswith(f"a.uai: energy {SAMPLES['uai'].energy(OPTIMUM):.12g}, bound -3.58")
    assert re.search(r", gap \S+, time \d+\.\d\d s", line)
    assert line.endswith("status optimal")


def test_the_message_is_shown_and_stored(run, monkeypatch, tmp_path):
    record = json.loads(run(*SOLVE, "a.uai", "--json", "-o", "out.npz", "--max-time", "inf")[1][0])
    message = record["message"]
    assert "optimal" in message
    assert 0 <= record["time"] <= record["total_time"]
    (line,) = run(*SOLVE, "a.uai", "-o", "out.json")[1]
    assert message in line
    assert json.loads((tmp_path / "out.json").read_text())["message"] == message
    assert skmap.read_result("out.npz").message == message
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert run(*SOLVE, "a.uai")[1][1:] == [f"  {message}"]


@pytest.mark.parametrize(
    ("cost", "constant", "bound", "energy", "shown"),
    [
        (1, 0, 69.9999999995, 70, "energy 70, bound 70, gap 0,"),
        (1, 0, 67.2, 70, "energy 70, bound 68, gap 2,"),
        (1, 0, 68.0000000005, 70, "energy 70, bound 68, gap 2,"),
        (1, 0, -0.5, np.inf, "energy inf, bound 0, gap inf,"),
        (1, 0.25, 68.1, 70.25, "energy 70.25, bound 68.25, gap 2,"),
        (1, 0.1, 69.3, 70.1, "energy 70.1, bound 70.1, gap 0,"),
        (1, 0, 1e15 + 7, 1e15 + 9, "energy 1000000000000009, bound 1000000000000007, gap 2,"),
        (0.5, 0, 69.2, 70, "energy 70, bound 69.2, gap 0.8,"),
        (0.5, 0, 69.99999999999, 70, "energy 70, bound 69.9999999999, gap 1e-11,"),
        (0.5, 0, -2 / 7, 0, "energy 0, bound -0.285714285715, gap 0.286,"),
        (0.5, 0, 2 / 3, 2 / 3, "energy 0.666666666667, bound 0.666666666667, gap 0,"),
        (1, 0, np.inf, np.inf, "energy inf, bound inf, gap 0,"),
        (1, 0, -np.inf, 3, "energy 3, bound -inf, gap inf,"),
    ],
)
def test_a_printed_bound_is_raised_only_where_that_is_proved(cost, constant, bound, energy, shown):
    model = skmap.GraphicalModel([2])
    model.add_unaries([0, cost])
    model.add_constant(constant)
    result = SimpleNamespace(primal=energy, lower_bound=bound, status="stalled", message="")
    result.lower_bound, result.history = whole_bound(model, result), {"time": np.zeros(1)}
    result.gap = 0 if energy == result.lower_bound else energy - result.lower_bound
    assert summary(result).startswith(shown)


def test_only_the_native_file_keeps_the_bound_of_the_dual(run):
    triangle = skmap.GraphicalModel(2, 3)
    triangle.add_pairwise([(0, 1), (1, 2), (0, 2)], [[3, 0], [0, 3]])
    triangle.add_unaries([0, 1], 0)
    skmap.write_model(triangle, "triangle.npz")
    (line,) = run(*SOLVE, "triangle.npz", "--json", "-o", "out.npz")[1]
    assert json.loads(line)["lower_bound"] == 1
    assert 0 < skmap.read_result("out.npz").lower_bound <= 0.5 + 1e-9


def test_a_dash_is_standard_output_and_takes_only_results(run, tmp_path):
    status, lines, errors = run(*SOLVE, "a.uai", "b.uai", "-o", "-")
    assert (status, lines) == (0, ["MPE", "3 {} {} {}".format(*OPTIMUM)] * 2)
    assert [error[:5] for error in errors] == ["a.uai", "b.uai"]
    (line,) = run(*SOLVE, "a.uai", "-o", "-", "--json")[1]
    assert json.loads(line)["labels"] == list(OPTIMUM)
    assert not (tmp_path / "-").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize("output", ["a.evid", "./{name}.evid", "~/a.evid", "soft", "hard", "b.evid", "model"])
def test_a_result_never_replaces_an_input(run, monkeypatch, tmp_path, output):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("a.evid", "b.evid"):
        (tmp_path / name).write_text("1 0 1")
    os.symlink("a.evid", "soft")
    os.link("a.evid", "hard")
    os.link("b.uai", "model")
    status, lines, (error,) = run(*SOLVE, "a.uai", "b.uai", "-e", "{name}.evid", "-o", output)
    assert (status, lines, "would overwrite" in error) == (1, [], True)
    assert (tmp_path / "a.evid").read_text() == (tmp_path / "b.evid").read_text() == "1 0 1"


def test_a_result_never_replaces_the_file_on_standard_input(run, monkeypatch):
    with open("a.uai") as model:
        monkeypatch.setattr(sys, "stdin", model)
        assert "would overwrite the model on standard input" in run(*SOLVE, "-", "-o", "a.uai")[2][0]


def test_a_read_only_result_is_refused_before_solving(run, tmp_path):
    (tmp_path / "out.json").touch(0o444)
    status, lines, (error,) = run(*SOLVE, "a.uai", "-o", "out.json")
    assert (status, lines, "read-only" in error) == (1, [], True)


def test_results_are_written_in_the_format_of_their_name(run, tmp_path):
    for output in ("{name}.MPE", "out.json", "out.npz", "new/{name}/out.csv"):
        assert run(*SOLVE, "a.uai", "-o", output)[0] == 0
    assert (tmp_path / "a.MPE").read_text() == "MPE\n3 {} {} {}\n".format(*OPTIMUM)
    assert json.loads((tmp_path / "out.json").read_text())["labels"] == list(OPTIMUM)
    assert (tmp_path / "new/a/out.csv").read_text() == "variable,label\n0,{}\n1,{}\n2,{}\n".format(*OPTIMUM)
    assert skmap.read_result("out.npz").labels.tolist() == list(OPTIMUM)


def test_each_file_gets_its_own_evidence(run, tmp_path):
    (tmp_path / "a.evid").write_text("1 0 0")
    (tmp_path / "b.evid").write_text("1 0 1")
    _, lines, _ = run(*SOLVE, "a.uai", "b.uai", "--evidence", "{name}.evid", "--json")
    assert [json.loads(line)["labels"][0] for line in lines] == [0, 1]


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_solve_goes_on_after_a_bad_file(run, jobs):
    status, lines, errors = run(*SOLVE, "cut.uai", "a.uai", "missing.uai", "b.uai", "--jobs", jobs)
    assert status == 1
    assert sorted(line.split(":")[0] for line in lines) == ["a.uai", "b.uai"]
    assert [error.split()[1] for error in sorted(errors)] == ["cut.uai,", "missing.uai:"]


def test_options_reach_the_solver(run, monkeypatch):
    seen, fit = {}, skmap.DualAscentMAP.fit
    monkeypatch.setattr(
        skmap.DualAscentMAP, "fit", lambda self, X: seen.update(self.get_params()) or fit(self, X)
    )
    options = (
        "-s DualAscentMAP -t 9 --max-iter 8 --tol 0.1 --seed 7 --threads 1 -p schedule=mplp -p polish=False"
    )
    assert run("solve", "a.uai", *options.split())[0] == 0
    names = ("max_time", "max_iter", "tol", "random_state", "n_threads", "schedule", "polish")
    assert [seen[name] for name in names] == [9, 8, 0.1, 7, 1, "mplp", False]


@pytest.mark.parametrize(("jobs", "most_results"), [("1", 1), ("2", 2)])
def test_ctrl_c_prints_and_writes_the_best_so_far(run, monkeypatch, tmp_path, jobs, most_results):
    rng, edges = np.random.default_rng(0), list(itertools.combinations(range(12), 2))
    frustrated = skmap.GraphicalModel(3, 12)
    frustrated.add_pairwise(edges, rng.normal(size=(len(edges), 3, 3)))
    for name in "xyz":
        skmap.write_model(frustrated, f"{name}.npz")
    fit, checks = skmap.DualAscentMAP.fit, itertools.count()

    def interrupted_fit(solver, model):
        asks_to_stop = solver.callback

        def press_ctrl_c(progress):
            if next(checks) == 0:
                _thread.interrupt_main()
            while not (asks_to_stop and asks_to_stop(progress)):
                time.sleep(0.01)
            return True

        return fit(solver.set_params(callback=press_ctrl_c), model)

    monkeypatch.setattr(skmap.DualAscentMAP, "fit", interrupted_fit)
    status, lines, errors = run(*SOLVE, "x.npz", "y.npz", "z.npz", "-j", jobs, "-o", "{name}.json")
    assert (status, errors) == (130, ["skmap: interrupted"])
    assert 1 <= len(lines) == len(list(tmp_path.glob("*.json"))) <= most_results
    for line in lines:
        record = json.loads((tmp_path / f"{line[0]}.json").read_text())
        assert line.endswith("status stopped")
        assert record["energy"] == frustrated.energy(record["labels"])


def test_ctrl_c_while_a_worker_starts_still_waits_for_its_result(run, monkeypatch, tmp_path):
    start, fit, is_fitting = threading.Thread.start, skmap.DualAscentMAP.fit, threading.Event()

    def slow_fit(solver, model):
        is_fitting.set()
        while not solver.callback(None):
            time.sleep(0.01)
        time.sleep(0.1)
        return fit(solver, model)

    def interrupted_start(thread):
        monkeypatch.setattr(threading.Thread, "start", start)
        start(thread)
        assert is_fitting.wait(60)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(skmap.DualAscentMAP, "fit", slow_fit)
    monkeypatch.setattr(threading.Thread, "start", interrupted_start)
    status, _, errors = run(*SOLVE, "a.uai", "b.uai", "-j", "2", "-o", "{name}.json")
    assert (status, errors) == (130, ["skmap: interrupted"])
    record = json.loads((tmp_path / "a.json").read_text())
    assert record["energy"] == pytest.approx(SAMPLES["uai"].energy(record["labels"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("solve a.uai --max-time soon", "invalid float"),
        ("solve a.uai -s best", "no solver 'best'; choose from"),
        ("solve a.uai b.uai -p colour=red", "colour"),
        ("solve a.uai b.uai -t -1", "max_time"),
        ("solve a.uai b.uai -o out.json", "put {name} in --output"),
        ("solve a.uai -o a.uai", "would overwrite the model"),
        ("solve a.uai -o new/../a.uai", "would overwrite the model"),
        ("solve a.uai b.uai -o {name}/../out.json", "would both go to"),
        ("solve a.uai -o b.uai/out.json", "b.uai is not a folder"),
        ("solve a.uai -o results/", "name a file in it"),
        ("convert a.csv a.csv --columns 1 0 2", "would overwrite the model"),
        ("convert a.uai b.uai -e b.uai", "would overwrite the evidence"),
        ("demo -o -", "name a file"),
        ("solve a.uai --limit max_variables=2", "a.uai, line 2: the number of variables is 3"),
        ("solve a.uai -e missing.evid", "missing.evid: No such file"),
        ("info a.uai --limit size=2", "no limit 'size'"),
        ("convert a.dd out.uai", "cannot hold"),
        ("convert cut.uai out.npz", "cut.uai, line 7"),
        ("demo -o picture.bmp7", "picture.bmp7"),
    ],
)
def test_a_mistake_gives_one_line_and_a_failing_status(run, arguments, message):
    status, output, (error,) = run(*arguments.split())
    assert status in (1, 2)
    assert (output, message in error) == ([], True)


def test_info(run):
    assert run("info", "a.uai", "a.csv") == (
        0,
        [
            "a.uai: uai, 3 variables, 2 to 3 labels, 1 edge, 1 higher-order factor",
            "a.csv: csv, 4 nodes, 3 edges",
        ],
        [],
    )


def test_convert(run, monkeypatch):
    assert run("convert", "a.uai", "energies.uai.xz", "--to-values", "energy")[0] == 0
    assert (
        run("convert", "energies.uai.xz", "a.npz", "--values", "energy", "--table-order", "standard")[0] == 0
    )
    assert run("convert", "a.npz", "a.npz")[0] == 0
    assert_is_sample(skmap.read_model("a.npz"), "uai")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"x;y;z\n2,5;0;1\n")))
    assert run("convert", "-", "-", "--to", "multicut", "--columns", "y", "2", "x")[1] == [
        "MULTICUT",
        "0 1 2.5",
    ]


def test_the_demo_saves_a_picture(run, tmp_path):
    image = pytest.importorskip("matplotlib.image")
    status, lines, _ = run("demo")
    assert (status, lines[-1]) == (0, "Saved skmap-demo.png")
    assert image.imread(tmp_path / "skmap-demo.png").std() > 0.1


def test_help_needs_no_heavy_import():
    command = [sys.executable, "-X", "importtime", "-m", "skmap", "solve", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "dual-ascent" in finished.stdout
    assert "numpy" not in finished.stderr


def test_compile_runs_the_warm_up_and_names_the_cache(run, monkeypatch):
    done = []
    monkeypatch.setattr(jobs, "JOBS", {"files": jobs.JOBS["files"], "last": lambda: done.append(True)})
    status, (line,), errors = run("compile", "--jobs", "1")
    assert (status, errors, done) == (0, [], [True])
    folder = re.fullmatch(r"All kernels are cached under (.+) \(\d+ s\)\.", line)[1]
    assert any(Path(folder).rglob("tokens._parse*.nbc"))


def test_compile_refuses_to_work_for_nothing(run, monkeypatch):
    monkeypatch.setattr(compilation, "cache_folder", lambda: None)
    status, output, (error,) = run("compile")
    assert (status, output) == (1, [])
    assert "NUMBA_CACHE_DIR" in error


def test_the_warm_up_has_every_solver():
    assert {type(solver).__name__ for solver in jobs._ALL} == set(solver_names().values())
