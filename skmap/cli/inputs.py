"""Reads the files that a command names."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

_READING_OPTIONS = ("format", "values", "table_order", "pair", "decimal", "group")


def for_file(pattern: str, file: str) -> str:
    from skmap.io.source import without_compression

    return pattern.replace("{name}", Path(without_compression(file)).stem)


def reader(arguments: argparse.Namespace) -> Callable[[str], tuple[Any, str]]:
    """A function from a file to its model and its format."""
    from skmap.io.limits import Limits
    from skmap.io.models import read_with_format

    known = [field.name for field in fields(Limits)]
    if unknown := dict(arguments.limit).keys() - known:
        raise ValueError(f"there is no limit {min(unknown)!r}; the limits are {', '.join(known)}")
    options = {name: getattr(arguments, name) for name in _READING_OPTIONS}
    options["limits"] = Limits(**dict(arguments.limit))
    options["columns"] = arguments.columns and [int(c) if c.isdecimal() else c for c in arguments.columns]

    def read(file: str) -> tuple[Any, str]:
        evidence = arguments.evidence and for_file(arguments.evidence, file)
        return read_with_format(sys.stdin.buffer if file == "-" else file, evidence=evidence, **options)

    return read
