"""A sample that keeps the current one: true probabilities, exact sizes, and the overlap."""

import itertools

import numpy as np
import pytest
from scipy.spatial import KDTree

from stratify import CurrentSample, DesignError, draw_sample
from stratify.selection.overlap import Cells, conditional_probabilities
from stratify.selection.redraws import expected_overlap
from stratify.selection.selector import Selector


def rates(labels, sizes):
    return (np.asarray(sizes) / np.bincount(labels))[labels]


def assert_frequencies(samples, probabilities):
    frequencies = np.bincount(np.concatenate(samples), minlength=len(probabilities)) / len(samples)
    errors = np.sqrt(probabilities * (1 - probabilities) / len(samples))
    assert (np.abs(frequencies - probabilities) <= 4 * errors).all()


@pytest.mark.parametrize("method", ["srs", "local_pivotal"])
def test_the_chances_over_every_possible_current_sample_are_the_new_probabilities(method):
    rng = np.random.default_rng(0)
    strata = np.array([0, 0, 0, 0, 0, 0, 1, 1, 1])
    # Unit 8 has gone, and the last of the new frame has come.
    rows = np.array([0, 1, 2, 3, 4, 5, 6, 7, -1])
    labels = np.array([0, 0, 0, 0, 0, 1, 0, 1, 1])
    selector = Selector.checked(method, labels, [4, 1], None, rng.random((9, 2)), None)
    chances = []
    for first, second in itertools.product(itertools.combinations(range(6), 2), (6, 7, 8)):
        current = CurrentSample.of(strata, [*first, second], rows=rows)
        cells = Cells.of(labels, current)
        chances += [conditional_probabilities(selector, cells, current, rng) for _ in range(8)]
    np.testing.assert_allclose(np.array(chances) @ (labels == 0), 4)
    np.testing.assert_allclose(np.mean(chances, axis=0), rates(labels, [4, 1]), atol=0.015)


def test_every_year_of_the_rotation_has_true_probabilities():
    rng = np.random.default_rng(1)
    strata = np.repeat([0, 1, 2], [10, 12, 2])
    # New stratum 0 joins a dense and a thin current one; 1 is soon used up, and 2 is a census.
    labels = np.array([0] * 7 + [1] * 3 + [0] * 9 + [1, 1, 2] + [1, 2])
    sizes = [6, 4, 2]
    by_year = [[], [], [], []]
    for _ in range(700):
        units = draw_sample(strata, [5, 1, 2], rng).units
        # An agency's own dealing starts with replicate 1 in every stratum.
        replicates = np.concatenate(
            [rng.permutation([1, 2, 3, 1, 2]), [1], rng.permutation([1, 2])]
        )
        current = CurrentSample.of(strata, units, replicates=replicates)
        new = draw_sample(labels, sizes, rng, replicates=3, future_replicates=3, current=current)
        drawn = np.concatenate([new.units, new.future_units])
        numbers = np.concatenate([new.replicates, new.future_replicates])
        for year, samples in enumerate(by_year):
            samples.append(np.unique(drawn[(numbers > year) & (numbers <= year + 3)]))
            assert np.bincount(labels[samples[-1]]).tolist() == sizes
    for samples in by_year:
        assert_frequencies(samples, rates(labels, sizes))


def test_unequal_current_probabilities_give_true_new_ones_and_nearly_the_bound():
    rng = np.random.default_rng(2)
    before = np.append(np.linspace(0.05, 0.55, 40), 1)
    strata = np.zeros(41, int)
    labels = np.arange(41) % 2
    samples = []
    kept = []
    for _ in range(500):
        units = draw_sample(strata, [13], rng, probabilities=before).units
        current = CurrentSample.of(strata, units, probabilities=before)
        new = draw_sample(labels, [9, 4], rng, current=current)
        samples.append(new.units)
        kept.append(new.kept.sum())
    assert_frequencies(samples, rates(labels, [9, 4]))
    assert np.mean(kept) > 0.9 * np.minimum(before, rates(labels, [9, 4])).sum()
    assert expected_overlap(labels, np.array([9, 4]), current, rng) == pytest.approx(
        np.mean(kept), abs=0.3
    )


def test_an_unchanged_design_keeps_every_unit_in_its_replicate():
    rng = np.random.default_rng(3)
    labels = np.arange(200) % 3
    options = {"method": "local_pivotal", "coordinates": rng.random((200, 2)), "replicates": 5}
    before = draw_sample(labels, [7, 13, 22], rng, **options)
    # A survey's replicates run on from year to year.
    current = CurrentSample.of(labels, before.units, replicates=before.replicates + 3)
    after = draw_sample(labels, [7, 13, 22], rng, current=current, **options)
    np.testing.assert_array_equal(after.units, before.units)
    np.testing.assert_array_equal(after.replicates, before.replicates)


def test_a_larger_sample_keeps_all_and_a_smaller_brings_in_none():
    rng = np.random.default_rng(4)
    labels = np.arange(100) % 2
    before = draw_sample(labels, [10, 10], rng, replicates=5)
    current = CurrentSample.of(labels, before.units, replicates=before.replicates)
    after = draw_sample(labels, [4, 25], rng, replicates=4, current=current)
    assert np.bincount(labels[after.units], after.kept).tolist() == [4, 10]
    for stratum in (0, 1):
        is_kept = after.kept & (labels[after.units] == stratum)
        due = current.replicates[after.units[is_kept]]
        leaving = after.replicates[is_kept]
        assert not np.any((due[:, None] < due) & (leaving[:, None] > leaving))


def test_new_units_keep_away_from_the_kept_ones():
    rng = np.random.default_rng(5)
    places = np.indices((30, 30)).reshape(2, -1).T
    labels = np.zeros(900, int)
    options = {"method": "local_pivotal", "coordinates": places}
    beside_kept = []
    by_chance = []
    for _ in range(20):
        before = draw_sample(labels, [30], rng, **options).units
        after = draw_sample(labels, [45], rng, current=CurrentSample.of(labels, before), **options)
        distances = KDTree(places[before]).query(places)[0]
        beside_kept.append(np.mean(distances[after.units[~after.kept]] == 1))
        by_chance.append(np.mean(distances[distances > 0] == 1))
    assert np.mean(beside_kept) < 0.5 * np.mean(by_chance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cube", "balance": np.arange(6)}, "cannot keep a current sample"),
        ({"probabilities": [0.1, 0.2, 0.3, 0.4, 0.5, 0.5]}, "equal probabilities"),
        ({"current": CurrentSample.of([0] * 5, [1])}, "frame of 5 units"),
    ],
)
def test_what_cannot_keep_a_sample_is_refused(options, message):
    options = {"current": CurrentSample.of([0] * 6, [1, 2])} | options
    with pytest.raises(DesignError, match=message):
        draw_sample([0] * 6, [2], np.random.default_rng(0), **options)


def test_a_wrong_current_sample_is_refused():
    with pytest.raises(DesignError, match="stratum b has no sampled unit"):
        CurrentSample.of(["a", "a", "b"], [0])
    with pytest.raises(DesignError, match=r"sum to 1\.4; make them sum to its sample size, 1"):
        CurrentSample.of(["a", "a"], [0], probabilities=[0.7, 0.7])
