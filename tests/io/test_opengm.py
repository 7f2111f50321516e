"""Files are put together here from the format's description, not by our own writer."""

import io
import itertools
import zlib

import numpy as np
import pytest

from skmap.io import Limits
from tests.io.samples import read, written

h5py = pytest.importorskip("h5py")

N_LABELS = [3, 3, 2]
# Each has a type id, indices, values, a scope, and the cost of the scope's labels.
FUNCTIONS = [
    (16000, [1, 2], [1, 7], [2], lambda a: [1, 7][a]),
    (16000, [0], [11], [], lambda: 11),
    (16000, [2, 3, 2], range(6), [0, 2], lambda a, b: a + 3 * b),
    (16000, [3, 3, 3, 2], range(18), [0, 1, 2], lambda a, b, c: a + 3 * b + 9 * c),
    (16002, [3, 3], [2], [0, 1], lambda a, b: 2 * abs(a - b)),
    (16002, [3, 2], [-2], [1, 2], lambda a, b: -2 * abs(a - b)),
    (16003, [3, 3], [1.5, 4], [0, 1], lambda a, b: 4 * min(abs(a - b), 1.5)),
    (16003, [3, 3], [0, 4], [0, 1], lambda a, b: 0),
    (16003, [3, 3], [0.5, 4], [0, 1], lambda a, b: 2 * (a != b)),
    (16003, [3, 3], [9, 0], [0, 1], lambda a, b: 0),
    (16004, [3, 3], [0.5], [0, 1], lambda a, b: 0.5 * (a - b) ** 2),
    (16005, [3, 3], [3, 5], [0, 1], lambda a, b: 5 * min((a - b) ** 2, 3)),
    (16006, [3, 3], [1, 3], [0, 1], lambda a, b: 1 if a == b else 3),
    (16006, [3, 3], [2.0**70, 1], [0, 1], lambda a, b: 2.0**70 if a == b else 1),
    (16006, [3, 3], [-(2.0**70), 1], [0, 1], lambda a, b: -(2.0**70) if a == b else 1),
    (16006, [3, 2], [0, np.inf], [0, 2], lambda a, b: 0 if a == b else np.inf),
    (16007, [3, 3, 3, 2], [-1, 2], [0, 1, 2], lambda a, b, c: -1 if a == b == c else 2),
    (16008, [2, 3, 2], [6], [1, 2], lambda a, b: 6),
]


def datasets(functions, n_labels=N_LABELS, dtype=np.float64):
    type_ids = [16001, *sorted({function[0] for function in functions}, reverse=True)]
    arrays, factors, counts = {"numbers-of-states": np.uint64(n_labels)}, [], []
    for position, type_id in enumerate(type_ids):
        own = [function for function in functions if function[0] == type_id]
        counts += [type_id, len(own)]
        if own:
            arrays[f"function-id-{type_id}/indices"] = np.uint64([i for f in own for i in f[1]])
            arrays[f"function-id-{type_id}/values"] = np.array([v for f in own for v in f[2]], dtype)
        for number, function in enumerate(own):
            factors += [number, position, len(function[3]), *function[3]]
    header = [2, 0, len(n_labels), len(functions), len(type_ids), *counts, int(dtype == np.float64)]
    return arrays | {"header": np.uint64(header), "factors": np.uint64(factors)}


def hdf5(**groups):
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        for group, arrays in groups.items():
            for name, array in arrays.items():
                file[f"{group}/{name}"] = array
    return stream.getvalue()


def assert_energies(model, functions):
    for x in itertools.product(*map(range, N_LABELS)):
        assert model.energy(x) == sum(cost(*(x[v] for v in scope)) for *_, scope, cost in functions)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function[0])
def test_each_type_of_function(function):
    assert_energies(read(hdf5(gm=datasets([function]))), [function])


def test_many_functions_in_single_precision_with_the_old_header():
    functions = [function for function in FUNCTIONS if np.abs(function[2]).max() < 100]
    arrays = datasets(functions, dtype=np.float32)
    assert_energies(read(hdf5(gm=arrays | {"header": arrays["header"][:-1]})), functions)


def test_shared_functions_and_formulas_are_not_expanded():
    arrays = datasets(
        [(16000, [2, 2, 2], range(4), [0, 1]), (16006, [900, 900], [0, 1], [3, 4])], [2] * 3 + [900] * 2
    )
    arrays["header"][3] += 1
    arrays["factors"] = np.append(arrays["factors"], np.uint64([0, 2, 2, 1, 2]))
    model = read(hdf5(gm=arrays))
    assert len(model._pack().graph.tables) == 4
    assert model.energy([1, 1, 0, 5, 6]) == 3 + 1 + 1


def test_potts_factors_alone_with_a_label_per_variable_are_a_multicut():
    n = 30_000
    model = read(
        hdf5(gm=datasets([(16006, [n, n], [1, 3], [0, 1]), (16006, [n, n], [2, -5], [1, 2])], [n] * n))
    )
    assert model.n_nodes == n
    assert model.energy(np.arange(n) > 1) == 1 - 5


