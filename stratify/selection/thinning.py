"""A quick start for the local pivotal method, on a large frame of small probabilities.

The method's first contests only pool the probabilities of near neighbours. Here that is done at
once: a short stretch of a Hilbert curve gives all its probability to one of its units, chosen in
proportion to their own. No unit's chance changes, nor any stratum's sum. This is our own.
"""

import numpy as np

from stratify.core.arrays import Floats, Ints
from stratify.core.jit import kernel

LARGE_FRAME = 10_000
"""A smaller frame is drawn from quickly enough."""
STRETCH = 0.2
"""The most probability in a stretch, so five or more make a sampled unit.

Our own choice; `benchmarks/thinning.py` measures what it costs in spread and gains in time."""


@kernel
def thinned(
    probabilities: Floats, labels: Ints, along_curve: Ints, most: float, rng: np.random.Generator
) -> Floats:
    """Return random probabilities whose means are those given, and most of which are 0.

    `along_curve` lists each stratum's units in turn. A stretch holds at most the probability
    `most`, unless it is a single unit.
    """
    pooled = np.zeros(len(probabilities))
    first = 0
    while first < len(along_curve):
        stratum = labels[along_curve[first]]
        total = probabilities[along_curve[first]]
        end = first + 1
        while end < len(along_curve):
            unit = along_curve[end]
            if labels[unit] != stratum or total + probabilities[unit] > most:
                break
            total += probabilities[unit]
            end += 1

        remaining = rng.random() * total
        winner = along_curve[first]
        for place in range(first, end):
            unit = along_curve[place]
            if remaining >= 0 and probabilities[unit] > 0:
                winner = unit
            remaining -= probabilities[unit]
        pooled[winner] = total
        first = end
    return pooled
