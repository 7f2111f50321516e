"""Who is told that kernels are being compiled. `test_cache.py` tries a real terminal."""

import io
import multiprocessing
import sys
from types import SimpleNamespace

import numba
import pytest

from skmap.kernels.graph import write_costs
from skmap.kernels.notice import _Notice


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def told(monkeypatch, stream, dispatcher=write_costs):
    monkeypatch.setattr(sys, "stderr", stream)
    notice = _Notice()
    for _ in range(2):
        notice.on_start(SimpleNamespace(data={"dispatcher": dispatcher}))
    return stream.getvalue().count("compiling") if stream else 0


@pytest.mark.parametrize(
    ("stream", "times"), [(Terminal, 1), (Notebook, 1), (io.StringIO, 0), (type(None), 0)]
)
def test_only_a_person_is_told(monkeypatch, stream, times):
    assert told(monkeypatch, stream()) == times


def test_workers_are_silent(monkeypatch):
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    assert told(monkeypatch, Terminal()) == 0


def test_other_functions_are_not_announced(monkeypatch):
    assert told(monkeypatch, Terminal(), numba.njit(lambda: 0)) == 0
