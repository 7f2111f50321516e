"""Solves every model file under a folder with several solvers, and with the peer that suits it.

Run ``python benchmarks/folder.py FOLDER``. Files that hold no model are listed and left out.
"""

from pathlib import Path

import exact
import matching
import multicut
import numpy as np
from common import is_installed, mark_best, option_parser, print_header, print_row, save_plots

import skmap

SOLVERS = ("AutoMAP", "DualAscentMAP", "FrankWolfeMAP")
MOST_PLOTS = 24


def peer_rows(model, max_time):
    """A row for the peer that takes this kind of model, if it is installed."""
    kind = type(model).__name__
    if kind == "MatchingModel" and is_installed("pylibmgm"):
        energy, seconds = matching.run_peer(model)
        yield "pylibmgm", energy, -np.inf, "", seconds
    elif kind == "MulticutModel" and is_installed("bioimage_cpp"):
        energy, seconds = multicut.solve_with_peer(model)
        yield "bioimage-cpp", energy, -np.inf, "", seconds
    elif is_installed("pytoulbar2") and not model._pack().terms:
        energy, bound, seconds, is_proved = exact.run_toulbar2(model, max_time)
        yield "toulbar2", energy, bound, "optimal" if is_proved else "max_time", seconds


def compare(name, model, max_time):
    fits = {kind: getattr(skmap, kind)(max_time=max_time, random_state=0).fit(model) for kind in SOLVERS}
    rows = [(kind, f.primal_, f.lower_bound_, f.status_, f.history_["time"][-1]) for kind, f in fits.items()]
    rows += peer_rows(model, max_time)
    solvers, energies, bounds, statuses, times = zip(*rows, strict=True)
    cells = solvers, mark_best(energies, min), mark_best(bounds, max), statuses, [f"{t:.2f}" for t in times]
    for place, row in enumerate(zip(*cells, strict=True)):
        print_row("" if place else name, *row)
    return fits


def main():
    parser = option_parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=5.0, help="max_time for each solver and file")
    parser.add_argument("--values", choices=("probability", "log", "energy"), help="what UAI tables hold")
    options = parser.parse_args()
    if not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    max_time = options.seconds / 10 if options.quick else options.seconds
    print_header(
        f"At most {max_time:g} s for each of skmap's solvers. The best energy and bound are bold.",
        *("file", "solver", "energy", "lower bound", "status", "seconds"),
    )
    panels, refusals = {}, []
    for path in sorted(filter(Path.is_file, options.folder.rglob("*"))):
        name = str(path.relative_to(options.folder))
        values = options.values if ".uai" in path.suffixes else None
        try:
            fits = compare(name, skmap.read_model(path, values=values), max_time)
        except (ValueError, OSError, ImportError) as error:
            refusals.append(f"- `{name}`: {error}")
            continue
        if len(panels) < MOST_PLOTS:
            panels[name] = fits
    if refusals:
        print("\nLeft out:\n", *refusals, sep="\n")
    save_plots(options.out, "folder", panels, lambda ax, fits: skmap.plot.plot_bounds(fits, ax))


if __name__ == "__main__":
    main()
