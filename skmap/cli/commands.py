"""The short commands."""

import argparse

import skmap
from skmap.cli.errors import attempt, exit_status
from skmap.cli.inputs import reader
from skmap.cli.outputs import check_conversion
from skmap.cli.summary import summary


def info(arguments: argparse.Namespace) -> int:
    """Say what files hold."""
    read = reader(arguments)

    def describe(file: str) -> None:
        model, format = read(file)
        print(f"{file}: {format}, {repr(model).strip('<>').partition(': ')[2]}", flush=True)

    return exit_status([attempt(describe, file) for file in arguments.files])


def convert(arguments: argparse.Namespace) -> int:
    """Write a model in another format."""
    check_conversion(arguments)
    model, _ = reader(arguments)(arguments.source)
    skmap.write_model(model, arguments.target, arguments.to, values=arguments.to_values)
    return 0


def demo(arguments: argparse.Namespace) -> int:
    """Segment a photograph, and save a picture of the result."""
    try:
        from skmap.demo import run
    except ModuleNotFoundError as error:
        raise ImportError(f"the demo needs {error.name}: install skmap with the extra 'plot'") from error
    from skmap.io.destination import STANDARD_OUTPUT, check_writable

    check_writable(arguments.output)
    if arguments.output == STANDARD_OUTPUT:
        raise ValueError("the demo prints text too, so name a file for the picture")
    print(summary(run(arguments.output).results_[0]))
    print(f"Saved {arguments.output}")
    return 0
