"""Runs a call of HiGHS beside the fit, which stays free to see the clock and Ctrl-C, and ends it for good.

HiGHS listens for a stop between its steps, but not inside the first relaxation of an integer program.
That is brief in a small program, which gets a thread. A large one gets a process, which can be killed.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, wait
from pathlib import Path

from skmap.exact.highs.call import Call, Outcome, run
from skmap.kernels.ctrl_c import DeferredCtrlC

# A larger program can be deaf for seconds. A smaller one would notice the start of a process.
_MOST_COEFFICIENTS_ON_THREAD = 20_000


class ThreadHost:
    def __init__(self, call: Call) -> None:
        self._cancelled, self._future = threading.Event(), Future[Outcome]()
        # HiGHS keeps its thread count by calling thread, so a new one also leaves the user's own use alone.
        self._thread = threading.Thread(target=self._run, args=(call,), name="skmap-highs")
        self._thread.start()

    def has_ended(self, within: float = 0.0) -> bool:
        return bool(wait([self._future], within).done)

    def outcome(self) -> Outcome:
        return self._future.result()

    def close(self) -> None:
        self._cancelled.set()
        self._thread.join()

    def _run(self, call: Call) -> None:
        try:
            self._future.set_result(run(call, self._cancelled.is_set))
        except BaseException as error:
            self._future.set_exception(error)


class ProcessHost:
    def __init__(self, call: Call) -> None:
        with contextlib.ExitStack() as files:
            question, self._reply, self._errors = (
                files.enter_context(tempfile.TemporaryFile()) for _ in range(3)
            )
            pickle.dump(call, question)
            question.seek(0)
            paths = [path for path in sys.path if isinstance(path, str)]
            program = (
                f"import sys; sys.path = {paths!r}; import {run.__module__} as m; m.serve({os.getpid()})"
            )
            self._process = subprocess.Popen(
                [sys.executable, "-c", program],
                stdin=question,
                stdout=self._reply,
                stderr=self._errors,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            )
            self._files = files.pop_all()

    def has_ended(self, within: float = 0.0) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(within)
        return self._process.returncode is not None

    def outcome(self) -> Outcome:
        self._reply.seek(0)
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            return pickle.load(self._reply)
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").splitlines()
        cause = lines[-1] if lines else f"exit code {self._process.returncode}"
        warnings.warn(f"HiGHS failed ({cause}); the fit goes on without it", RuntimeWarning, stacklevel=2)
        return Outcome()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._files.close()


@contextlib.contextmanager
def hosted(call: Call) -> Iterator[ThreadHost | ProcessHost]:
    """Nothing runs on after the ``with`` block, however it ends."""
    host = None
    try:
        with DeferredCtrlC():
            host = _start(call)
        yield host
    finally:
        if host is not None:
            with DeferredCtrlC():
                host.close()


def _start(call: Call) -> ThreadHost | ProcessHost:
    is_large = call.is_whole.any() and len(call.columns[2]) > _MOST_COEFFICIENTS_ON_THREAD
    # Where Python is built into another program, `sys.executable` is that program.
    if is_large and Path(sys.executable or "").name.lower().startswith("python"):
        with contextlib.suppress(OSError):
            return ProcessHost(call)
    return ThreadHost(call)
