"""Results in files: whole in ``.npz``, or their labeling as JSON, CSV or a UAI result."""

import csv
import io
import json
import math
from functools import partial
from typing import Any, get_args

import numpy as np

from skmap.io.archive import Archive, encode_archive, require
from skmap.io.limits import Limits
from skmap.io.output import save, separator_for
from skmap.io.source import File, load, name_of, suffix_of
from skmap.model.packing import Tightening
from skmap.model.result import Dual, MAPResult, Proof, Status

_ENERGIES = ("primal", "lower_bound", "relaxed_primal")
_COMMON_COLUMNS = {"iteration", "time", *_ENERGIES}
_FORMATS = {".npz": "npz", ".json": "json", ".csv": "csv", ".tsv": "csv", ".mpe": "uai", ".map": "uai"}


def write_result(result: MAPResult, path: File, format: str | None = None) -> None:
    """Write a result to a file. If that fails, an older file of the same name stays as it was.

    Parameters
    ----------
    result : MAPResult
        An entry of a fitted solver's ``results_``.
    path : path or open file
        Where to write, as in `write_model`.
    format : {"npz", "json", "csv", "uai"}, optional
        ``"npz"`` keeps everything, with the dual, for `read_result`. ``"json"`` holds the labeling,
        energy, bound, gap, status and message, with ``null`` for what is infinite. ``"csv"`` has a
        row for each label. ``"uai"`` is the labeling alone, as the UAI competitions want it. By default
        the extensions ``.npz``, ``.json``, ``.csv``, ``.tsv``, ``.mpe`` and ``.map`` decide.
    """
    if not isinstance(result, MAPResult):
        raise ValueError(f"write_result takes a MAPResult, such as results_[0]; got {type(result).__name__}")
    name = name_of(path)
    if format is None and (format := result_format(name)) is None:
        raise ValueError(f"{name}: give a format, or a name that ends in one of {', '.join(_FORMATS)}")
    as_table = partial(_as_table, separator=separator_for(name))
    encoders: dict[str, Any] = {"npz": _as_archive, "json": _as_json, "csv": as_table, "uai": _as_uai}
    if format not in encoders:
        raise ValueError(f"format must be 'npz', 'json', 'csv' or 'uai'; got {format!r}")
    save(path, encoders[format](result))


def result_format(name: str) -> str | None:
    return _FORMATS.get(suffix_of(name))


def as_record(result: MAPResult) -> dict[str, Any]:
    """The main facts in the types of JSON, which has no infinity."""
    energies = {"energy": result.primal, "lower_bound": result.lower_bound, "gap": result.gap}
    record: dict[str, Any] = {
        name: value if math.isfinite(value) else None for name, value in energies.items()
    }
    record |= {"status": result.status} | ({"message": result.message} if result.message else {})
    return record | {"n_iter": int(result.n_iter), "labels": result.labels.tolist()}


def _as_json(result: MAPResult) -> list[str]:
    return [json.dumps(as_record(result)), "\n"]


def _as_table(result: MAPResult, separator: str) -> list[str]:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(["variable", "label"])
    writer.writerows(enumerate(result.labels.ravel().tolist()))
    return [text.getvalue()]


def _as_uai(result: MAPResult) -> list[str]:
    if result.labels.dtype.kind not in "iu":
        raise ValueError("a UAI result cannot hold class names; write JSON, CSV or .npz")
    return ["MPE\n", " ".join(map(str, [result.labels.size, *result.labels.ravel().tolist()])), "\n"]


def _as_archive(result: MAPResult) -> bytes:
    names = (*_ENERGIES, "labels", "status", "n_iter", "marginals", "proof")
    arrays = {name: getattr(result, name) for name in names} | {"message": result.message or None}
    arrays |= {f"history.{name}": column for name, column in result.history.items()}
    arrays |= {"dual.multipliers": result.dual.multipliers, "dual.structure": result.dual.structure}
    if (tightening := result.dual.tightening) is not None:
        arrays["dual.tightening"] = tightening.kind
        arrays |= {f"dual.tightening.{name}": array for name, array in tightening.arrays.items()}
    return encode_archive("result", arrays)


def read_result(path: File, *, limits: Limits | None = None) -> MAPResult:
    """Read a result that `write_result` wrote as ``.npz``.

    Parameters
    ----------
    path : path or open file
        What to read.
    limits : skmap.io.Limits, optional
        The sizes above which a file is refused.

    Returns
    -------
    MAPResult
        Its form is checked. Whether its numbers are true of a model, only that model can tell.
    """
    source = load(path, limits)
    with source.blamed():
        archive = Archive(source, "result")
        energies: dict[str, Any] = {name: float(archive.floats(name, ndim=0)) for name in _ENERGIES}
        require(~np.isnan(list(energies.values())), "an energy or the bound is NaN")
        return MAPResult(
            labels=archive.array("labels").copy(),
            status=_read_choice(archive, "status", Status),
            n_iter=archive.integer("n_iter"),
            history=_read_history(archive),
            marginals=archive.floats("marginals", ndim=None) if "marginals" in archive else None,
            dual=_read_dual(archive),
            proof=_read_choice(archive, "proof", Proof),
            message=archive.text("message") if "message" in archive else "",
            **energies,
        )


def _read_choice(archive: Archive, name: str, choices: Any) -> Any:
    require(archive.text(name) in get_args(choices), f"there is no {name} {archive.text(name)!r}")
    return archive.text(name)


def _read_history(archive: Archive) -> dict[str, np.ndarray]:
    history = {name: archive.array(f"history.{name}", 1).copy() for name in archive.under("history.")}
    numeric = {name for name, column in history.items() if column.dtype.kind in "iuf"}
    require(_COMMON_COLUMNS <= numeric, "the history lacks a column")
    require(len(set(map(len, history.values()))) == 1, "the history's columns differ in length")
    return history


def _read_dual(archive: Archive) -> Dual:
    multipliers, tightening = archive.floats("dual.multipliers"), None
    require(np.isfinite(multipliers), "a multiplier is not finite")
    if "dual.tightening" in archive:
        arrays = {name: array.copy() for name, array in archive.under("dual.tightening.").items()}
        tightening = Tightening(archive.text("dual.tightening"), arrays)
    return Dual(multipliers, tightening, archive.integer("dual.structure"))
