"""LPMP's format for discrete tomography: a UAI model of energies, then a line for each ray."""

import re
from collections.abc import Iterator
from itertools import chain, starmap

import numpy as np

from skmap.graphical_model import GraphicalModel
from skmap.io import uai
from skmap.io.output import cannot_hold, spelled
from skmap.io.source import Source
from skmap.io.tokens import not_a_number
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
    return chain(uai.encode_tables(model, "energy"), ["\nPROJECTIONS\n"], starmap(_line, rays_of(model)))


def _line(variables: np.ndarray, costs: np.ndarray) -> str:
    return f"{' + '.join(spelled(variables))} = ({','.join(spelled(costs)).replace('inf', 'Inf')})\n"
