import errno
import io
import os

import numpy as np
import pytest

from skmap import GraphicalModel, Oracle, cli, read_model, write_model
from skmap.io.formats import FORMATS
from skmap.io.output import save
from skmap.problems import multicut_model
from tests.io.samples import MODELS, assert_same_energies, plain_model, read, written

TABLES = {"plain", "empty", "grid", "named"}
HOLDS = {
    "uai": TABLES,
    "tomography": TABLES | {"sums", "extended_grid"},
    "dd": {"matching"},
    "qaplib": {"qap"},
    "multicut": {"multicut"},
    "csv": {"multicut"},
    "opengm": TABLES | {"multicut"},
    "npz": set(MODELS),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("format", FORMATS)
def test_a_writer_keeps_the_energies_or_refuses(format, name):
    model, options = MODELS[name](), {"values": "energy"} if format == "uai" else {}
    if name not in HOLDS[format]:
        with pytest.raises(ValueError, match=f"the format '{format}' cannot hold"):
            written(model, format, **options)
        return
    found = read(written(model, format, **options), **options)
    if format == "npz":
        assert (type(found), repr(found)) == (type(model), repr(model))
    elif name == "named":  # other formats know labels only by number
        model = MODELS["grid"]()
    # OpenGM's reader groups the factors by type, so the same costs are added in another order.
    assert_same_energies(found, model, 1e-14 if format == "opengm" else 0, flat=format != "npz")


@pytest.mark.parametrize(
    "name", ["m.uai", "m.LG", "m.lg.gz", "m.uai.bz2", "m.npz", "m.h5", "m.tomography.xz"]
)
def test_the_name_gives_format_and_compression(name, tmp_path):
    write_model(plain_model(), tmp_path / name)
    assert_same_energies(read_model(tmp_path / name), plain_model(), 1e-14)
    magic = {"gz": b"\x1f\x8b", "bz2": b"BZh", "xz": b"\xfd7z", "npz": b"PK", "h5": b"\x89HDF"}
    assert (tmp_path / name).read_bytes().startswith(magic.get(name.split(".")[-1], b"MARKOV"))
    assert os.listdir(tmp_path) == [name]


def test_text_streams_take_text_formats():
    stream = io.StringIO()
    write_model(multicut_model([(1, 0)], [-2.0]), stream, "multicut")
    assert stream.getvalue() == "MULTICUT\n0 1 -2\n"
    with pytest.raises(ValueError, match="binary"):
        write_model(plain_model(), stream, "npz")


def test_an_unreachable_sum_stays_infeasible():
    model = GraphicalModel([2, 2])
    model.add_sum_constraint([0, 1], 10**9)
    for format in ("tomography", "npz"):
        assert_same_energies(read(written(model, format)), model)


class Free(Oracle):
    def minimize(self, costs):
        return [np.argmin(row) for row in costs], 0.0

    def evaluate(self, labels):
        return 0.0


@pytest.mark.parametrize("format", ["uai", "tomography", "opengm", "npz"])
def test_a_refusal_leaves_the_old_file(format, tmp_path):
    model, path = plain_model(), tmp_path / "model"
    model.add_oracle_factor([0, 1], Free())
    path.write_text("old")
    with pytest.raises(ValueError, match="oracle factors"):
        write_model(model, path, format)
    assert path.read_text() == "old"


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_halfway_leaves_the_old_file(failure, tmp_path):
    def content():
        yield "new" * 100_000
        assert path.read_text() == "old"  # as a crash would leave it
        raise failure

    path = tmp_path / "model.uai"
    path.write_text("old")
    with pytest.raises(type(failure)):
        save(path, content())
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["model.uai"])


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_link_and_a_mode_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link.uai"
    target.touch(0o600)
    link.symlink_to(target)
    write_model(plain_model(), link)
    assert link.is_symlink()
    assert (target.read_text()[:6], target.stat().st_mode & 0o777) == ("MARKOV", 0o600)


def test_misuse_is_explained(tmp_path):
    with pytest.raises(ValueError, match="give a format"):
        write_model(plain_model(), tmp_path / "model.txt")
    with pytest.raises(ValueError, match="a GraphicalModel and then a path"):
        write_model(tmp_path / "model.uai", plain_model())
    with pytest.raises(FileNotFoundError, match=r"model\.uai"):
        write_model(plain_model(), tmp_path / "missing" / "model.uai")


@pytest.mark.parametrize("format", FORMATS)
def test_the_help_names_every_format(format):
    assert f'"{format}"' in read_model.__doc__
    assert f'"{format}"' in write_model.__doc__
    assert format in cli._FORMATS
