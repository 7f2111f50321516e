"""Time per iteration and peak memory on a grid with 16 labels, at 1, 10 and 100 times the size.

Run ``python benchmarks/growth.py`` on an idle machine. Each size gets a process of its own.
"""

from common import (
    copy_bandwidth,
    in_new_process,
    iteration_seconds,
    option_parser,
    peak_bytes,
    print_header,
    print_row,
    stereo_like,
)

import skmap


def measure(side, solver_name, max_time, bandwidth):
    """The cells of one row."""
    imported = peak_bytes()
    problem = stereo_like(side, side)
    given = problem.unaries.nbytes + problem.edges.nbytes + problem.weights.nbytes
    model = problem.model()
    fit = getattr(skmap, solver_name)(max_time=max_time, random_state=0).fit(model)
    beyond = peak_bytes() - given
    alone, together = (iteration_seconds(model, n_threads, n_iter=5) for n_threads in (1, None))
    return (
        f"{side}×{side}",
        *(f"{1e3 * alone:.2f}", f"{1e9 * alone / side**2:.0f}"),
        *(f"{problem.least_traffic() / alone / bandwidth:.0%}", f"{1e3 * together:.2f}"),
        *(f"{fit.history_['time'][-1]:.1f}", f"{fit.gap_ / fit.primal_:.3%}"),
        *(f"{given / 1e6:.0f}", f"{beyond / 1e6:.0f}", f"{(beyond - imported) / 1e6:.0f}"),
    )


def main():
    parser = option_parser(__doc__)
    parser.add_argument("--solver", default="DualAscentMAP", help="whose fit and memory are measured")
    parser.add_argument("--seconds", type=float, default=15.0, help="max_time for the largest fit")
    options = parser.parse_args()
    sides = (20, 63, 200) if options.quick else (100, 316, 1000)
    max_time = options.seconds / 15 if options.quick else options.seconds
    # A child inherits its parent's peak, so this process stays small.
    bandwidth = in_new_process(copy_bandwidth)
    # Fills the compile cache, so that the compiler's memory is not counted.
    in_new_process(measure, sides[1], options.solver, max_time / 3, bandwidth)
    print_header(
        f"Iterations of dual ascent, and a fit of `{options.solver}` for at most {max_time:g} s. The peak is "
        "that of the whole process, with Python, numba and the model's own copy of the costs. Copying memory "
        f"moves {bandwidth / 1e9:.1f} GB/s.",
        *("grid", "ms per iteration, 1 thread", "ns per pixel", "share of copying", "ms, all cores"),
        *("fit, seconds", "gap", "user's arrays, MB", "peak beyond them, MB", "less the imports, MB"),
    )
    for side in sides:
        seconds = max_time if side == sides[-1] else max_time / 3
        print_row(*in_new_process(measure, side, options.solver, seconds, bandwidth))


if __name__ == "__main__":
    main()
