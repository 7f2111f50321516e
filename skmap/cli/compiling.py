"""The command ``compile``."""

import argparse
import time
from pathlib import Path


def compile_kernels(arguments: argparse.Namespace) -> int:
    """Compile all kernels into the cache, so that no later fit has to."""
    import joblib
    import numba
    from tqdm import tqdm

    from skmap.cli.warm_up.jobs import JOBS, run_job
    from skmap.solvers.compilation import cache_folder

    if numba.config.DISABLE_JIT:
        raise ValueError("nothing can be compiled while NUMBA_DISABLE_JIT is set")
    if (folder := cache_folder()) is None:
        raise ValueError("no cache folder is writable; set NUMBA_CACHE_DIR to one that is")
    root = Path(folder).parents[1 if Path(folder).name == "__pycache__" else 0]
    start, n_workers = time.perf_counter(), min(joblib.effective_n_jobs(arguments.jobs), len(JOBS))
    parallel = joblib.Parallel(n_workers, return_as="generator_unordered", batch_size=1)
    finished = parallel(map(joblib.delayed(run_job), JOBS))
    list(tqdm(finished, "compiling", len(JOBS), leave=False, disable=None))  # a bar only on a terminal
    print(f"All kernels are cached under {root} ({time.perf_counter() - start:.0f} s).")
    return 0
