"""Horvitz–Thompson totals and their standard errors.

With z = y/π, a stratum adds Σ (1 − π_i) m/(m − 1) (z_i − z̄_i)² to the variance, where z̄_i is the
mean of a neighbourhood of m sampled units that holds unit i. The usual estimator takes the whole
stratum as the neighbourhood. The local one takes the nearest few, and so leaves out the spatial
trend that a spread sample has already removed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stratify.arrays import Floats, Ints, dense_labels
from stratify.checks import as_columns, as_coordinates, as_probabilities, groups
from stratify.errors import DesignError

NEIGHBOURS = 3
"""Chosen by the coverage that benchmarks/selection.py measures."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Estimates for J variables.

    Attributes:
        totals, standard_errors: (J,).
        degrees_of_freedom: (J,) by Satterthwaite's rule; infinite where the error is 0.
        lone_strata: How many strata have a single unit that was not certain. Such a stratum adds
            its squared total, which can only overstate its variance.
    """

    totals: Floats
    standard_errors: Floats
    degrees_of_freedom: Floats
    lone_strata: int

    @property
    def margins(self) -> Floats:
        """(J,) half the width of each 95% interval, from Student's t."""
        from scipy.special import stdtrit

        return stdtrit(self.degrees_of_freedom, 0.975) * self.standard_errors


def estimate_totals(
    values: ArrayLike,
    labels: ArrayLike,
    probabilities: ArrayLike,
    coordinates: ArrayLike | None = None,
    *,
    neighbours: int = NEIGHBOURS,
) -> Estimate:
    """Estimate totals from the n units of a stratified sample.

    Args:
        values: (n, J) responses.
        labels: (n,) strata, as numbers or text.
        probabilities: (n,) inclusion probabilities.
        coordinates: (n, 2) for the local estimator, which suits spread samples.
        neighbours: How many units of its stratum the local estimator compares each unit with.
    """
    if np.ndim(labels) != 1 or not np.size(labels):
        raise DesignError("labels must list the stratum of each sampled unit.")
    if neighbours < 1:
        raise DesignError(f"neighbours is {neighbours}; give at least 1.")
    strata = dense_labels(labels)
    chances = as_probabilities(probabilities, len(strata))
    expanded = as_columns(values, "values", len(strata)) / chances[:, None]
    points = None if coordinates is None else as_coordinates(coordinates, len(strata))

    variances, instability = np.zeros((2, expanded.shape[1]))
    lone_strata = 0
    uncertain = np.flatnonzero(chances < 1)
    for members in groups(strata[uncertain]):
        units = uncertain[members]
        weights, own = 1 - chances[units], expanded[units]
        if len(units) == 1:
            lone_strata += 1
            part = own[0] ** 2
        elif points is None or len(units) <= neighbours + 1:
            deviations = own - weights @ own / weights.sum()
            part = weights @ deviations**2 * len(units) / (len(units) - 1)
        else:
            deviations = own - own[_nearest_others(points[units], neighbours)].mean(axis=1)
            # The same as m/(m − 1) about a mean that includes the unit itself.
            part = weights @ deviations**2 * neighbours / (neighbours + 1)
        variances += part
        instability += part**2 / max(len(units) - 1, 1)
    freedom = np.full(len(variances), np.inf)
    np.divide(variances**2, instability, out=freedom, where=instability > 0)
    return Estimate(expanded.sum(axis=0), np.sqrt(variances), freedom, lone_strata)


def _nearest_others(points: Floats, count: int) -> Ints:
    """Return the `count` nearest other points of each point."""
    from scipy.spatial import KDTree

    nearest = KDTree(points).query(points, count + 1)[1]
    # Among duplicates a point need not come first in its own list, nor be in it at all.
    itself = nearest == np.arange(len(points))[:, None]
    itself[:, -1] |= ~itself.any(axis=1)
    return nearest[~itself].reshape(len(points), count)
