"""Shares the cores between joblib's workers and the threads inside a model."""

import functools
import os
import threading
from typing import Any

import joblib
from joblib.parallel import get_active_backend


def threads_per_model(wanted: int | None, n_workers: int) -> int:
    """How many threads each of ``n_workers`` fits gets. Beside others, it gets no more than its share."""
    if wanted and n_workers == 1:
        return wanted
    backend, _ = get_active_backend()
    if type(backend).__name__ == "DaskDistributedBackend" and (n_workers > 1 or not _is_main_thread()):
        # Dask runs a task on each core, of machines that are unknown here.
        return wanted or 1
    share = max(_free_cores(backend) // n_workers, 1)
    if n_workers > 1:
        share = min(share, getattr(backend, "inner_max_num_threads", None) or share)
    return min(wanted or share, share)


def _free_cores(backend: Any) -> int:
    # joblib tells a worker process its share through this variable. A worker thread cannot learn its own.
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    if backend.nesting_level and not (limit and _is_main_thread()):
        return 1
    return min(int(limit), _machine_cores()) if limit.isdecimal() else _machine_cores()


@functools.cache
def _machine_cores() -> int:
    return int(joblib.cpu_count())


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
