import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pytest

from skmap import read_model
from skmap.io import Limits
from tests.io.samples import MODELS, SAMPLES, read, written


def two_nodes_with_many_candidates(n):
    return f"p 2 {n} {2 * n} 1\ne 0 {n + 1} 1\n" + "".join(
        f"a {k} {k // n} {k % n} 0\n" for k in range(2 * n)
    )


def array_without_data():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive, archive.open("skmap_version.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
        )
    return stream.getvalue()


HUGE = {
    "variables": ("MARKOV 1e12 2", "line 1: .* max_variables"),
    "variables within the limit": ("MARKOV 40000000 2", "cut short"),
    "labels": ("MARKOV 1\n2000000000 0", "line 2: .* max_labels"),
    "labels in all": ("MARKOV 1000 " + "1000000 " * 1000 + "0", "max_entries"),
    "factors": ("MARKOV 1 2 1e10", "max_factors"),
    "arity": ("MARKOV 1 2 1 1000000000 0", "max_arity"),
    "table": ("MARKOV 8 " + "65536 " * 8 + "1\n8 0 1 2 3 4 5 6 7\n0", "line 2: .* max_table_size"),
    "table within the limit": ("MARKOV 2 9000 9000 1 2 0 1 81000000 1", "cut short"),
    "node": ("MULTICUT\n0 1 1\n0 2000000000 1", "line 3: .* max_variables"),
    "csv node": ("0,2000000000,1", "max_variables"),
    "matching": ("p 1000000000 1 0 0", "max_labels"),
    "pair table": (two_nodes_with_many_candidates(10_001), "max_table_size"),
    "matrix": ("900000\n1 2", "max_table_size"),
    "array": (array_without_data(), "does not fill its shape"),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_small_file_that_declares_much_is_refused_without_allocation(name):
    content, message = HUGE[name]
    for format in ("dd", "csv"):  # imports and compilation are not to be counted
        read(SAMPLES[format].text)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_large_file_is_not_opened_up(tmp_path):
    (tmp_path / "model.uai").write_bytes(SAMPLES["uai"].text.encode())
    with pytest.raises(ValueError, match=f"the file's size is {len(SAMPLES['uai'].text)}, above"):
        read_model(tmp_path / "model.uai", limits=Limits(max_bytes=10))


def test_decompression_stops_at_the_limit():
    member = gzip.compress(b" " * 10**6)
    with pytest.raises(ValueError, match="max_bytes"):
        read(member * 20 + b"never reached", limits=Limits(max_bytes=10**6))


@pytest.mark.parametrize("is_honest", [True, False])
@pytest.mark.parametrize("name", ["model.uai", "skmap_version.npy"])
@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_no_zip_member_expands_beyond_the_limit(method, name, is_honest):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        archive.writestr(name, bytes(6 * 10**6))
        if not is_honest:
            archive.getinfo(name).file_size = 1000
    read(written(MODELS["plain"](), "npz"))  # imports are not to be counted
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="max_bytes" if is_honest else "damaged"):
            read(stream.getvalue(), limits=Limits(max_bytes=10**5))
        assert tracemalloc.get_traced_memory()[1] < 5.5e6  # bzip2 itself takes 3.7e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("format", ["uai", "opengm", "npz"])
@pytest.mark.parametrize(
    ("limit", "needed"), [("max_variables", 5), ("max_labels", 3), ("max_arity", 3), ("max_table_size", 6)]
)
def test_limits_are_adjustable(format, limit, needed):
    content = written(MODELS["plain"](), format)
    needed = 9 if (format, limit) == ("uai", "max_table_size") else needed  # formulas become tables
    assert read(content, limits=Limits(**{limit: needed})).n_variables == 5
    with pytest.raises(ValueError, match=limit):
        read(content, limits=Limits(**{limit: needed - 1}))


def test_a_limit_is_a_number():
    with pytest.raises(ValueError, match="max_bytes must be a number"):
        Limits(max_bytes="1 GB")
