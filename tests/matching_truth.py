"""Matching problems as plain arrays, and brute force over them."""

import itertools
from dataclasses import dataclass

import numpy as np

from skmap.problems import matching_model


@dataclass
class Matching:
    candidates: np.ndarray
    costs: np.ndarray
    pairs: np.ndarray
    pair_costs: np.ndarray
    complete: bool
    shape: tuple

    def to_model(self):
        return matching_model(**vars(self))

    def energy(self, labels):
        labels = np.asarray(labels)
        chosen = labels[self.candidates[:, 0]] == self.candidates[:, 1]
        n_matched = np.count_nonzero(labels >= 0)
        if not is_matching(labels) or chosen.sum() < n_matched or (self.complete and n_matched < len(labels)):
            return np.inf
        return self.costs[chosen].sum() + self.pair_costs[chosen[self.pairs].all(axis=1)].sum()

    def labelings(self):
        """Every matching of the candidates."""
        spare = [] if self.complete else [-1]
        choices = [[*self.candidates[self.candidates[:, 0] == i, 1], *spare] for i in range(self.shape[0])]
        return [np.array(labels) for labels in itertools.product(*choices) if is_matching(labels)]

    def optimum(self):
        return min(map(self.energy, self.labelings()), default=np.inf)


def is_matching(labels):
    matched = [label for label in labels if label >= 0]
    return len(set(matched)) == len(matched)


def random_matching(seed, shape=(5, 5), complete=False, density=0.8, forbidden=0.0):
    """Shuffled candidates. Some pairs repeat, share a node, or name one candidate twice."""
    rng = np.random.default_rng(seed)
    candidates = rng.permutation(np.argwhere(rng.random(shape) < density))
    pairs = rng.integers(len(candidates), size=(8 * len(candidates), 2))
    pair_costs = np.where(rng.random(len(pairs)) < forbidden, np.inf, rng.normal(-0.2, 1, len(pairs)))
    return Matching(candidates, rng.normal(-0.5, 1, len(candidates)), pairs, pair_costs, complete, shape)


def varied_matching(seed):
    shape, complete = [((5, 5), False), ((5, 5), True), ((4, 6), True), ((6, 3), False)][seed % 4]
    return random_matching(seed, shape, complete, forbidden=0.02 * (seed % 3 == 0))


def qap_energy(flow, distance, labels):
    return (flow * distance[np.ix_(labels, labels)]).sum()


def qap_optimum(flow, distance):
    orders = np.array(list(itertools.permutations(range(len(distance)), len(flow))))
    return (flow * distance[orders[:, :, None], orders[:, None, :]]).sum(axis=(1, 2)).min()
