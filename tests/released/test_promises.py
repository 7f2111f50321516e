"""Programs written for a release still run, and what they pickled still opens. `io/` tests the files."""

import json
import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from released.record import models, signatures

import skmap

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/signatures.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def positional(parameters):
    return [parameter.rstrip("=") for parameter in parameters if parameter[0] != "*"]


def names(parameters, only_required=False):
    return {parameter.strip("*=") for parameter in parameters if not (only_required and parameter[-1] == "=")}


@each_release
def test_every_call_that_worked_still_does(release):
    present = signatures()
    for name, signature in json.loads((release / "signatures.json").read_text()).items():
        if name.endswith(".set_callbacks") and not find_spec("sklearn.callback"):
            continue  # it comes from scikit-learn 1.9
        old, new = signature.split(), present[name].split()
        assert names(old) <= names(new), name
        assert names(new, only_required=True) <= names(old, only_required=True), name
        assert positional(new)[: len(positional(old))] == positional(old), name


@each_release
@pytest.mark.parametrize("name", list(models()))
def test_a_pickled_fit_opens_whole(release, name, monkeypatch):
    model, fit = pickle.loads((release / "fits.pickle").read_bytes())[name]
    assert type(model) is type(models()[name])
    assert model.energy(fit.labels_) == models()[name].energy(fit.labels_) == pytest.approx(fit.primal_)
    assert skmap.verify(model, fit).holds
    with monkeypatch.context() as patch:
        patch.delattr("skmap.solvers.batch.solve")  # it must still recognise the model that it solved
        np.testing.assert_array_equal(fit.predict(models()[name]), fit.labels_)
    primal = fit.primal_
    assert fit.set_params(warm_start=True).fit(model).primal_ <= primal


def test_a_former_module_is_found_before_skmap_was_imported():
    script = r"import pickle; print(pickle.loads(b'cskmap.model.terms\nOracle\n.').__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "Oracle"
