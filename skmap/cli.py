"""The command line. Heavy imports wait until a command needs them, so that ``--help`` is instant."""

import argparse
import ast
import json
import math
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

import skmap

_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130
_USER_ERRORS = (ValueError, OSError, ImportError, MemoryError, ArithmeticError)
_FORMATS = "uai, tomography, dd, qaplib, multicut, csv, opengm or npz"
_VALUES = ("probability", "log", "energy")
_SOLVER_OPTIONS = ("max_time", "max_iter", "tol", "n_threads", "random_state")
_POLL_SECONDS = 0.1


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _complain(f"warning: {message}")
            return int(arguments.run(arguments))
    except KeyboardInterrupt:
        _complain("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # the reader has seen enough; keep Python from flushing into the pipe again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except _USER_ERRORS as error:
        _report(error)
        return _FAILED


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_MISUSED, f"{self.prog}: {message} (see --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="skmap", description=skmap.__doc__)
    parser.add_argument("--version", action="version", version=f"skmap {skmap.__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[argparse.Namespace], int]) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        subparser.set_defaults(run=run)
        return subparser

    solve = command("solve", _solve)
    info = command("info", _info)
    convert = command("convert", _convert)
    for subparser in (solve, info):
        subparser.add_argument("files", nargs="+", metavar="FILE", help="a model; - is standard input")
    _add_solve_options(solve.add_argument)
    convert.add_argument("source", metavar="SOURCE", help="the model to read; - is standard input")
    convert.add_argument("target", metavar="TARGET", help="the file to write; its extension gives the format")
    convert.add_argument("--to", metavar="FORMAT", help="the format to write, whatever the extension")
    convert.add_argument("--to-values", choices=_VALUES, help="what the tables of a UAI target are to hold")
    for subparser in (solve, info, convert):
        _add_reading_options(subparser.add_argument_group("reading").add_argument)
    command("demo", _demo).add_argument(
        "-o", "--output", default="skmap-demo.png", metavar="PATH", help="the picture (default: %(default)s)"
    )
    return parser


def _add_solve_options(add: Callable[..., Any]) -> None:
    add("-s", "--solver", default="auto", metavar="NAME", help=f"{', '.join(_solvers())} (default: auto)")
    add("-t", "--max-time", "--time-limit", type=float, metavar="SECONDS", help="for each file")
    add("--max-iter", type=int, metavar="N", help="the most iterations")
    add("--tol", type=float, help="stop at this relative gap")
    add("-p", "--param", **_SETTINGS, help="any other parameter of the solver")
    add("-j", "--jobs", type=int, default=1, metavar="N", help="files solved at once; -1 is one per core")
    add("--threads", dest="n_threads", type=int, metavar="N", help="for each file (default: the free cores)")
    add("--seed", dest="random_state", type=int, default=0, metavar="N", help="(default: 0)")
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="write the result: as JSON to a .json, with its dual to a .npz, otherwise as a UAI result; "
        "{name} stands for the model's file name without extensions",
    )
    add("--json", action="store_true", help="print a line of JSON for each file, with the labeling")
    add("-v", "--verbose", action="count", default=0, help="show progress")


def _add_reading_options(add: Callable[..., Any]) -> None:
    add("-f", "--format", help=f"{_FORMATS} (default: found from the content)")
    add("--values", choices=_VALUES, help="what UAI tables hold (default: log for .LG, else probability)")
    add("-e", "--evidence", metavar="PATH", help="a UAI evidence file; {name} is as in --output")
    add("--pair", type=int, nargs=2, metavar=("G", "H"), help="the graphs to match in a multi-graph .dd")
    add("--columns", nargs=3, metavar=("U", "V", "COST"), help="of a CSV file, by name or counted from 0")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark of a CSV file")
    add("--group", help="the HDF5 group of an OpenGM model")
    add("--limit", **_SETTINGS, help="change a limit on files, such as max_bytes=1e10")


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, got {text!r}")
    try:
        return name, float(value) if value == "inf" else ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


_SETTINGS: dict[str, Any] = {"type": _setting, "action": "append", "default": [], "metavar": "NAME=VALUE"}


def _solvers() -> dict[str, str]:
    """Maps a name such as ``dual-ascent`` to that of its estimator."""
    stems = [name.removesuffix("MAP") for name in skmap.__all__ if name.endswith("MAP")]
    return {re.sub("(?<=[a-z])(?=[A-Z])", "-", stem).lower(): f"{stem}MAP" for stem in stems}


def _complain(message: str) -> None:
    print("skmap:", *message.split("\n"), file=sys.stderr, flush=True)


def _report(error: BaseException, file: str | None = None) -> None:
    message = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    _complain(message if file in (None, "-") or message.startswith(str(file)) else f"{file}: {message}")


def _for_file(pattern: str, file: str) -> str:
    from skmap.io.source import without_compression

    return pattern.replace("{name}", Path(without_compression(file)).stem)


def _reader(arguments: argparse.Namespace) -> Callable[[str], tuple[Any, str]]:
    """A function from a file to its model and its format."""
    from skmap.io.limits import Limits
    from skmap.io.models import read_with_format

    known = [field.name for field in fields(Limits)]
    if unknown := dict(arguments.limit).keys() - known:
        raise ValueError(f"there is no limit {min(unknown)!r}; the limits are {', '.join(known)}")
    options = {name: getattr(arguments, name) for name in ("format", "values", "pair", "decimal", "group")}
    options["limits"] = Limits(**dict(arguments.limit))
    options["columns"] = arguments.columns and [int(c) if c.isdecimal() else c for c in arguments.columns]

    def read(file: str) -> tuple[Any, str]:
        evidence = arguments.evidence and _for_file(arguments.evidence, file)
        return read_with_format(sys.stdin.buffer if file == "-" else file, evidence=evidence, **options)

    return read


def _attempt(action: Callable[[str], None], file: str) -> bool:
    """Whether it went well. A bad file is reported, and does not keep the others from their turn."""
    try:
        action(file)
    except BrokenPipeError:
        raise
    except _USER_ERRORS as error:
        _report(error, file)
        return False
    return True


def _status(successes: list[bool]) -> int:
    return 0 if all(successes) else _FAILED


def _info(arguments: argparse.Namespace) -> int:
    """Say what files hold."""
    read = _reader(arguments)

    def describe(file: str) -> None:
        model, format = read(file)
        print(f"{file}: {format}, {repr(model).strip('<>').partition(': ')[2]}", flush=True)

    return _status([_attempt(describe, file) for file in arguments.files])


def _convert(arguments: argparse.Namespace) -> int:
    """Write a model in another format."""
    model, _ = _reader(arguments)(arguments.source)
    target = sys.stdout.buffer if arguments.target == "-" else arguments.target
    skmap.write_model(model, target, arguments.to, values=arguments.to_values)
    return 0


def _demo(arguments: argparse.Namespace) -> int:
    """Segment a photograph, and save a picture of the result."""
    try:
        from skmap.demo import run
    except ModuleNotFoundError as error:
        raise ImportError(f"the demo needs {error.name}: install skmap with the extra 'plot'") from error
    _check_folder(arguments.output)
    print(_summary(run(arguments.output).results_[0]))
    print(f"Saved {arguments.output}")
    return 0


def _solve(arguments: argparse.Namespace) -> int:
    """Find a labeling and a lower bound for each file."""
    from sklearn.exceptions import ConvergenceWarning

    from skmap.solvers.ctrl_c import DeferredCtrlC

    _check_outputs(arguments.output, arguments.files)
    n_jobs = _count_jobs(arguments)
    read, make_solver = _reader(arguments), _solver_maker(arguments, n_jobs)
    stop = threading.Event()
    warnings.simplefilter("ignore", ConvergenceWarning)  # each file's own line says the same

    def solve(file: str) -> None:
        model, _ = read(file)
        solver = make_solver()
        if n_jobs > 1:  # Ctrl-C reaches only the main thread
            solver.set_params(callback=lambda _: stop.is_set())
        try:
            solver.fit(model)
        except KeyboardInterrupt:
            if hasattr(solver, "results_"):
                _deliver(arguments, file, solver.results_[0])
            raise
        _deliver(arguments, file, solver.results_[0])

    if n_jobs == 1:
        return _status([_attempt(solve, file) for file in arguments.files])
    with ThreadPoolExecutor(n_jobs) as pool:
        try:
            with DeferredCtrlC():  # the pool would not wait for a thread whose start was interrupted
                jobs = [pool.submit(_attempt, solve, file) for file in arguments.files]
            while wait(jobs, _POLL_SECONDS).not_done:  # an endless wait would block Ctrl-C on Windows
                pass
            return _status([job.result() for job in jobs])
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # first, or a stopped fit makes room for another
            stop.set()


def _count_jobs(arguments: argparse.Namespace) -> int:
    from joblib import effective_n_jobs

    return min(effective_n_jobs(arguments.jobs), len(arguments.files))


def _solver_maker(arguments: argparse.Namespace, n_jobs: int) -> Callable[[], Any]:
    from joblib import cpu_count

    from skmap.solvers.parameters import COMMON, check_parameters

    solvers = _solvers()
    name = solvers.get(arguments.solver.lower().replace("_", "-"), arguments.solver)
    if name not in solvers.values():
        raise ValueError(f"there is no solver {arguments.solver!r}; choose from {', '.join(solvers)}")
    parameters = {
        "verbose": arguments.verbose,
        "n_threads": max(cpu_count() // n_jobs, 1) if n_jobs > 1 else None,
    }
    parameters |= {key: value for key in _SOLVER_OPTIONS if (value := getattr(arguments, key)) is not None}
    parameters |= dict(arguments.param)

    def make_solver() -> Any:
        return getattr(skmap, name)().set_params(**parameters)

    solver = make_solver()
    check_parameters(solver, COMMON | solver._allowed)  # once, and before any file is read
    return make_solver


def _check_outputs(pattern: str | None, files: list[str]) -> None:
    """Find out before solving whether a result would be lost."""
    if pattern is None:
        return
    inputs, owners = set(map(os.path.realpath, files)), dict[str, str]()
    for file in files:
        _check_folder(output := _for_file(pattern, file))
        if os.path.realpath(output) in inputs:
            raise ValueError(f"the result of {file} would overwrite the model {output}")
        if owners.setdefault(output, file) != file:
            hint = "" if "{name}" in pattern else "; put {name} in --output"
            raise ValueError(f"the results of {owners[output]} and {file} would both go to {output}{hint}")


def _check_folder(output: str) -> None:
    if Path(output).expanduser().is_dir():
        raise ValueError(f"{output} is a folder; name a file in it")
    if not Path(output).expanduser().parent.is_dir():
        raise ValueError(f"the folder of {output} does not exist")


def _deliver(arguments: argparse.Namespace, file: str, result: Any) -> None:
    from skmap.io.results import as_record, result_format, write_result

    line = json.dumps({"file": file} | as_record(result)) if arguments.json else f"{file}: {_summary(result)}"
    try:
        print(f"{line}\n", end="", flush=True)  # one write, so that the lines of two jobs cannot mix
    finally:
        if arguments.output:
            write_result(result, _for_file(arguments.output, file), result_format(arguments.output) or "uai")


def _summary(result: Any) -> str:
    numbers = f"energy {result.primal:.12g}, bound {result.lower_bound:.12g}, gap {result.gap:.3g}"
    is_open = result.primal == math.inf and result.status != "infeasible"
    return f"{numbers}, status {result.status}" + (" (no feasible labeling was found)" if is_open else "")
