"""Strata by k-means, with each variable scaled by its total and its importance."""

import warnings
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from stratify.arrays import Floats, Ints, dense_labels, sums_by
from stratify.problem import Problem, Stratification
from stratify.scoring import Score, score

MOST_FITTED = 20_000
"""Centres are fitted to at most this many points, drawn at random."""
FIRST_COUNTS = 6


def kmeans(problem: Problem, rng: np.random.Generator) -> Stratification:
    """Cluster the units, or the atoms.

    A wide range of stratum counts is tried at a few places, and then near the best of them.
    """
    points, weights = problem.population.means * problem.importance, None
    if problem.atoms is not None:
        weights = np.bincount(problem.atoms).astype(float)
        points = sums_by(problem.atoms, points, len(weights)) / weights[:, None]

    @cache
    def answer(count: int) -> Stratification:
        labels = cluster(points, count, rng, weights)
        return Stratification(labels if problem.atoms is None else labels[problem.atoms])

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


def cluster(
    points: Floats, count: int, rng: np.random.Generator, weights: Floats | None = None
) -> Ints:
    """Label points by k-means. Repeated points can leave fewer than `count` clusters."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    fitted = np.sort(rng.permutation(len(points))[:MOST_FITTED])
    model = KMeans(min(count, len(fitted)), n_init=2, random_state=int(rng.integers(2**31)))
    # The centres differ in their last bits with the number of threads.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(points[fitted], sample_weight=None if weights is None else weights[fitted])
        return dense_labels(model.predict(points))
