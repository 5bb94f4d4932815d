"""Strata by k-means, with each variable scaled by its total and its importance."""

import warnings
from functools import cache

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from stratify.arrays import Floats, Ints, dense_labels, sums_by
from stratify.problem import Problem, Stratification
from stratify.scoring import Score, score

MOST_FITTED = 20_000
"""Centres are fitted to at most this many points, drawn at random."""
FIRST_COUNTS = 5
ITERATIONS = 25


def kmeans(problem: Problem, rng: np.random.Generator) -> Stratification:
    """Cluster the units, or the atoms.

    A wide range of stratum counts is tried at a few places, and then near the best of them.
    """
    population = problem.population
    columns = np.dstack([population.means, population.swings]) * problem.importance[:, None]
    points = columns.reshape(len(population), -1)
    if problem.atoms is not None:
        # Every unit takes its atom's mean, which keeps atoms whole and weighs them by size.
        sizes = np.bincount(problem.atoms)
        points = (sums_by(problem.atoms, points, len(sizes)) / sizes[:, None])[problem.atoms]

    @cache
    def answer(count: int) -> Stratification:
        return Stratification(cluster(points, count, rng))

    @cache
    def rank(count: int) -> Score:
        return score(problem, answer(count))

    least, most = problem.strata
    if least == most:
        return answer(least)
    count = min(np.geomspace(least, most, FIRST_COUNTS).round().astype(int).tolist(), key=rank)
    while (better := min(count, max(count - 1, least), min(count + 1, most), key=rank)) != count:
        count = better
    return answer(count)


def cluster(points: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Label points by k-means. Repeated points can leave fewer than `count` clusters.

    This is SciPy's, because importing scikit-learn takes longer than a small run's whole search.
    """
    fitted = points[rng.permutation(len(points))[:MOST_FITTED]]
    count = min(count, len(np.unique(fitted @ rng.random(points.shape[1]))))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        tries = [kmeans2(fitted, count, ITERATIONS, minit="++", seed=rng)[0] for _ in range(2)]
    centres = min(tries, key=lambda centres: np.sum(vq(fitted, centres)[1] ** 2))
    return dense_labels(vq(points, centres)[0])
