"""OpenGM's HDF5 format. Its factors are taken as costs that add up."""

import io
import math
from typing import Any, NamedTuple

import numpy as np

from skmap import problems
from skmap.graphical_model import GraphicalModel
from skmap.io import opengm_functions as types
from skmap.io.limits import Limits
from skmap.io.opengm_functions import Formula, Function, parse_functions
from skmap.io.opengm_writing import VERSION, encode, import_h5py
from skmap.io.source import Source
from skmap.io.tables import groups_of, repeated_in_scope
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.model.blocks import table_factors
from skmap.model.families import TruncatedLinear, TruncatedQuadratic
from skmap.model.validation import as_floats, as_integers, check_costs

__all__ = ["encode", "read"]

# Potts' "equal" cost moves to the model's constant, unless it would drown the "unequal" one.
_LARGEST_OFFSET = 1e3


class _Factors(NamedTuple):
    function: np.ndarray
    arity: np.ndarray
    variables: np.ndarray

    def scopes(self, chosen: np.ndarray) -> np.ndarray:
        return self.variables[concatenated_ranges(starts_of(self.arity)[:-1][chosen], self.arity[chosen])]


def read(source: Source, group: str | None = None) -> GraphicalModel:
    with source.blamed():
        try:
            with import_h5py().File(io.BytesIO(source.data), "r") as file:
                data = _Datasets(_find_group(file, group), source.limits)
                n_labels, functions, factors = _read_parts(data, source.limits)
        except (OSError, KeyError, RuntimeError, TypeError, OverflowError) as error:
            raise ValueError(f"the HDF5 data are damaged or cut short ({error})") from None
        formulas = [function.formula() for function in functions]
        if _is_multicut(n_labels, functions, factors):
            return _multicut(len(n_labels), formulas, factors)
        source.limits._check_labels(n_labels)
        return _model(n_labels, functions, formulas, factors, source.limits)


def _member(group: Any, path: str) -> Any:
    """What ``path`` names, or None. Links are not followed, as they may lead to other files."""
    h5py = import_h5py()
    for name in filter(None, path.split("/")):
        if not isinstance(group, h5py.Group) or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return None
        group = group[name]
    return group


def _find_group(file: Any, name: str | None) -> Any:
    models = [key for key in ([name] if name else file) if _member(file, f"{key}/header") is not None]
    if len(models) == 1:
        return _member(file, models[0])
    cause = f"there is no OpenGM model in {name!r}" if name else f"the file holds {len(models)} OpenGM models"
    raise ValueError(f"{cause}; set group to the right one of {list(file)}")


class _Datasets:
    """The arrays of one group, each checked before it is read."""

    def __init__(self, group: Any, limits: Limits) -> None:
        self._group, self._limits, self._n_bytes = group, limits, 0

    def numbers(self, path: str) -> np.ndarray:
        dataset = _member(self._group, path)
        if (
            not isinstance(dataset, import_h5py().Dataset)
            or dataset.ndim != 1
            or dataset.dtype.kind not in "iuf"
        ):
            raise ValueError(f"{path!r} is missing, or is not a flat array of numbers")
        self._n_bytes += 8 * dataset.size
        self._limits._check("max_bytes", self._n_bytes, "the size of the arrays")
        if dataset.external or dataset.is_virtual or (dataset.size and not dataset.id.get_storage_size()):
            raise ValueError(f"the content of {path!r} is not in this file")
        return dataset[()]

    def counts(self, path: str) -> np.ndarray:
        counts = as_integers(self.numbers(path), path)
        if (counts < 0).any():
            raise ValueError(f"{path!r} holds a negative number")
        return counts


def _read_parts(data: _Datasets, limits: Limits) -> tuple[np.ndarray, list[Function], _Factors]:
    header = data.counts("header").tolist()
    if len(header) < 5 or len(header) - 2 * header[4] not in (5, 6) or tuple(header[:2]) != VERSION:
        raise ValueError(f"the header {header[:5]} is not that of an OpenGM file of version 2.0")
    n_variables, n_factors, n_types = header[2:5]
    type_ids, counts = header[5 : 5 + 2 * n_types : 2], header[6 : 6 + 2 * n_types : 2]
    limits._check("max_variables", n_variables, "the number of variables")
    limits._check("max_factors", max(n_factors, sum(counts)), "the number of factors or functions")
    n_labels = data.counts("numbers-of-states")
    if len(n_labels) != n_variables:
        raise ValueError(f"{n_variables} variables are declared, but {len(n_labels)} have a label count")
    functions: list[Function] = []
    for type_id, count in zip(type_ids, counts, strict=True):
        if count:
            indices = data.counts(f"function-id-{type_id}/indices").tolist()
            values = as_floats(data.numbers(f"function-id-{type_id}/values"), "values")
            functions += parse_functions(type_id, count, indices, values, limits)
    records = data.counts("factors") if n_factors else np.empty(0, np.int64)
    factors = _parse_factors(records, n_factors, np.array(counts, np.int64))
    _check_scopes(n_labels, functions, factors)
    return n_labels, functions, factors


