"""Every text format reads the same, however it was saved."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pytest

from skmap import read_model
from skmap.io import Limits, tokens
from skmap.io.source import Source
from tests.io.samples import SAMPLES, assert_is_sample, read


def zipped(data, *names, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name in names or ["model.txt"]:
            archive.writestr(name, data)
    return stream.getvalue()


FORMS = {
    "clean": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: f"# modèle\n{text}".encode("cp1252"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "padding": lambda text: " " + text.replace("\n", " \t\n\n  "),
    "comments": lambda text: "c made by hand\n% 1 2\n// 3\n" + text.replace("\n", " # PROJECTIONS 4\n"),
    "markdown": lambda text: f"```text\n{text}```\n",
    "lower case": str.lower,
    "upper case": str.upper,
    "spellings": lambda text: text.replace("0.001", "1E-3").replace("0.5", "+.5").replace("Inf", "INFINITY"),
    "typography": lambda text: text.replace(" ", "\xa0").replace("-", "\u2212"),
    "no final newline": str.rstrip,
    "end-of-file mark": lambda text: text + "\x1a",
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
    "zip": zipped,
    "zip with bzip2": lambda text: zipped(text, method=zipfile.ZIP_BZIP2),
    "zip with lzma": lambda text: zipped(text, method=zipfile.ZIP_LZMA),
    "gzip in a zip": lambda text: zipped(gzip.compress(text.encode())),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("format", SAMPLES)
def test_saved_forms_read_like_the_clean_file(format, form):
    assert_is_sample(read(FORMS[form](SAMPLES[format].text)), format)


@pytest.mark.parametrize("format", SAMPLES)
def test_paths_and_open_files(format, tmp_path):
    path = tmp_path / "mon modèle ü.txt"
    path.write_text(SAMPLES[format].text, encoding="utf-16")
    with path.open("rb") as binary, path.open() as text, path.open(encoding="utf-16") as decoded:
        for file in (path, str(path), binary, text, decoded, io.StringIO(SAMPLES[format].text)):
            assert_is_sample(read_model(file), format)
    assert_is_sample(read_model(path, format), format)


def test_an_open_file_keeps_its_position_and_encoding(tmp_path):
    path = tmp_path / "model.uai"
    path.write_text("a line to skip\n" + SAMPLES["uai"].text, encoding="utf-16")
    with path.open(encoding="utf-16") as file:
        file.readline()
        assert_is_sample(read_model(file), "uai")


def scan(text):
    return tokens.Tokens(Source("numbers", text.encode(), Limits())).values


def test_numbers_are_rounded_as_python_rounds_them(monkeypatch):
    monkeypatch.setattr(tokens, "_CHUNK_BYTES", 1000)
    rng = np.random.default_rng(0)
    numbers = (rng.normal(size=2000) * 10.0 ** rng.integers(-30, 30, 2000)).tolist()
    words = [format(number, style) for number in numbers for style in ("", ".3f", ".14e", ".15E", ".20g")]
    words += ["9007199254740993", "5e-324", "1.7976931348623157e308", "1e22", "1e23", "5.", "0e999", "-inf"]
    words += ["0." + "0" * 400 + "1e400", "1" + "0" * 400 + "e-400"]
    assert scan(" ".join(words)).tolist() == list(map(float, words))


def test_other_words_are_no_numbers():
    words = "- . e5 1e 1e+ 1.2.3 1_0 0x10 1,5 1-2 --1 nan 1e999 1e-999 1d3 info ５ 5%"  # noqa: RUF001
    assert np.isnan(scan(words)).tolist() == [True] * len(words.split())


@pytest.mark.parametrize("format", ["uai", "dd", "qaplib", "mtx"])
def test_a_file_with_counts_is_refused_wherever_it_is_cut(format):
    text = SAMPLES[format].text
    for word in list(re.finditer(r"\S+", text))[:-1]:
        with pytest.raises(ValueError, match=r"<stream>, line \d+: "):
            read(text[: word.end()])


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zip"])
def test_cut_compressed_data_are_refused(form):
    with pytest.raises(ValueError, match="cut short"):
        read(FORMS[form](SAMPLES["multicut"].text)[:-6])


@pytest.mark.parametrize(
    ("format", "old", "new", "message"),
    [
        ("uai", "0.75", "0,75", "line 10: .*'0,75'; write numbers with a decimal point"),
        ("uai", "0.75", "NaN", "line 10: expected an entry of a table, found 'NaN'"),
        ("uai", "0.75", "-0.75", "line 10: -0.75 is no probability; set values to 'energy'"),
        ("uai", "0.75", "1e-400", "line 10: 1e-400 is outside the range"),
        ("uai", "0.75", "0.75 1", "line 10: expected the size of table 1, which is 6"),
        ("uai", "2 1 0", "2 1 3", "line 6: a variable .* below 3; found '3'"),
        ("uai", "2 1 0", "2 1 1", "line 6: variable 1 appears twice"),
        ("uai", "2 1 0", "2.5 1 0", "line 6: the arity of a factor must be a whole number"),
        ("uai", "2 3 2", "2 0 2", "line 3: a label count must be a whole number, at least 1"),
        ("uai", "11 12", "11 12\n13", "line 19: unexpected '13' after the last table"),
        ("uai", "11 12", "11 1\0\0", "line 18: a zero byte"),
        ("tomography", "(Inf,Inf,0)", "(Inf,Inf,0", "line 10: expected a ray"),
        ("tomography", "1 + 2", "1 + 3", r"line 11: variables\[1\] is 3"),
        ("tomography", "1 + 2", "1 + x + 2", "line 11: expected a variable, found 'x'"),
        ("tomography", "0.5,", "nan,", "line 11: .*NaN"),
        ("dd", "a 3 1 1", "a 4 1 1", "line 7: a candidate's id .they count from 0."),
        ("dd", "a 3 1 1", "a 2 1 1", "line 7: the id 2 is given twice"),
        ("dd", "a 3 1 1", "a 3 1 0", "line 7: candidate 3 joins the same nodes"),
        ("dd", "a 3 1 1", "a 3 2 1", "line 7: a left node must be .* below 2"),
        ("dd", "e 3 0 -4", "e 3 3 -4", "line 8: candidate 3 pairs with itself"),
        ("dd", "e 3 0 -4", "e 3 0", "line 8: expected 'e id id cost'"),
        ("dd", "e 3 0 -4", "ee 3 0 -4", "line 8: a line begins with"),
        ("dd", "e 3 0 -4", "", "line 1: 2 'e' lines are declared, but 1 follow"),
        ("qaplib", "4 9 0", "4 9 0 1", "line 9: unexpected '1'"),
        ("qaplib", "4 9 0", "4 inf 0", "line 9: an entry of a matrix must be finite"),
        ("multicut", "2 1 -2", "2 2 -2", "line 3: the edge joins node 2 to itself"),
        ("multicut", "2 1 -2", "2 -1 -2", "line 3: a node must be"),
        ("multicut", "2 1 -2", "2 1", "line 3: expected two nodes and a cost"),
        ("multicut", "2 1 -2", "#N/A 1 -2", "line 3: a node must be"),
        ("multicut", "2 1 -2", "2 1 -inf", "line 3: a cost is finite, or inf"),
        ("multicut", "2 1 -2", "2 1 1.#INF", "line 3: expected a cost, found '1.#INF'"),
        ("multicut", "2 1 -2", "LIFTED", "line 3: lifted edges"),
    ],
)
def test_mistakes_are_named_with_file_and_line(format, old, new, message, tmp_path):
    path = tmp_path / "broken.txt"
    path.write_bytes(SAMPLES[format].text.replace(old, new).replace("\n", "\r\n").encode())
    with pytest.raises(ValueError, match=rf"broken\.txt, {message}"):
        read_model(path)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("\n\nhello", {}, "line 3: no known format begins with 'hello'"),
        ("My model\nMULTICUT\n0 1 2", {}, "line 1: 'My model' stands above 'MULTICUT'"),
        ("p cnf 4 2\n1 -2 3 0\n2 3 4 0", {}, "no known format begins with 'p cnf"),
        (zipped("", "a", "b"), {}, "holds 2 files"),
        (zipped("", "[Content_Types].xml", "b"), {}, "spreadsheet"),
        ("MARKOV".encode("utf-16")[:-1], {}, "cut short"),
        ("MULTICUT", {"format": "uai"}, "expected MARKOV or BAYES"),
        ("MULTICUT", {"format": "xml"}, "format must be one of"),
        ("MULTICUT", {"values": "log"}, "'values' does not apply to the format 'multicut'"),
        ("MARKOV 0 0", {"values": "cost"}, "values must be"),
        ("MARKOV 0 0", {"format": "tomography"}, "PROJECTIONS is missing"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_what_is_no_model_is_refused(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_one_pair_of_a_multi_graph_file():
    text = f"gm 0 1\np 1 1 1 0\na 0 0 0 7\n\ngm 0 2\n{SAMPLES['dd'].text}\ngm 1 2\np 1 1 0 0\n"
    assert_is_sample(read(text, pair=(0, 2)), "dd")
    assert read(text, pair=(0, 1)).energy([0]) == 7
    assert_is_sample(read(f"gm 4 5\n{SAMPLES['dd'].text}"), "dd")
    with pytest.raises(ValueError, match=r"3 pairs of graphs; set pair to one of \(0, 1\), \(0, 2\)"):
        read(text)
    with pytest.raises(ValueError, match=r"no pair \(2, 0\)"):
        read(text, pair=(2, 0))


@pytest.mark.parametrize("header", ["p 2 3 0 0", "p 2 3 4 0", "p 0 0 0 0"])
def test_a_count_of_zero_is_one_that_the_writer_did_not_know(header):
    text = SAMPLES["dd"].text.replace("p 2 3 4 2", header)
    assert_is_sample(read(text), "dd")
    with pytest.raises(ValueError, match="max_factors"):
        read(text, limits=Limits(max_factors=3))


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_member_with_a_wrong_checksum_is_refused(method):
    content = bytearray(zipped(SAMPLES["multicut"].text, method=method))
    content[content.rindex(b"PK\x01\x02") + 16] ^= 1
    with pytest.raises(ValueError, match="damaged"):
        read(bytes(content))


def test_candidates_may_come_in_any_order():
    header, *records = SAMPLES["dd"].text.splitlines()
    assert_is_sample(read("\n".join([header, *records[::-1]])), "dd")


def test_older_and_wrapped_styles():
    assert read(SAMPLES["multicut"].text.replace("CUT\n", "CUT\n7\n")).n_nodes == 7
    assert_is_sample(read(" ".join(SAMPLES["qaplib"].text.split())), "qaplib")
    assert_is_sample(read("\t".join(SAMPLES["qaplib"].text.split())), "qaplib")
    assert_is_sample(read(SAMPLES["qaplib"].text.replace("3\n", "3 44\n", 1)), "qaplib")
