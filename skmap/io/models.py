"""Reads and writes models in any format."""

from collections.abc import Mapping, Sequence
from typing import Any

from skmap.graphical_model import GraphicalModel
from skmap.io import evidence as evidence_files
from skmap.io.formats import FORMATS, format_by_content, format_by_name, handler
from skmap.io.limits import Limits
from skmap.io.output import save, separator_for
from skmap.io.source import File, load, name_of, suffix_of


def read_model(
    path: File,
    format: str | None = None,
    values: str | None = None,
    evidence: File | Mapping[Any, int] | None = None,
    *,
    pair: tuple[int, int] | None = None,
    columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
    group: str | None = None,
    table_order: str | None = None,
    limits: Limits | None = None,
) -> GraphicalModel:
    """Read a model from a file.

    Parameters
    ----------
    path : path or open file
        It may be compressed with gzip, bzip2, xz or zip.
    format : {"uai", "tomography", "dd", "qaplib", "multicut", "csv", "mtx", "opengm", "npz"}, optional
        By default it is found from the content.
    values : {"probability", "log", "energy"}, optional
        What the tables of a UAI file hold; the file itself does not say. The default is ``"log"``
        for a name that ends in ``.LG``, and otherwise ``"probability"``.
    evidence : path, open file or dict, optional
        A UAI evidence file, or a dict from variables to labels. The model is conditioned on it.
    pair : (int, int), optional
        The two graphs to match, out of a ``.dd`` file with more.
    columns : sequence of three str or int, optional
        The columns of an edge list that hold the two nodes and the cost, by name or counted from 0.
        The attributes in a networkx edge list are columns too.
    decimal : {".", ","}, optional
        The decimal mark of a CSV file. Needed only where a number such as ``1,234`` leaves doubt.
    group : str, optional
        The HDF5 group of an OpenGM model. Needed only if the file holds several.
    table_order : {"standard", "pgmpy", "pyagrum"}, optional
        The program that wrote the tables of a UAI ``BAYES`` file. By default they are taken as standard,
        and refused if their sums show pgmpy's order. Nothing in a file shows pyAgrum's.
    limits : skmap.io.Limits, optional
        The sizes above which a file is refused.

    Returns
    -------
    GraphicalModel
        For a matching or a multicut, its labelings are in the problem's own terms.

    Raises
    ------
    ValueError
        If the file is malformed, cut short, ambiguous or over a limit. The message names the file,
        the line and the cause.
    """
    options = {"values": values, "pair": pair, "columns": columns, "decimal": decimal, "group": group}
    model, _ = read_with_format(path, format, evidence, limits, table_order=table_order, **options)
    return model


def read_with_format(
    path: File,
    format: str | None = None,
    evidence: File | Mapping[Any, int] | None = None,
    limits: Limits | None = None,
    **options: Any,
) -> tuple[GraphicalModel, str]:
    source = load(path, limits)
    format = format_by_content(source) if format is None else format
    options = _given(options, format, source.name)
    with source.blamed():
        read = handler(format, "read", options)
    model = read(source, **options)
    if isinstance(evidence, Mapping):
        model = model.condition(evidence)
    elif evidence is not None:
        model = evidence_files.apply(model, load(evidence, limits))
    return model, format


def write_model(
    model: GraphicalModel, path: File, format: str | None = None, *, values: str | None = None
) -> None:
    """Write a model to a file. If that fails, an older file of the same name stays as it was.

    Parameters
    ----------
    model : GraphicalModel
        The model to write.
    path : path or open file
        A name that ends in ``.gz``, ``.bz2``, ``.xz`` or ``.zip`` gets compressed. Missing folders are
        made, and ``"-"`` is standard output.
    format : {"uai", "tomography", "dd", "qaplib", "multicut", "csv", "mtx", "opengm", "npz"}, optional
        By default it follows from the extension. ``"npz"`` holds every model without oracle factors.
    values : {"probability", "log", "energy"}, optional
        What the tables of a UAI file are to hold, with the default of `read_model`. Probabilities
        can move a cost below 1 by a rounding error; all else is written exactly.

    Raises
    ------
    ValueError
        If the format cannot hold the model.
    PermissionError
        If the file is read-only.
    """
    if not isinstance(model, GraphicalModel):
        raise ValueError(f"write_model takes a GraphicalModel and then a path, got {type(model).__name__}")
    name = name_of(path)
    if format is None and (format := format_by_name(name)) is None:
        known = ", ".join(suffix for entry in FORMATS.values() for suffix in entry.suffixes)
        raise ValueError(f"{name}: give a format, or a name that ends in one of {known}")
    options = _given({"values": values}, format, name)
    if format == "csv":
        options["separator"] = separator_for(name)
    save(path, handler(format, "encode", options)(model, **options))


def _given(options: dict[str, Any], format: str, name: str) -> dict[str, Any]:
    defaults = {"values": "log"} if format == "uai" and suffix_of(name) == ".lg" else {}
    return defaults | {option: value for option, value in options.items() if value is not None}
