"""The counting kernel against a count of each pixel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geo.counting.tally import Tally, grouped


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
    tally = Tally(4)
    runs = grouped(units, starts, stops, weights)
    tally.add(codes[::-1], runs)
    tally.take()  # One year leaves nothing to the next.
    tally.add(codes, runs)
    classes, totals = tally.take()
    assert classes.tolist() == np.flatnonzero(expected.any(axis=1)).tolist()
    assert totals.tolist() == expected[classes].tolist()


@pytest.mark.parametrize("classes", [3, 256, 700])
def test_large_units_and_wide_codes_add_up_over_strips(classes):
    rng = np.random.default_rng(classes)
    kind = np.uint8 if classes <= 256 else np.uint32
    # The first unit has several times as many pixels as are counted together.
    units = np.array([0, 1, 0, 2, 0])
    stops = np.array([70_001, 70_002, 150_000, 150_063, 150_100])
    starts = np.append(0, stops[:-1])
    owners = np.repeat(units, stops - starts)
    tally, expected = Tally(3), np.zeros((classes, 3), np.int64)
    for _ in range(2):
        codes = rng.integers(classes, size=stops[-1]).astype(kind)
        tally.add(codes, grouped(units, starts, stops, np.full(5, 7)))
        np.add.at(expected, (codes, owners), 7)
    found, totals = tally.take()
    assert found.tolist() == list(range(classes))
    np.testing.assert_array_equal(totals, expected)
