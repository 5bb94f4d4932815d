"""The kernels behind a stratum's moments. A design asks for those hundreds of times."""

import numpy as np

from stratify.core.arrays import Floats, Ints
from stratify.core.jit import kernel


@kernel
def group_sums(labels: Ints, values: Floats, groups: int) -> Floats:
    """Sum the rows of (N, K) values by their labels, which run from 0 to below `groups`."""
    sums = np.zeros((groups, values.shape[1]))
    for unit in range(len(labels)):
        for column in range(values.shape[1]):
            sums[labels[unit], column] += values[unit, column]
    return sums


@kernel
def squared_deviations(labels: Ints, values: Floats, means: Floats) -> Floats:
    """Sum, by label, the squared deviations of (N, K) values from their groups' means."""
    sums = np.zeros(means.shape)
    for unit in range(len(labels)):
        for column in range(values.shape[1]):
            deviation = values[unit, column] - means[labels[unit], column]
            sums[labels[unit], column] += deviation * deviation
    return sums
