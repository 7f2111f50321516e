"""LPMP's format for discrete tomography: a UAI model of energies, then a line for each ray."""

import re
import warnings
from collections.abc import Iterator
from itertools import chain, starmap

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.io import uai
from skmap.io.output import cannot_hold, spelled
from skmap.io.source import Source
from skmap.io.tokens import not_a_number
from skmap.model.blocks import Unaries
from skmap.problems.tomography import rays_of, terms_besides_rays

_KEYWORD = b"PROJECTIONS"
_RAY = re.compile(r"([^=_]*)=\s*\(([^()_]*)\)")


def find_projections(text: bytes) -> int:
    """Where the keyword stands, or -1. No number holds a J, and one letter is found fast."""
    return text.upper().find(_KEYWORD) if b"J" in text or b"j" in text else -1


def read(source: Source, values: str = "energy") -> GraphicalModel:
    text = source.text
    if (start := find_projections(text)) < 0:
        raise source.error("the line PROJECTIONS is missing; is the file cut short?", text.count(b"\n") + 1)
    model = uai.parse(source, text[:start], values)
    rays = text[start + len(_KEYWORD) :].decode().split("\n")
    for line, ray in enumerate(rays, text.count(b"\n", 0, start) + 1):
        if ray.strip():
            with source.blamed(line):
                model.add_sum_constraint(*_parse_ray(ray.strip()))
    return model


def _parse_ray(ray: str) -> tuple[list[float], list[float]]:
    if not (match := _RAY.fullmatch(ray)):
        raise ValueError(f"expected a ray such as '3 + 4 + 5 = (Inf,0)', found {ray[:60]!r}")
    variables = _numbers(match[1].split("+"), "a variable") if match[1].strip() else []
    return variables, _numbers(match[2].split(","), "a cost")


def _numbers(words: list[str], what: str) -> list[float]:
    remaining = iter(words)
    try:
        return list(map(float, remaining))
    except ValueError:
        raise ValueError(not_a_number(words[-1 - len(list(remaining))].strip()[:40], what)) from None


def encode(model: GraphicalModel) -> Iterator[str]:
    if others := terms_besides_rays(model):
        raise cannot_hold("tomography", others[0].description)
    tables = _with_unaries_for_short_factors(model) if model.n_variables else model
    if not model.n_variables or (np.diff(tables._pack().graph.scope_start) > 2).any():
        what = "tables on three or more variables" if model.n_variables else "a model without variables"
        warnings.warn(f"LPMP's grammar has no place for {what}; only skmap will read this file", stacklevel=3)
    rays = (ray for ray in rays_of(model) if len(ray[0]) > 1 or not model.n_variables)
    return chain(uai.encode_tables(tables, "energy"), ["\nPROJECTIONS\n"], starmap(_line, rays))


def _with_unaries_for_short_factors(model: GraphicalModel) -> GraphicalModel:
    """A copy whose unaries take in the constant and the rays of one or no variable, which LPMP lacks."""
    graph = model._pack().graph
    unaries, constant = graph.unaries.copy(), model._constant
    for variables, costs in rays_of(model):
        if len(variables) == 1:
            own = unaries[graph.label_start[variables[0]] : graph.label_start[variables[0] + 1]]
            own += np.append(costs, np.full(len(own), np.inf))[: len(own)]
        elif not len(variables):
            constant += costs[0]
    if constant:
        with np.errstate(invalid="ignore"):
            shifted = unaries + constant
            is_rounded = (unaries < np.inf) & (
                (shifted - constant != unaries) | (shifted - unaries != constant)
            )
        host = np.argmin(np.logical_or.reduceat(is_rounded, graph.label_start[:-1]))  # an exact one, if any
        unaries[graph.label_start[host] : graph.label_start[host + 1]] += constant
    tables = GraphicalModel(model._n_labels)
    tables._add(unaries=[Unaries(None, unaries)], factors=model._factors)
    return tables


def _line(variables: np.ndarray, costs: np.ndarray) -> str:
    return f"{' + '.join(spelled(variables))} = ({','.join(spelled(costs)).replace('inf', 'Inf')})\n"
