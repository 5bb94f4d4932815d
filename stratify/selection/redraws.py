"""What a new design does over all the samples that the current one might have drawn."""

from dataclasses import replace

import numpy as np

from stratify.core.arrays import Floats, Ints
from stratify.selection.current import ABSENT, CurrentSample
from stratify.selection.overlap import Cells, mean_selected
from stratify.selection.rotation import draw_generations, draw_generations_keeping
from stratify.selection.selector import SPREAD, Selector

MOST_DRAWS = 100
LEAST_DRAWS = 10
DRAWN_UNITS = 500_000
"""The expected overlap is a mean over samples: so many that their frames add up to this many units,
within the two limits above. A large frame has a large sample, whose overlap varies little."""


class Redraws:
    """Draws the current sample again, and then the new one that keeps it."""

    def __init__(self, selector: Selector, current: CurrentSample) -> None:
        self._selector = selector
        self._current = current
        self._cells = Cells.of(selector.labels, current)
        # What the current sample was balanced on is not known, so only its spread is repeated.
        method = "srs"
        places = None
        if selector.coordinates is not None and current.method in SPREAD:
            method = "local_pivotal"
            places = _current_places(current, selector.coordinates)
        if current.method == "systematic":
            method = "systematic"
        sample_sizes = current.replicate_sizes.sum(axis=1).astype(np.int64)
        self._earlier = Selector(
            method, current.strata, sample_sizes, current.probabilities, places, None
        )

    def current(self, rng: np.random.Generator) -> CurrentSample:
        """Return another sample of the current design."""
        count = int(self._current.replicates.max())
        units, numbers = draw_generations(self._earlier, count, 1, rng)
        replicates = np.zeros(len(self._current.strata), dtype=np.int64)
        replicates[units] = numbers + 1
        return replace(self._current, replicates=replicates)

    def generations(
        self, replicates: int, generations: int, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """Do as `draw_generations`, after another sample of the current design."""
        return draw_generations_keeping(
            self._selector, self._cells, self.current(rng), replicates, generations, rng
        )


def expected_overlap(
    labels: Ints, sample_sizes: Ints, current: CurrentSample, rng: np.random.Generator
) -> float:
    """Return the mean number of kept units, over current samples that are drawn without spread."""
    rates = (sample_sizes / np.bincount(labels))[labels]
    redraws = Redraws(
        Selector("srs", labels, sample_sizes, rates, None, None), current.without_its_units()
    )
    cells = Cells.of(labels, current)
    draws = int(np.clip(DRAWN_UNITS // len(current.strata), LEAST_DRAWS, MOST_DRAWS))
    shortfalls = []
    for _ in range(draws):
        other = redraws.current(rng)
        sampled = np.bincount(cells.labels, other.is_sampled)
        kept = np.minimum(sampled, mean_selected(sample_sizes, cells, other, rng)).sum()
        # The bound is the mean of this sum, which has most of the noise of `kept`.
        usable = np.minimum(
            rates[other.is_sampled] / other.frame_probabilities[other.is_sampled], 1
        )
        shortfalls.append(usable.sum() - kept)
    bound = np.minimum(rates, current.frame_probabilities).sum()
    return float(np.clip(bound - np.mean(shortfalls), 0, bound))


def _current_places(current: CurrentSample, coordinates: Floats) -> Floats:
    """Return places for the current frame. Units that lie elsewhere, or have gone, lie apart."""
    beyond = coordinates.max(axis=0) + np.ptp(coordinates, axis=0)
    places = np.tile(beyond, (len(current.strata), 1))
    is_known = current.rows != ABSENT
    places[current.rows[is_known]] = coordinates[is_known]
    return places
