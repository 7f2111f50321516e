"""Frank-Wolfe, bundle and subgradient at equal time on phantoms, as in Swoboda and Kolmogorov's Table 1.

Run ``python benchmarks/tomography.py`` on an idle machine.
"""

from common import (
    bound_curve,
    draw_shortfalls,
    mark_best,
    option_parser,
    print_header,
    print_row,
    save_plots,
    warm_up,
)
from sklearn.base import clone

from skmap import FrankWolfeMAP, SubgradientMAP
from skmap.datasets import make_tomography

SOLVERS = {
    "Frank-Wolfe": FrankWolfeMAP(),
    "paper's Frank-Wolfe": FrankWolfeMAP(schedule="paper", proximal_weight="paper"),
    "bundle": SubgradientMAP(step="bundle"),
    "subgradient": SubgradientMAP(step="polyak"),
}
# The phantom, its side, the directions, and the multiple of the time that it gets.
PHANTOMS = [
    ("shapes", 32, 2, 1),
    ("shapes", 32, 4, 1),
    ("shapes", 32, 6, 1),
    ("shepp-logan", 64, 4, 2),
    ("shepp-logan", 256, 4, 4),
]


def instances(phantoms, seconds):
    for phantom, side, n_directions, multiple in phantoms:
        model, image = make_tomography(side, n_directions, phantom=phantom, random_state=0)
        yield f"{phantom} {side}×{side}, {n_directions} directions", model, image, multiple * seconds


def compare_bounds(cases, out):
    print_header("The lower bound at equal time; the highest is bold.", "phantom", "seconds", *SOLVERS)
    panels = {}
    for name, model, _, seconds in cases:
        common = {"max_time": seconds, "tol": 0, "polish": False, "random_state": 0}
        fits = {title: clone(solver).set_params(**common).fit(model) for title, solver in SOLVERS.items()}
        print_row(name, f"{seconds:g}", *mark_best([fit.lower_bound_ for fit in fits.values()], max))
        panels[name] = {title: bound_curve(fit) for title, fit in fits.items()}
    save_plots(out, "tomography", panels, draw_shortfalls)


def reconstruct(cases):
    print_header(
        "Images from `FrankWolfeMAP`, with twice that time. The energy `inf` means that no image was found "
        "that meets every ray.",
        *("phantom", "energy", "true image's", "lower bound", "pixels right", "status", "seconds"),
    )
    for name, model, image, seconds in cases:
        fit = FrankWolfeMAP(max_time=2 * seconds, random_state=0).fit(model)
        energies = f"{fit.primal_:g}", f"{model.energy(image):g}", f"{fit.lower_bound_:.2f}"
        right = (fit.labels_ == image).mean()
        print_row(name, *energies, f"{right:.1%}", fit.status_, f"{fit.history_['time'][-1]:.1f}")


def main():
    parser = option_parser(__doc__)
    parser.add_argument("--seconds", type=float, default=1.0, help="for each solver on a 32×32 phantom")
    options = parser.parse_args()
    chosen = (PHANTOMS[:2], options.seconds / 4) if options.quick else (PHANTOMS, options.seconds)
    cases = list(instances(*chosen))
    warm_up(SOLVERS.values(), make_tomography()[0])
    compare_bounds(cases, options.out)
    reconstruct(cases)


if __name__ == "__main__":
    main()
