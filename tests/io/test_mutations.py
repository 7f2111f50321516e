"""Whatever happens to a file, reading it gives a sound model or a ``ValueError``."""

import gzip
import io
import os
import random
import re
import zipfile

import numpy as np
import pytest

from skmap import read_result
from tests.io.samples import MODELS, SAMPLES, read, written
from tests.io.test_native import RESULT, changed, encoded
from tests.io.test_text import zipped

N_MUTATIONS = int(os.environ.get("SKMAP_MUTATIONS", 200))
WORDS = [
    b"",
    b"0",
    b"1",
    b"2",
    b"7",
    b"-1",
    b"0.5",
    b"1e30",
    b"1e999",
    b"inf",
    b"-inf",
    b"nan",
    b"4294967297",
]
WORDS += [
    b"\n",
    b",",
    b";",
    b'"',
    b"#",
    b"+",
    b"=",
    b"(",
    b"\xff",
    b"a",
    b"e",
    b"p",
    b"gm 0 1\n",
    b"PROJECTIONS",
]


def mutated_bytes(content, rng):
    at = rng.randrange(len(content) + 1)
    middle, rest = rng.choice(
        [(rng.randbytes(1), at + 1), (rng.randbytes(2), at), (b"", at + 3), (b"", 10**9)]
    )
    return content[:at] + middle + content[rest:]


def mutated_text(content, rng):
    for _ in range(rng.randint(1, 2)):
        pieces = re.split(rng.choice([rb"([\s,]+)", rb"([\s,]+)", rb"(?<=\n)"]), content)
        at = rng.randrange(len(pieces))
        pieces[at] = rng.choice([rng.choice(WORDS), rng.choice(WORDS), rng.choice(pieces), pieces[at] * 2])
        content = b"".join(pieces)
    return mutated_bytes(content, rng) if rng.random() < 0.3 else content


def mutated_arrays(content, rng):
    with np.load(io.BytesIO(content)) as archive:
        name = rng.choice(archive.files)
        array = archive[name]
    if array.size and array.dtype.kind != "U" and rng.random() < 0.6:
        array = array.astype(float)
        array.flat[rng.randrange(array.size)] = rng.choice(
            [-1, 0, 1, 2, 3, 0.5, 2**31 - 1, 1e300, np.inf, np.nan]
        )
    else:
        array = rng.choice(
            [None, array.ravel()[1:], array[None], np.tile(array, 2), array.astype(str), 1, []]
        )
    return changed(content, {name: array}).getvalue()


def check_model(content, **options):
    model = read(content, **options)
    graph = model._pack().graph
    assert ((graph.slot_variable >= 0) & (graph.slot_variable < model.n_variables)).all()
    assert len(graph.unaries) == model.n_labels.sum()
    for factor in range(len(graph.form)):
        assert model._pack().table(factor).min() > -np.inf
    assert model._pack().energy(np.int32(model.n_labels - 1)) > -np.inf


def survive(content, mutate, check=check_model, share=1.0):
    rng, complaints = random.Random(0), []
    for _ in range(n_mutations := int(share * N_MUTATIONS)):
        try:
            check(mutate(content, rng))
        except ValueError as error:
            complaints.append(str(error))
    assert n_mutations / 10 < len(complaints)
    assert [complaint for complaint in complaints if not complaint.startswith("<stream>")] == []


@pytest.mark.parametrize("format", SAMPLES)
def test_text(format):
    survive(SAMPLES[format].text.encode(), mutated_text)
    survive(SAMPLES[format].text.encode(), mutated_text, lambda content: check_model(content, format=format))


@pytest.mark.parametrize(
    "text",
    [
        b"0 1 {'weight': 2.5}\n1 2 {'weight': np.float64(-1), 'note': 'a'}\n",
        b"      source target weight\nedge\n0  0 1 2.5\n1  1 2 -1\nTotal 1 3 1.5\n",
        b'# weight,u,v\n"1",4,0,1\n"2",3,1,2\n',
        b"3 2\n1 2 1\n2 3 -1\n",
    ],
)
def test_other_edge_lists(text):
    survive(text, mutated_text)


def test_evidence():
    survive(
        b"1\n2 1 0 2 1\n", mutated_text, lambda e: check_model(SAMPLES["uai"].text, evidence=io.BytesIO(e))
    )


def test_compressed_text():
    survive(gzip.compress(SAMPLES["uai"].text.encode("utf-16"), mtime=0), mutated_bytes)


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_zip_archives(method):
    survive(zipped(SAMPLES["uai"].text, method=method), mutated_bytes)


@pytest.mark.parametrize("format", ["npz", "opengm"])
def test_binary_files(format):
    survive(written(MODELS["plain"](), format), mutated_bytes, share=0.5)


@pytest.mark.parametrize("name", ["sums", "named", *(name for name in MODELS if "extended" in name)])
def test_the_arrays_of_a_model(name):
    survive(written(MODELS[name](), "npz"), mutated_arrays, share=0.25)


@pytest.mark.parametrize("mutate", [mutated_bytes, mutated_arrays])
def test_results(mutate):
    survive(encoded(RESULT), mutate, lambda content: read_result(io.BytesIO(content)).gap_history, share=0.25)
