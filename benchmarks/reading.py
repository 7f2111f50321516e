"""How fast UAI files are read, beside a plain Python reader, and how the time grows with their size.

Run ``python benchmarks/reading.py``. Times are CPU seconds, the best of a few runs.
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import skmap


def write_file(path, n_factors, n_labels, digits):
    """A third of the factors are unaries, and the rest are edges with a random table each."""
    rng, n_variables = np.random.default_rng(0), n_factors // 3
    first = np.arange(n_factors - n_variables) % n_variables
    second = (first + rng.integers(1, n_variables, len(first))) % n_variables
    with path.open("w") as file:
        file.write(f"MARKOV\n{n_variables}\n{f'{n_labels} ' * n_variables}\n{n_factors}\n")
        np.savetxt(file, np.arange(n_variables), "1 %d")
        np.savetxt(file, np.column_stack([first, second]), "2 %d %d")
        for count, size in ((n_variables, n_labels), (len(first), n_labels**2)):
            np.savetxt(file, rng.random((count, size)), f"{size}\n" + f"%.{digits}g " * size)


def read_plainly(path):
    words = iter(path.read_text().split()[1:])
    n_labels = [int(next(words)) for _ in range(int(next(words)))]
    scopes = [[int(next(words)) for _ in range(int(next(words)))] for _ in range(int(next(words)))]
    return n_labels, scopes, [-np.log([float(next(words)) for _ in range(int(next(words)))]) for _ in scopes]


def seconds(read, path, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    return min(times)


def peak_bytes(path):
    tracemalloc.start()
    skmap.read_model(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--factors", type=int, default=100_000, help="in the smaller file")
    parser.add_argument("--labels", type=int, default=4)
    parser.add_argument("--digits", type=int, default=6, help="of each entry; more than 15 read more slowly")
    arguments = parser.parse_args()
    times, peaks = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.uai"
        for n_factors in (arguments.factors, 10 * arguments.factors):
            write_file(path, n_factors, arguments.labels, arguments.digits)
            times.append(seconds(skmap.read_model, path, 3))
            peaks.append(peak_bytes(path))
            print(
                f"{n_factors:>10,} factors, {path.stat().st_size / 1e6:.0f} MB: {times[-1]:.2f} s, "
                f"{peaks[-1] / 1e6:.0f} MB of memory at the peak"
            )
            if len(times) == 1:
                print(
                    f"{'':>10} a plain reader takes {seconds(read_plainly, path, 2) / times[0]:.1f}× as long"
                )
    print(
        f"10× the factors take {times[1] / times[0]:.1f}× the time and {peaks[1] / peaks[0]:.1f}× the memory"
    )


if __name__ == "__main__":
    main()
