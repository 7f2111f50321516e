"""Binary segmentation by `AutoMAP` beside PyMaxflow, if that is installed: time, warm starts and memory.

Run ``python benchmarks/cuts.py`` on an idle machine. Building the model or the graph counts on both sides.
"""

import copy
from typing import NamedTuple

import numpy as np
from common import (
    in_new_process,
    is_installed,
    least_time,
    option_parser,
    peak_bytes,
    print_header,
    print_row,
    timed,
)
from scipy import ndimage
from scipy.spatial import KDTree
from sklearn.datasets import load_sample_image

import skmap
from skmap.problems import grid_edges, grid_model

HAS_PEER = is_installed("maxflow")


class Segmentation(NamedTuple):
    unaries: np.ndarray
    edges: np.ndarray
    weights: np.ndarray
    connectivity: int = 0  # if it is a grid

    def model(self):
        if self.connectivity:
            return grid_model(self.unaries, skmap.Potts(), self.weights, self.connectivity)
        model = skmap.GraphicalModel(2, len(self.unaries))
        model.add_unaries(self.unaries)
        model.add_pairwise(self.edges, skmap.Potts(), self.weights)
        return model

    def cut_by_peer(self):
        import maxflow

        costs = self.unaries.reshape(-1, 2)
        graph = maxflow.GraphFloat(len(costs), len(self.edges))
        nodes = graph.add_nodes(len(costs))
        graph.add_grid_tedges(nodes, costs[:, 1], costs[:, 0])
        graph.add_edges(*self.edges.T, self.weights, self.weights)
        graph.maxflow()
        return graph.get_grid_segments(nodes)


def photograph(step, connectivity, has_strokes):
    """The flower against its background, from two colours or from strokes alone."""
    colours = load_sample_image("flower.jpg")[::step, ::step] / 255
    height, width, _ = colours.shape
    edges = grid_edges((height, width), connectivity)
    first, second = colours.reshape(-1, 3)[edges.T]
    contrast = ((first - second) ** 2).sum(axis=1)
    inside, outside = np.s_[height // 2, 2 * width // 5 : 3 * width // 5], np.s_[:, : width // 20]
    unaries = np.zeros((height, width, 2))
    for label, stroke in enumerate((outside, inside)):
        if has_strokes:
            unaries[(*stroke, 1 - label)] = 1000
        else:
            unaries[..., label] = ((colours - colours[stroke].reshape(-1, 3).mean(axis=0)) ** 2).sum(axis=2)
    return Segmentation(unaries, edges, 0.02 + np.exp(-contrast / (2 * contrast.mean())), connectivity)


def noisy_blobs(side):
    rng = np.random.default_rng(0)
    coarse = ndimage.gaussian_filter(rng.normal(size=[side // 4] * 3), 1.5) > 0
    seen = np.kron(coarse, np.ones((4, 4, 4), bool)) + rng.normal(size=[side] * 3)
    return (seen[..., None] - [0, 1]) ** 2


def volume(side):
    edges = grid_edges([side] * 3)
    return Segmentation(noisy_blobs(side), edges, np.full(len(edges), 0.6), 1)


def point_cloud(n_points):
    rng = np.random.default_rng(0)
    points = rng.random((n_points, 3))
    edges = KDTree(points).query_pairs((2.5 / n_points) ** (1 / 3), output_type="ndarray")
    seen = (np.linalg.norm(points - 0.5, axis=1) < 0.4) + rng.normal(size=n_points)
    return Segmentation((seen[:, None] - [0, 1]) ** 2, edges, np.full(len(edges), 0.4))


def compare(name, problem):
    """The warm fit follows a small stroke, in which label 1 gets dear."""
    solver, seconds = least_time(lambda: skmap.AutoMAP(warm_start=True).fit(problem.model()))
    _, alone = least_time(lambda: skmap.AutoMAP(n_threads=1).fit(problem.model()))
    changed = problem._replace(unaries=problem.unaries.copy())
    changed.unaries.reshape(-1, 2)[np.flatnonzero(solver.labels_)[:20], 1] += 1000
    warm = min(timed(lambda: copy.copy(solver).fit(changed.model()))[1] for _ in range(3))
    assert solver.status_ == "optimal"
    cells = [name, f"{solver.labels_.size:,}", *(f"{each:.3f}" for each in (alone, seconds, warm))]
    if HAS_PEER:
        labels, peer_seconds = least_time(problem.cut_by_peer)
        assert solver.primal_ <= problem.model().energy(labels) * (1 + 1e-9)
        cells += [f"{peer_seconds:.3f}", f"{peer_seconds / seconds:.1f}×"]
    print_row(*cells)


def peak_megabytes(side, solver):
    """Of a whole process that makes the costs and, unless ``solver`` is None, solves."""
    unaries = noisy_blobs(side)
    if solver == "skmap":
        assert skmap.AutoMAP().fit(grid_model(unaries, skmap.Potts(), 0.6)).status_ == "optimal"
    elif solver == "PyMaxflow":
        import maxflow

        graph = maxflow.GraphFloat(side**3, 3 * side**3)
        nodes = graph.add_grid_nodes(unaries.shape[:-1])
        ahead = np.zeros((3, 3, 3))
        ahead[2, 1, 1] = ahead[1, 2, 1] = ahead[1, 1, 2] = 1
        graph.add_grid_edges(nodes, 0.6, ahead, symmetric=True)
        graph.add_grid_tedges(nodes, unaries[..., 1], unaries[..., 0])
        graph.maxflow()
    return peak_bytes() / 1e6


def main():
    is_quick = option_parser(__doc__).parse_args().quick
    step, side = (4, 32) if is_quick else (1, 256)
    # A child inherits its parent's peak, so these come first.
    in_new_process(peak_megabytes, 64, "skmap")  # compiles
    solvers = [None, "skmap", *["PyMaxflow"] * HAS_PEER]
    peaks = {solver or "making the costs": in_new_process(peak_megabytes, side, solver) for solver in solvers}
    print_header(f"Peak memory of a process that cuts a volume of {side}³ voxels, in MB.", *peaks)
    print_row(*(f"{peak:.0f}" for peak in peaks.values()))

    columns = ["instance", "variables", "1 thread", "all cores", "warm", *["PyMaxflow", "ratio"] * HAS_PEER]
    print_header("Seconds to build and solve, the least of three runs.", *columns)
    compare("photograph, colours", photograph(step, 1, has_strokes=False))
    compare("photograph, strokes", photograph(step, 1, has_strokes=True))
    compare("the same, 8 neighbours", photograph(step, 2, has_strokes=True))
    compare("volume", volume(32 if is_quick else 100))
    compare("point cloud", point_cloud(150_000 // step**2))


if __name__ == "__main__":
    main()
