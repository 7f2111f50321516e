"""The native format for models, which keeps shared tables, formulas and the problem's own terms."""

import inspect
import math
from typing import Any

from skmap.graphical_model import GraphicalModel
from skmap.io.archive import Archive, encode_archive, require
from skmap.io.builders import BUILDERS, parts_of
from skmap.io.dd import check_tables
from skmap.io.limits import Limits
from skmap.io.npz_blocks import add_blocks, block_arrays
from skmap.io.npz_terms import read_terms, term_arrays
from skmap.io.source import Source
from skmap.problems.grid import GridModel
from skmap.problems.named import NamedModel


def encode(model: GraphicalModel) -> bytes:
    problem, arguments, *_ = parts = parts_of(model)
    if problem is None:
        problem, arguments = _describe_variables(model)
    return encode_archive(
        "model",
        {"problem": problem, "constant": model._constant}
        | {f"problem.{name}": value for name, value in arguments.items()}
        | block_arrays(parts.unaries, parts.factors)
        | term_arrays(parts.terms),
        version=max((term.format_version for term in parts.terms), default=1),
    )


def _describe_variables(model: GraphicalModel) -> tuple[str, dict[str, Any]]:
    if isinstance(model, NamedModel):
        return "named", {"shape": model._shape, "classes": model._classes, "unlabeled": model._unlabeled}
    if isinstance(model, GridModel):
        return "grid", {"shape": model._shape, "n_labels": model._n_labels}
    return "plain", {"n_labels": model._n_labels}


def read(source: Source) -> GraphicalModel:
    with source.blamed():
        archive = Archive(source, "model")
        problem = archive.text("problem")
        require(problem in (*BUILDERS, "plain", "grid", "named"), f"there is no problem {problem!r}")
        model = (_build_problem if problem in BUILDERS else _build_variables)(problem, archive, source.limits)
        add_blocks(model, archive, source.limits)
        model._add(terms=read_terms(archive, model._n_labels, source.limits))
        model.add_constant(float(archive.floats("constant", ndim=0)))
    return model


def _build_variables(problem: str, archive: Archive, limits: Limits) -> GraphicalModel:
    if problem == "named":
        shape, classes = _read_shape(archive, limits), archive.array("problem.classes", 1)
        limits._check("max_entries", math.prod(shape) * len(classes), "the number of labels in all")
        mark = archive.array("problem.unlabeled", 0).item() if "problem.unlabeled" in archive else None
        return NamedModel(GraphicalModel([]), shape, classes, mark)
    limits._check_labels(n_labels := archive.integers("problem.n_labels"))
    return (
        GridModel(_read_shape(archive, limits), n_labels) if problem == "grid" else GraphicalModel(n_labels)
    )


def _read_shape(archive: Archive, limits: Limits) -> tuple[int, ...]:
    shape = archive.integers("problem.shape")
    limits._check("max_arity", len(shape), "the number of the grid's axes")
    limits._check("max_variables", math.prod(shape.tolist()), "the number of variables")
    return tuple(shape.tolist())


def _build_problem(problem: str, archive: Archive, limits: Limits) -> GraphicalModel:
    """The builders check their arguments; what is left is to bound what they would allocate."""
    arguments, builder = archive.under("problem."), BUILDERS[problem]
    require(arguments.keys() == inspect.signature(builder).parameters.keys(), f"the {problem} is incomplete")
    if problem == "multicut":
        limits._check("max_variables", archive.integer("problem.n_nodes"), "the number of nodes")
    elif problem == "matching":
        n_nodes = archive.integers("problem.shape").max(initial=0)
        limits._check("max_labels", n_nodes, "the number of nodes on one side")
        candidates = archive.integers("problem.candidates", stop=n_nodes, ndim=2)
        pairs = archive.integers("problem.pairs", stop=len(candidates), ndim=2)
        require(candidates.shape[1] == pairs.shape[1] == 2, "candidates and pairs need two columns")
        check_tables(candidates[:, 0], pairs, limits)
    return builder(**{name: array[()] for name, array in arguments.items()})