@pytest.mark.parametrize(
    "constant", [(16000, [0], [7], []), (16008, [0], [7], []), (16008, [1, 900], [7], [4])]
)
def test_a_multicut_keeps_its_constant(constant):
    n = 900
    model = read(
        hdf5(
            gm=datasets(
                [(16006, [n, n], [1, 3], [0, 1]), (16006, [n, n], [2, -5], [1, 2]), constant], [n] * n
            )
        )
    )
    for found in (model, read(written(model, "opengm"))):
        assert (found.n_nodes, found.energy(np.arange(n) > 1)) == (n, 1 - 5 + 7)


@pytest.mark.parametrize(("type_id", "values"), [(16002, [2]), (16004, [2]), (16003, [np.inf, 2])])
def test_untruncated_differences_share_one_form(type_id, values):
    model = read(hdf5(gm=datasets([(type_id, [3, 3], values, [k, k + 1]) for k in range(20)], [3] * 21)))
    assert len(model._pack().graph.kind) == 1
    assert model.energy([2] + [0] * 20) == (8 if type_id == 16004 else 4)


def with_chunked_values(replacement=None, **layout):
    stream = io.BytesIO(hdf5(gm=datasets(FUNCTIONS[3:4])))
    with h5py.File(stream, "r+") as file:
        group = file["gm/function-id-16000"]
        values = group["values"][()]
        del group["values"]
        dataset = group.create_dataset("values", data=values, maxshape=(None,), **layout)
        if replacement:
            dataset.id.write_direct_chunk((0,), replacement)
    return stream.getvalue()


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"compression": "gzip", "shuffle": True, "fletcher32": True},
        {"compression": "lzf"},
        {"scaleoffset": 2},
    ],
)
def test_chunked_arrays(layout, monkeypatch):
    monkeypatch.setattr("skmap.io.hdf5._CHUNKS_AT_ONCE", 1)
    monkeypatch.setattr("skmap.io.hdf5._GREATEST_RATIO", {1: np.inf, 32000: np.inf})  # inspect every chunk
    assert_energies(read(hdf5_file := with_chunked_values(chunks=(16,), **layout)), FUNCTIONS[3:4])
    assert_energies(read(hdf5_file, limits=Limits(max_bytes=len(hdf5_file))), FUNCTIONS[3:4])


@pytest.mark.parametrize(
    ("replacement", "layout"),
    [
        (None, {"chunks": (10**6,), "compression": "gzip"}),
        (zlib.compress(bytes(10**7)), {"chunks": (18,), "compression": "gzip"}),
        (b"\0\0" + b"\xe0\xff\0" * 10**4, {"chunks": (18,), "compression": "lzf"}),
    ],
    ids=["declared", "hidden by gzip", "hidden by lzf"],
)
def test_a_chunk_beyond_max_bytes_is_refused(replacement, layout):
    with pytest.raises(ValueError, match=r"a chunk of .*max_bytes"):
        read(with_chunked_values(replacement, **layout), limits=Limits(max_bytes=10**6))


def test_the_group_is_found_or_asked_for():
    first, second = datasets(FUNCTIONS[:1]), datasets(FUNCTIONS[1:2])
    assert_energies(read(hdf5(notes={"image": [1]}, model=first)), FUNCTIONS[:1])
    assert_energies(read(hdf5(a=first, b=second), group="b"), FUNCTIONS[1:2])
    with pytest.raises(ValueError, match="2 OpenGM models; set group"):
        read(hdf5(a=first, b=second))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"header": [3, 0, 3, 1, 0]}, "version 2.0"),
        ({"factors": [1, 1, 2, 0, 2]}, "factor 0 names a function"),
        ({"factors": [0, 1, 2, 0, 3]}, "factor 0 names a variable that does not exist"),
        ({"factors": [0, 1, 2, 0, 1]}, "shape does not fit"),
        ({"function-id-16000/values": [1.0]}, "cut short"),
        ({"function-id-16000/values": [np.nan] * 6}, "NaN"),
        ({"factors": h5py.SoftLink("/gm/header")}, "'factors' is missing"),
    ],
)
def test_broken_files(change, message):
    with pytest.raises(ValueError, match=message):
        read(hdf5(gm=datasets(FUNCTIONS[2:3]) | change))


def test_unsupported_functions_are_named():
    with pytest.raises(ValueError, match="type 16011 are not supported"):
        read(hdf5(gm=datasets([(16011, [2, 3, 3], [0, 1], [0, 1])])))


def test_changed_arrays_give_a_model_or_a_value_error():
    rng, n_refused = np.random.default_rng(0), 0
    for _ in range(40):
        arrays = datasets(FUNCTIONS)
        name = rng.choice(sorted(arrays))
        arrays[name][rng.integers(len(arrays[name]))] = rng.choice([0, 1, 2, 3, 16000, 2**31, 2**61])
        arrays[name] = arrays[name][: -1 if rng.random() < 0.1 else None]
        try:
            model = read(hdf5(gm=arrays))
        except ValueError:
            n_refused += 1
        else:
            assert model.energy(model.n_labels - 1) > -np.inf
    assert 0 < n_refused < 40
