"""Prints and writes results, and finds out beforehand whether that would destroy anything."""

import argparse
import json
import os
import stat
import sys
import threading
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from skmap.cli.inputs import for_file
from skmap.cli.summary import solving_time, summary, whole_bound

_DELIVERING = threading.Lock()  # jobs may share a stream


def check_results(arguments: argparse.Namespace) -> None:
    from skmap.io.destination import check_writable, is_stream

    if (pattern := arguments.output) is None:
        return
    inputs = _evidence_files(arguments, arguments.files) | _model_files(arguments.files)
    owners: dict[Hashable, str] = {}
    for file in arguments.files:
        if (output := for_file(pattern, file)) == "-":
            continue
        if (identity := _identity(output)) in inputs:
            raise ValueError(f"the result of {file} would overwrite {inputs[identity]}")
        check_writable(output)
        if not is_stream(output) and owners.setdefault(identity, file) != file:
            hint = "" if "{name}" in pattern else "; put {name} in --output"
            raise ValueError(f"the results of {owners[identity]} and {file} would both go to {output}{hint}")


def check_conversion(arguments: argparse.Namespace) -> None:
    """A model may be converted in place, unless only a part of its file would be left."""
    from skmap.io.destination import check_writable

    if arguments.target == "-":
        return
    inputs = _evidence_files(arguments, [arguments.source])
    if arguments.evidence or arguments.pair or arguments.group or arguments.columns:
        inputs |= _model_files([arguments.source])
    if (identity := _identity(arguments.target)) in inputs:
        raise ValueError(f"{arguments.target} would overwrite {inputs[identity]}")
    check_writable(arguments.target)


def _model_files(files: list[str]) -> dict[Hashable, str]:
    found = {_identity(file): f"the model {file}" for file in files if file != "-"}
    if "-" in files:
        with suppress(OSError, ValueError):  # it may have no descriptor
            found[_identity(sys.stdin.fileno())] = "the model on standard input"
    return found


def _evidence_files(arguments: argparse.Namespace, files: list[str]) -> dict[Hashable, str]:
    names = [for_file(arguments.evidence, file) for file in files] if arguments.evidence else []
    return {_identity(name): f"the evidence {name}" for name in names}


def _identity(file: str | int) -> Hashable:
    """Equal for all names and links of one file. A terminal or a pipe holds nothing to lose."""
    file = os.path.expanduser(file) if isinstance(file, str) else file
    for spelling in (file, os.path.realpath(file)) if isinstance(file, str) else (file,):
        with suppress(OSError):  # "new/../model.uai" is found only by its real path
            status = os.stat(spelling)
            return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else object()
    return os.path.normcase(spelling) if isinstance(spelling, str) else object()


def deliver(arguments: argparse.Namespace, file: str, model: Any, result: Any, total_time: float) -> None:
    from skmap.io.results import as_record, result_format, write_result

    shown = replace(result, lower_bound=whole_bound(model, result))
    # Standard output takes one kind of thing, and a line of JSON is a result already.
    output = None if arguments.json and arguments.output == "-" else arguments.output
    stream = sys.stderr if output == "-" else sys.stdout
    if arguments.json:
        times = {"time": solving_time(result), "total_time": total_time}
        text = json.dumps({"file": file} | times | as_record(shown))
    else:
        text = f"{file}: {summary(shown, total_time, for_script=not stream.isatty())}"
    with _DELIVERING:
        try:
            print(text, file=stream, flush=True)
        finally:
            if output:
                format = result_format(output) or "uai"
                # The bound in a .npz stays that of its dual, which `verify` computes again.
                write_result(result if format == "npz" else shown, for_file(output, file), format)
