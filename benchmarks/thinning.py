"""What thinning a large frame does to the local pivotal method: its time, spread and variance.

    python -m benchmarks.thinning

The frame is a simulated grid of 25,600 units in four strata that are mixed in space, and the sample
has 280. The variables are smooth random surfaces. Their variances are relative to those of a simple
random sample, and each has a relative error of about 3%.
"""

import time

import numpy as np
from scipy.ndimage import gaussian_filter

from stratify.selection import thinning
from stratify.selection.selector import Selector
from stratify.selection.spread import balance_indices

SIDE = 160
SAMPLE_SIZES = (40, 60, 80, 100)
SCALES = (2, 6, 20)
"""Of the surfaces, in units. Each has three variables."""
DRAWS = 1000


def main() -> None:
    """Run the benchmark."""
    rng = np.random.default_rng(0)
    places = np.indices((SIDE, SIDE)).reshape(2, -1).T.astype(float)
    noise = rng.normal(size=(3 * len(SCALES), SIDE, SIDE))
    surfaces = map(gaussian_filter, noise, np.repeat(SCALES, 3))
    values = np.column_stack([surface.ravel() for surface in surfaces])
    labels = rng.integers(len(SAMPLE_SIZES), size=len(places))
    selector = Selector.checked("local_pivotal", labels, SAMPLE_SIZES, None, places, None)
    probabilities = selector.probabilities
    units = np.arange(len(places))
    simple = len(units) ** 2 / sum(SAMPLE_SIZES) * values.var(axis=0)
    is_in_last = labels == labels.max()
    rows_in_last = np.cumsum(is_in_last) - 1

    selector.choose(units, probabilities, rng)  # This loads the kernels.
    print(f"stretch, ms a draw, Voronoi index in one stratum, variance at the scales {SCALES}")
    for stretch in (0, 0.05, 0.1, 0.2, 0.4):
        thinning.STRETCH = stretch
        start = time.perf_counter()
        samples = [np.flatnonzero(selector.choose(units, probabilities, rng)) for _ in range(DRAWS)]
        milliseconds = 1000 * (time.perf_counter() - start) / DRAWS
        estimates = np.array([(1 / probabilities[drawn]) @ values[drawn] for drawn in samples])
        ratios = np.mean((estimates - values.sum(axis=0)) ** 2, axis=0) / simple
        in_last = [rows_in_last[drawn[is_in_last[drawn]]] for drawn in samples]
        index = np.mean(balance_indices(places[is_in_last], probabilities[is_in_last], in_last))
        by_scale = ratios.reshape(len(SCALES), -1).mean(axis=1).round(3)
        print(f"{stretch:4}, {milliseconds:5.1f}, {index:.4f}, {by_scale}")


if __name__ == "__main__":
    main()
