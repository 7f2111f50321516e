import io
import os
import re
import zipfile

import numpy as np
import pytest

from skmap import GraphicalModel, Oracle, Potts, read_model, write_model
from skmap.cli import options as command_line
from skmap.io.formats import FORMATS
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
    "mtx": {"multicut"},
    "opengm": TABLES | {"multicut"},
    "npz": set(MODELS),
}

pytestmark = pytest.mark.filterwarnings("ignore:LPMP's grammar")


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
    # OpenGM's reader groups the factors by type, and LPMP's unaries take in the constant. So the same
    # costs are added in another order.
    assert_same_energies(found, model, 1e-14 * (format in ("opengm", "tomography")), flat=format != "npz")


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


@pytest.mark.parametrize("name", ["m.uai", "m.npz", "m.uai.gz"])
def test_a_zip_holds_one_file_of_the_remaining_name(name, tmp_path):
    write_model(plain_model(), path := tmp_path / f"{name}.zip")
    with zipfile.ZipFile(path) as archive:
        assert (archive.namelist(), archive.testzip()) == ([name], None)
    assert_same_energies(read_model(path), plain_model(), 1e-14)


def test_a_tsv_has_tabs(tmp_path):
    write_model(multicut_model([(1, 0)], [-2.5]), tmp_path / "edges.tsv")
    assert (tmp_path / "edges.tsv").read_text() == "source\ttarget\tcost\n0\t1\t-2.5\n"


def test_a_written_edge_that_looks_like_totals_is_read_back():
    model = multicut_model([(0, 1), (0, 2), (0, 3), (0, 6)], [1, 2, -4, -1])
    found = read(written(model, "csv"))
    assert (found.edges.tolist(), found.costs.tolist()) == (model.edges.tolist(), [1, 2, -4, -1])


NUMBER = r"(-?\d+(\.\d+)?(e[-+]\d+)?|[Ii]nf)"
LPMP_GRAMMAR = re.compile(
    rf"MARKOV\n\d+\n[\d ]+\n\d+\n(1 \d+\n|2 \d+ \d+\n)+(\n\d+\n({NUMBER}[ \n])+)+"
    rf"\nPROJECTIONS\n(\d+( \+ \d+)+ = \({NUMBER}(,{NUMBER})*\)\n)*"
)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("empty_ray", [[0.25], [np.inf]])
def test_tomography_files_keep_to_the_grammar_of_lpmp(empty_ray):
    model = GraphicalModel(3, 3)
    model.add_unaries([[0.1, 1e-20, 3], [0, np.inf, 2], [0, 0, 0]])
    model.add_pairwise([(0, 1)], Potts())
    model.add_constant(-7)
    for variables, total in (([0], [0, 0]), ([1], [0.5, 1, 2, 9]), ([], empty_ray), ([1, 2], 2)):
        model.add_sum_constraint(variables, total)
    text = written(model, "tomography").decode()
    assert LPMP_GRAMMAR.fullmatch(text)
    assert " 1e-20 " in text or empty_ray == [np.inf]  # a constant goes where it rounds nothing away
    assert_same_energies(read(text), model, 1e-14)


def test_a_table_beyond_the_grammar_of_lpmp_is_announced():
    with pytest.warns(UserWarning, match="three or more variables; only skmap"):
        written(plain_model(), "tomography")


def test_tomography_files_beyond_that_grammar_are_still_read():
    model = read("MARKOV\n2\n2 2\n1\n0\n\n1\n3\n\nPROJECTIONS\n1 = (Inf,0.5)\n = (2)\n")
    assert [model.energy([0, 0]), model.energy([0, 1])] == [np.inf, 5.5]


def test_misuse_is_explained(tmp_path):
    with pytest.raises(ValueError, match="give a format"):
        write_model(plain_model(), tmp_path / "model.txt")
    with pytest.raises(ValueError, match="a GraphicalModel and then a path"):
        write_model(tmp_path / "model.uai", plain_model())


@pytest.mark.parametrize("format", FORMATS)
def test_the_help_names_every_format(format):
    assert f'"{format}"' in read_model.__doc__
    assert f'"{format}"' in write_model.__doc__
    assert format in command_line._FORMATS
