"""OpenGM's HDF5 format. Its factors are taken as costs that add up."""

import io
import math
from typing import Any, NamedTuple

import numpy as np

from skmap import problems
from skmap.graphical_model import GraphicalModel
from skmap.io import opengm_functions as types
from skmap.io.hdf5 import Datasets, import_h5py, member
from skmap.io.limits import Limits
from skmap.io.opengm_functions import Formula, Function, parse_functions
from skmap.io.opengm_writing import VERSION, encode
from skmap.io.source import Source
from skmap.io.tables import repeated_in_scope
from skmap.kernels.arrays import concatenated_ranges, starts_of
from skmap.kernels.graph import LINEAR, QUADRATIC
from skmap.model.blocks import Factors, table_factors
from skmap.model.validation import as_floats, check_costs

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
                data = Datasets(_find_group(file, group), source.limits)
                n_labels, functions, factors = _read_parts(data, source.limits)
        except (OSError, KeyError, RuntimeError, TypeError, OverflowError) as error:
            raise ValueError(f"the HDF5 data are damaged or cut short ({error})") from None
        formulas = [function.formula() for function in functions]
        if _is_multicut(n_labels, functions, factors):
            return _multicut(len(n_labels), functions, formulas, factors)
        source.limits._check_labels(n_labels)
        return _model(n_labels, functions, formulas, factors, source.limits)


def _find_group(file: Any, name: str | None) -> Any:
    models = [key for key in ([name] if name else file) if member(file, f"{key}/header") is not None]
    if len(models) == 1:
        return member(file, models[0])
    cause = f"there is no OpenGM model in {name!r}" if name else f"the file holds {len(models)} OpenGM models"
    raise ValueError(f"{cause}; set group to the right one of {list(file)}")


def _read_parts(data: Datasets, limits: Limits) -> tuple[np.ndarray, list[Function], _Factors]:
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
    if int(n_labels.min(initial=len(n_labels))) < len(n_labels):
        return False
    varying = [functions[index] for index in np.unique(factors.function).tolist()]
    varying = [function for function in varying if not function.is_constant()]
    return bool(varying) and all(f.type_id == types.POTTS and f.values.max() < np.inf for f in varying)


def _multicut(
    n_nodes: int, functions: list[Function], formulas: list[Any], factors: _Factors
) -> GraphicalModel:
    is_edge = np.array([function.type_id == types.POTTS for function in functions])[factors.function]
    weight = np.array([formula.weight if formula else 0.0 for formula in formulas])[factors.function]
    model = problems.multicut_model(factors.scopes(is_edge).reshape(-1, 2), weight[is_edge], n_nodes)
    # The first value is the cost of equal labels, or the constant.
    offsets = np.array([function.values[0] if len(function.values) else 0.0 for function in functions])
    model.add_constant(offsets[factors.function].sum())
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
    """One block for all edges: a call of ``add_pairwise`` for each truncation would be slow."""
    exponent, truncation, weight, offset = parameters
    model.add_constant(offset.sum())
    edges, exponent, truncation, weight = (
        array[weight > 0] for array in (edges, exponent, truncation, weight)
    )
    farthest = np.maximum(model._n_labels[edges[:, 0]] - 1.0, 1.0) ** exponent
    # Kernels want a truncation from 1 up to the largest distance; a smaller one only scales Potts.
    cap = np.clip(truncation, 1.0, farthest)
    signed_caps, form = np.unique(np.where((exponent == 2) & (cap > 1), -cap, cap), return_inverse=True)
    block = Factors(
        arity=np.full(len(edges), 2, np.int32),
        variables=edges.astype(np.int32).ravel(),
        form=form.astype(np.int32),
        weight=weight * np.minimum(truncation, 1.0),
        kind=np.where(signed_caps < 0, QUADRATIC, LINEAR).astype(np.int8),
        truncation=np.abs(signed_caps),
        table_size=np.zeros(len(signed_caps), np.int64),
        tables=np.empty(0),
    )
    model._add(factors=[block])
