"""The disk cache of kernels, in fresh processes on a copy of the package."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skmap

CALLEE = """
from skmap.kernels.jit import inline

@inline
def step():
    return {}
"""
CALLER = """
from skmap.callee import step
from skmap.kernels.jit import lean_kernel

@lean_kernel
def advance(value):
    return value + step()
"""
# Two variants of one kernel, in the given order; prints their results and how many were compiled.
ADVANCE = """
import sys
from skmap.caller import advance
print(*sorted(advance(eval(value)) for value in sys.argv[1:]), sum(advance.stats.cache_misses.values()))
"""
# An empty set of capabilities, in version 3 of the call.
WITHOUT_PRIVILEGES = """
import ctypes
assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0
"""
ENERGY = """
from skmap import GraphicalModel, Potts
from skmap.kernels.graph import write_costs
model = GraphicalModel(2, 2)
model.add_pairwise([(0, 1)], Potts(), 3)
print(model.energy([0, 1]), write_costs.stats.cache_path)
"""


class Install:
    def __init__(self, root):
        self.root, self.package = root, root / "skmap"
        shutil.copytree(
            Path(skmap.__file__).parent, self.package, ignore=shutil.ignore_patterns("__pycache__")
        )
        (self.package / "callee.py").write_text(CALLEE.format(1))
        (self.package / "caller.py").write_text(CALLER)

    def start(self, script, *arguments, settings=None, **options):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(self.root / "home"))
        command = [sys.executable, "-B", "-c", script, *arguments]
        environment = inherited | home | (settings or {})
        return subprocess.Popen(
            command, cwd=self.root, env=environment, stdout=subprocess.PIPE, text=True, **options
        )

    def run(self, script, *arguments, **options):
        return output_of(self.start(script, *arguments, **options))

    def seen_on_a_terminal(self, script, *arguments):
        screen, terminal = os.openpty()
        with open(screen, "rb", buffering=0) as shown, open(terminal, "wb", buffering=0) as errors:
            self.run(script, *arguments, stderr=errors)
            errors.write(b"#")  # so that there is something to read
            text = b""
            while not text.endswith(b"#"):
                text += shown.read(4096)
        return text[:-1].decode().splitlines()

    def cached(self):
        return sorted(self.root.rglob("*.nbc"))


def output_of(process):
    output, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return output.strip()


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's way to make permissions bind root")
@pytest.mark.parametrize("folder", [None, "cache"])
def test_a_read_only_cache_serves_another_user_at_other_file_times(install, folder):
    settings = {"NUMBA_CACHE_DIR": str(install.root / folder)} if folder else {}
    assert install.run(ADVANCE, "1", settings=settings) == "2 1"
    for path in [install.root, *install.root.rglob("*")]:
        os.utime(path, (0, 0))
        path.chmod(0o555)
        with contextlib.suppress(OSError):  # only root may give files away
            os.chown(path, 65534, 65534)
    before = install.cached()
    assert install.run(WITHOUT_PRIVILEGES + ADVANCE, "1", "2.5", settings=settings) == "2 3.5 1"
    assert install.cached() == before


def test_another_processor_or_an_empty_cache_folder_is_a_miss(install):
    assert install.run(ADVANCE, "1") == "2 1"
    assert install.run(ADVANCE, "1", settings={"NUMBA_CPU_NAME": "generic"}) == "2 1"
    assert install.run(ADVANCE, "1", settings={"NUMBA_CACHE_DIR": str(install.root / "cache")}) == "2 1"
    assert len(install.cached()) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_is_told_once_and_only_of_real_compiling(install):
    (notice,) = install.seen_on_a_terminal(ADVANCE, "1", "2.5")
    assert "later runs are quick" in notice
    assert install.seen_on_a_terminal(ADVANCE, "1", "2.5") == []

    shutil.rmtree(install.package / "__pycache__")
    for blocked in (install.package / "__pycache__", install.root / "home"):
        blocked.touch()
    (notice,) = install.seen_on_a_terminal(ADVANCE, "1")
    assert "in every run" in notice
    assert "NUMBA_CACHE_DIR" in notice


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder is not set by the environment")
def test_a_read_only_install_caches_at_home_or_not_at_all(install):
    # A file in a folder's place stops even root, which ignores permissions.
    for module in list(install.package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    (install.root / "home").touch()
    assert install.run(ENERGY) == "3.0 None"
    assert not install.cached()

    (install.root / "home").unlink()
    assert install.run(ADVANCE, "1") == "2 1"
    assert install.root / "home" in install.cached()[0].parents


def test_two_processes_fill_a_cold_cache_and_a_third_compiles_nothing(install):
    processes = [install.start(ADVANCE, *values) for values in (["1", "2.5"], ["2.5", "1"])]
    assert [output_of(process)[:-2] for process in processes] == ["2 3.5"] * 2
    assert install.run(ADVANCE, "1", "2.5") == "2 3.5 0"
    assert not list(install.root.rglob("*.tmp"))


def test_the_cache_notices_an_edited_callee_and_a_damaged_file(install):
    assert install.run(ADVANCE, "1") == "2 1"
    before = install.cached()
    (install.package / "callee.py").write_text(CALLEE.format(7))
    assert install.run(ADVANCE, "1") == "8 1"
    assert len(install.cached()) == len(before)

    for file in install.cached():
        file.write_bytes(file.read_bytes()[:200])
    assert install.run(ADVANCE, "1") == "8 1"


def test_an_unknown_numba_gets_its_own_cache_which_notices_an_edited_callee_too(install):
    unknown = "import numba; numba.version_info = numba.version_info._replace(short=(99, 0))"
    assert install.run(unknown + ADVANCE, "1") == "2 1"
    assert list(install.root.rglob("*.nbi")), "only numba's own cache has an index"
    assert install.run(unknown + ADVANCE, "1") == "2 0"
    (install.package / "callee.py").write_text(CALLEE.format(7))
    assert install.run(unknown + ADVANCE, "1") == "8 1"


def test_kernels_import_each_other_in_the_way_that_the_cache_follows():
    for path in Path(skmap.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if "from skmap.kernels.jit import" in source:
            for unfollowed in (
                "\nfrom .",
                "\nimport skmap",
                "\nfrom skmap import",
                "from skmap.kernels import",
            ):
                assert unfollowed not in source, path
