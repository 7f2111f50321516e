"""The commands' arguments and options."""

import argparse
import ast
from collections.abc import Callable
from typing import Any, NoReturn

import skmap
from skmap.cli import commands, compiling, solving
from skmap.cli.errors import MISUSED
from skmap.cli.solving import solver_names

_FORMATS = "uai, tomography, dd, qaplib, multicut, csv, mtx, opengm or npz"
_VALUES = ("probability", "log", "energy")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(MISUSED, f"{self.prog}: {message} (see --help)\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="skmap", description=skmap.__doc__)
    parser.add_argument("--version", action="version", version=f"skmap {skmap.__version__}")
    subparsers = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[argparse.Namespace], int]) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(name, help=run.__doc__, description=run.__doc__)
        subparser.set_defaults(run=run)
        return subparser

    solve = command("solve", solving.solve)
    info = command("info", commands.info)
    convert = command("convert", commands.convert)
    for subparser in (solve, info):
        subparser.add_argument("files", nargs="+", metavar="FILE", help="a model; - is standard input")
    _add_solve_options(solve.add_argument)
    convert.add_argument("source", metavar="SOURCE", help="the model to read; - is standard input")
    convert.add_argument("target", metavar="TARGET", help="the file to write; its extension gives the format")
    convert.add_argument("--to", metavar="FORMAT", help="the format to write, whatever the extension")
    convert.add_argument("--to-values", choices=_VALUES, help="what the tables of a UAI target are to hold")
    for subparser in (solve, info, convert):
        _add_reading_options(subparser.add_argument_group("reading").add_argument)
    command("compile", compiling.compile_kernels).add_argument(
        "-j", "--jobs", type=int, default=-1, metavar="N", help="processes (default: one per core)"
    )
    command("demo", commands.demo).add_argument(
        "-o", "--output", default="skmap-demo.png", metavar="PATH", help="the picture (default: %(default)s)"
    )
    return parser


def _add_solve_options(add: Callable[..., Any]) -> None:
    add("-s", "--solver", default="auto", metavar="NAME", help=f"{', '.join(solver_names())} (default: auto)")
    add(
        "-t",
        "--max-time",
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="for each file; inf goes on to the proof",
    )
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
        help="write the result: as JSON to a .json, as a table to a .csv or .tsv, with its dual to a .npz, "
        "otherwise as a UAI result; - is standard output, and "
        "{name} stands for the model's file name without extensions",
    )
    add("--json", action="store_true", help="print a line of JSON for each file, with the labeling")
    add("-v", "--verbose", action="count", default=0, help="show progress")


def _add_reading_options(add: Callable[..., Any]) -> None:
    add("-f", "--format", help=f"{_FORMATS} (default: found from the content)")
    add("--values", choices=_VALUES, help="what UAI tables hold (default: log for .LG, else probability)")
    add("--table-order", choices=("standard", "pgmpy", "pyagrum"), help="who wrote a UAI BAYES file")
    add("-e", "--evidence", metavar="PATH", help="a UAI evidence file; {name} is as in --output")
    add("--pair", type=int, nargs=2, metavar=("G", "H"), help="the graphs to match in a multi-graph .dd")
    add("--columns", nargs=3, metavar=("U", "V", "COST"), help="of an edge list, by name or counted from 0")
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