def _parse_factors(records: np.ndarray, n_factors: int, counts: np.ndarray) -> _Factors:
    found, at = [], 0
    while at + 2 < len(records):
        found.append(at)
        at += 3 + records.item(at + 2)
    if (len(found), at) != (n_factors, len(records)):
        raise ValueError(f"'factors' does not hold the {n_factors} factors that are declared")
    heads = np.array(found, np.int64)
    number, position, arity = records[heads], records[heads + 1], records[heads + 2]
    if (unknown := number >= np.append(counts, 0)[np.minimum(position, len(counts))]).any():
        raise ValueError(f"factor {np.argmax(unknown)} names a function that the file does not hold")
    return _Factors(
        starts_of(counts)[position] + number, arity, records[concatenated_ranges(heads + 3, arity)]
    )


def _check_scopes(n_labels: np.ndarray, functions: list[Function], factors: _Factors) -> None:
    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            factor = np.searchsorted(starts_of(factors.arity), np.argmax(wrong), "right") - 1
            raise ValueError(f"factor {factor} {cause}")

    arity = np.array([len(function.shape) for function in functions], np.int64)
    if (wrong := arity[factors.function] != factors.arity).any():
        raise ValueError(f"factor {np.argmax(wrong)} and its function differ in their number of variables")
    refuse(factors.variables >= len(n_labels), "names a variable that does not exist")
    refuse(repeated_in_scope(factors.arity, factors.variables), "names a variable twice")
    sides = np.array([side for function in functions for side in function.shape], np.int64)
    wanted = sides[concatenated_ranges(starts_of(arity)[factors.function], factors.arity)]
    refuse(n_labels[factors.variables] != wanted, "has a function whose shape does not fit its variables")


def _is_multicut(n_labels: np.ndarray, functions: list[Function], factors: _Factors) -> bool:
    """Whether only finite Potts costs tell labels apart, and there are enough for any partition."""
    return (
        len(factors.arity) > 0
        and int(n_labels.min(initial=len(n_labels))) >= len(n_labels)
        and all(f.type_id == types.POTTS and f.values.max() < np.inf for f in functions)
    )


def _multicut(n_nodes: int, formulas: list[Any], factors: _Factors) -> GraphicalModel:
    _, _, weight, offset = np.array(formulas)[factors.function].T
    model = problems.multicut_model(factors.variables.reshape(-1, 2), weight, n_nodes)
    model.add_constant(offset.sum())
    return model


def _is_fast(function: Function, formula: Formula | None) -> bool:
    """Whether the model keeps this function as a formula, without a table."""
    return (
        formula is not None
        and function.shape[0] == function.shape[1]
        and formula.truncation > 0
        and 0 <= formula.weight < math.inf
        and abs(formula.offset) <= _LARGEST_OFFSET * (abs(function.values[-1]) or formula.weight)
    )


def _model(
    n_labels: np.ndarray, functions: list[Function], formulas: list[Any], factors: _Factors, limits: Limits
) -> GraphicalModel:
    fast = np.array(list(map(_is_fast, functions, formulas)), bool)[factors.function]
    used, form = np.unique(factors.function[~fast], return_inverse=True)
    tabled = [functions[index] for index in used.tolist()]
    arity, sizes = factors.arity[~fast], [math.prod(function.shape) for function in tabled]
    limits._check("max_table_size", max(sizes, default=0), "the size of the largest table")
    size = np.array(sizes, np.int64)
    limits._check("max_entries", size.sum() + size[form[arity < 2]].sum(), "the size of all tables")
    tables = np.concatenate([np.empty(0), *(function.table() for function in tabled)])
    check_costs(tables, lambda _: "the cost of a function")

    def entries(forms: np.ndarray) -> np.ndarray:
        return tables[concatenated_ranges(starts_of(size)[forms], size[forms])]

    model, small = GraphicalModel(n_labels), arity < 2
    model._add_tables(
        arity[small], factors.scopes(factors.arity < 2), size[form[small]], entries(form[small])
    )
    shared, rank = np.unique(form[~small], return_inverse=True)
    scopes = factors.scopes(~fast & (factors.arity >= 2))
    model._add(factors=[table_factors(arity[~small], scopes, size[shared], entries(shared), rank)])
    used, rank = np.unique(factors.function[fast], return_inverse=True)
    parameters = np.array([formulas[index] for index in used.tolist()]).reshape(-1, 4)[rank]
    _add_formulas(model, factors.scopes(fast).reshape(-1, 2), *parameters.T)
    return model


def _add_formulas(model: GraphicalModel, edges: np.ndarray, *parameters: np.ndarray) -> None:
    exponent, truncation, weight, offset = parameters
    for group in groups_of(np.where(exponent == 2, -truncation, truncation)):
        family = TruncatedQuadratic if exponent[group[0]] == 2 else TruncatedLinear
        model.add_pairwise(edges[group], family(float(truncation[group[0]])), weight[group])
    model.add_constant(offset.sum())
