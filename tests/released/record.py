"""Records what a release offers and stores. Run it once, with that release installed:

PYTHONPATH=tests python tests/released/record.py tests/released/0.1.0
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import skmap
from skmap import datasets, problems


class Lookup(skmap.Oracle):
    def __init__(self, table):
        self.table = table

    def minimize(self, costs):
        totals = self.table + np.add.outer(*costs)
        labels = np.unravel_index(totals.argmin(), totals.shape)
        return labels, self.table[labels]

    def evaluate(self, labels):
        return self.table[tuple(labels)]


def models():
    rng = np.random.default_rng(0)
    general = skmap.GraphicalModel([3, 2, 3, 2])
    general.add_factor([0, 1, 2], rng.random((3, 2, 3)))
    general.add_sum_constraint([0, 2, 3], 3)
    with_oracle = general.condition({3: 1})
    with_oracle.add_oracle_factor([2, 1], Lookup(rng.random((3, 2))))
    return {
        "general": general,
        "oracle": with_oracle,
        "grid": problems.grid_model(rng.random((3, 4, 3)), skmap.Potts(), 0.2),
        "qap": datasets.make_qap(5, random_state=0),
        "matching": datasets.make_matching(6, random_state=0)[0],
        "multicut": datasets.make_multicut(12, n_clusters=3, n_neighbors=4, random_state=0)[0],
    }


def signatures(module=skmap):
    """Each public function's, class's and method's parameters: name, kind, and whether it is required."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= signatures(value)
            continue
        members = inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else []
        own = {f".{key}": f for key, f in members if key[0] != "_" and f.__module__.startswith("skmap")}
        for suffix, function in ({"": value} | own).items():
            found[f"{module.__name__}.{name}{suffix}"] = " ".join(map(_spelled, _parameters(function)))
    return found


def _parameters(function):
    return inspect.signature(function).parameters.values() if callable(function) else ()


def _spelled(parameter):
    """``name`` is positional and ``*name`` is not; ``=`` follows unless it is required."""
    is_optional = parameter.default is not parameter.empty or parameter.kind.name.startswith("VAR")
    return "*" * ("POSITIONAL" not in parameter.kind.name) + parameter.name + "=" * is_optional


def record(folder):
    folder.mkdir(exist_ok=True)
    fits = {
        name: (model, skmap.FrankWolfeMAP(tighten=name != "oracle").fit(model))
        for name, model in models().items()
    }
    (folder / "fits.pickle").write_bytes(pickle.dumps(fits))
    (folder / "signatures.json").write_text(json.dumps(signatures(), indent=0) + "\n")


if __name__ == "__main__":
    from released.record import record  # so that the pickle finds Lookup where the tests do

    record(Path(sys.argv[1]))
