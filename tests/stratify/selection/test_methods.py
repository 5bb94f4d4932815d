from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import chisquare

from stratify.selection import balance_index, draw_sample
from stratify.selection.cube import fly
from stratify.selection.pivotal import local_pivotal
from stratify.selection.systematic import hilbert_positions


def exact_pivotal_design(state, distances, chance=1.0):
    """Enumerate the samples of the method, letting the closest undecided pair compete."""
    open_ = [unit for unit, value in enumerate(state) if 1e-9 < value < 1 - 1e-9]
    if not open_:
        return Counter({tuple(np.flatnonzero(state > 0.5)): chance})
    i, j = min(((i, j) for i in open_ for j in open_ if i < j), key=lambda pair: distances[pair])
    high = min(state[i] + state[j], 1)
    low = state[i] + state[j] - high
    design = Counter()
    for winner, loser in (i, j), (j, i):
        after = state.copy()
        after[winner], after[loser] = high, low
        odds = (state[winner] - low) / (high - low)
        design += exact_pivotal_design(after, distances, chance * odds)
    return design


def test_local_pivotal_has_the_distribution_of_the_plain_algorithm():
    rng, draws = np.random.default_rng(1), 4000
    points, probabilities = rng.random((7, 2)), np.array([0.2, 0.7, 0.35, 0.6, 0.45, 0.4, 0.3])
    design = exact_pivotal_design(probabilities, cdist(points, points))
    seen = Counter(
        tuple(np.flatnonzero(local_pivotal(probabilities, points, rng))) for _ in range(draws)
    )
    assert set(seen) <= set(design)
    expected = [draws * chance for chance in design.values()]
    assert chisquare([seen[sample] for sample in design], expected).pvalue > 0.001


@given(st.integers(1, 300), st.integers(0, 999))
def test_the_index_finds_the_pairs_that_a_distance_matrix_finds(pairs, seed):
    # At probability 1/2 a contest decides both units, so the pairs do not depend on chance.
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(2 * pairs, 2))
    chosen = local_pivotal(np.full(2 * pairs, 0.5), points, rng)
    distances = cdist(points, points) + np.diag(np.full(2 * pairs, np.inf))
    for _ in range(pairs):
        pair = list(np.unravel_index(distances.argmin(), distances.shape))
        assert chosen[pair].sum() == 1
        distances[pair] = distances[:, pair] = np.inf


def test_local_pivotal_takes_one_unit_from_each_heap_of_duplicates():
    rng = np.random.default_rng(2)
    heaps = np.repeat(np.arange(30), 64)
    points = rng.random((30, 2))[heaps] * 1e5 + 2e6
    assert np.array_equal(heaps[local_pivotal(np.full(1920, 1 / 64), points, rng)], np.arange(30))


def test_ties_on_a_grid_favour_no_direction():
    rng = np.random.default_rng(3)
    square = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    seen = Counter(
        tuple(np.flatnonzero(local_pivotal(np.full(4, 0.5), square, rng))) for _ in range(800)
    )
    assert chisquare([seen[side] for side in [(0, 1), (2, 3), (0, 2), (1, 3)]]).pvalue > 0.001


def test_the_hilbert_curve_steps_between_adjacent_cells():
    cells = np.argwhere(np.ones((16, 16))).astype(float)
    path = cells[np.argsort(hilbert_positions(cells))]
    assert (np.abs(np.diff(path, axis=0)).sum(axis=1) == 1).all()


def test_systematic_without_coordinates_steps_through_the_frame():
    sample = draw_sample([0] * 30, [6], np.random.default_rng(4), method="systematic")
    assert (np.diff(sample.units) == 5).all()


@given(st.integers(1, 80), st.integers(1, 6), st.integers(0, 999))
def test_a_flight_keeps_the_totals_and_leaves_no_more_units_than_their_rank(count, width, seed):
    rng = np.random.default_rng(seed)
    totals = rng.normal(size=(count, width)) * 10.0 ** rng.integers(-6, 7, width)
    totals = np.column_stack([totals, 3 * totals[:, 0], np.zeros(count)])
    start = rng.random(count)
    state = start.copy()
    left = fly(state, np.arange(count), totals, rng)
    assert len(left) <= width
    assert ((state >= 0) & (state <= 1)).all()
    assert (np.abs((state - start) @ totals) <= 1e-8 * np.abs(totals).sum(axis=0)).all()


@pytest.mark.parametrize("strata", [1, 40])
def test_the_cube_misses_a_balanced_total_by_only_a_few_units(strata):
    rng = np.random.default_rng(5)
    labels, values = np.arange(4000) % strata, rng.random((4000, 2))
    for _ in range(5):
        sample = draw_sample(labels, [1000 // strata] * strata, rng, method="cube", balance=values)
        # A simple random sample would miss by 8 units, as a standard deviation.
        assert np.abs(values[sample.units].sum(axis=0) - values.sum(axis=0) / 4).max() < 2


def test_a_local_cube_sample_and_its_replicates_are_balanced_and_spread():
    rng, errors, indices = np.random.default_rng(0), {}, {}
    points, balance = rng.random((1500, 2)), rng.gamma(2, 1, (1500, 3))
    for method in ("cube", "local_pivotal", "local_cube"):
        options = {"method": method, "coordinates": points, "balance": balance, "replicates": 2}
        samples = [draw_sample(np.zeros(1500, int), [120], rng, **options) for _ in range(60)]
        groups = [[s.units for s in samples], [s.units[s.replicates == 2] for s in samples]]
        errors[method] = np.array(
            [balance[np.array(g)].mean(axis=1).std(axis=0).mean() for g in groups]
        )
        indices[method] = np.array(
            [
                np.mean([balance_index(points, np.full(1500, len(u) / 1500), u) for u in g])
                for g in groups
            ]
        )
    assert (errors["local_cube"] < 0.45 * errors["local_pivotal"]).all()
    assert (indices["local_cube"] < 0.65 * indices["cube"][0]).all()
