"""The counting kernel against a count of each pixel."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from geo.counting.tally import Tally


@settings(max_examples=200, deadline=None)
@given(st.integers(0, 2**32 - 1), st.integers(1, 400), st.sampled_from([0.0, 0.02, 0.3, 1.0]))
def test_runs_add_up_to_their_pixels(seed, size, change):
    rng = np.random.default_rng(seed)
    codes = rng.integers(256, size=size + 1, dtype=np.uint8)[np.cumsum(rng.random(size) < change)]
    starts = rng.integers(size, size=30)
    # Lengths beside the width of a comparison, and runs that reach the array's end.
    stops = np.minimum(starts + rng.choice([0, 1, 2, 53, 63, 64, 65, 128, 129, 400], 30), size)
    units, weights = rng.integers(4, size=30), rng.integers(1, 10**7, size=30)
    expected = np.zeros((256, 4), np.int64)
    for unit, start, stop, weight in zip(units, starts, stops, weights, strict=True):
        expected[:, unit] += weight * np.bincount(codes[start:stop], minlength=256)
    tally = Tally(units, starts, stops, weights, 4)
    tally.count(codes[::-1])  # One year leaves nothing to the next.
    classes, totals = tally.count(codes)
    assert classes.tolist() == np.flatnonzero(expected.any(axis=1)).tolist()
    assert totals.tolist() == expected[classes].tolist()
