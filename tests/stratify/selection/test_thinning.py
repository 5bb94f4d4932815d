"""Thinning a large frame before the local pivotal method."""

import numpy as np
import pytest
from scipy.stats import chi2

from stratify.selection import balance_index, draw_sample, thinning
from stratify.selection.selector import Selector


def test_it_changes_no_chance_and_no_sum():
    rng = np.random.default_rng(6)
    labels = np.arange(300) % 2
    chances = rng.uniform(0, 0.02, 300) * (np.arange(300) % 7 > 0)
    chances[:4] = [1, 0.6, 0.3, 0]
    selector = Selector.checked("local_pivotal", labels, [1, 1], None, rng.random((300, 2)), None)
    order = selector.along_curve
    thinned = np.array([thinning.thinned(chances, labels, order, 0.05, rng) for _ in range(4000)])
    assert np.count_nonzero(thinned[0]) < 75
    assert (thinned[:, :3] == chances[:3]).all() and not thinned[:, chances == 0].any()
    assert thinned[:, 3:].max() <= 0.05
    for stratum in (0, 1):
        inside = labels == stratum
        np.testing.assert_allclose(thinned[:, inside].sum(axis=1), chances[inside].sum())
    np.testing.assert_allclose(thinned.mean(axis=0), chances, atol=0.002)


@pytest.mark.parametrize("is_equal", [True, False])
def test_this_years_and_next_years_samples_have_their_probabilities(monkeypatch, is_equal):
    monkeypatch.setattr(thinning, "LARGE_FRAME", 100)
    rng = np.random.default_rng(1)
    labels = (rng.random(240) < 0.4).astype(int)
    sizes = np.array([6, 4])
    odds = np.ones(240) if is_equal else rng.uniform(1, 4, 240)
    chances = odds * (sizes / np.bincount(labels, odds))[labels]
    options = {"coordinates": rng.random((240, 2)), "probabilities": chances, "replicates": 2}
    draws = 1200
    counts = np.zeros((2, 240))
    for _ in range(draws):
        sample = draw_sample(
            labels, sizes, rng, method="local_pivotal", future_replicates=1, **options
        )
        later = np.append(sample.units[sample.replicates == 2], sample.future_units)
        for year, units in enumerate((sample.units, later)):
            assert np.bincount(labels[np.unique(units)]).tolist() == [6, 4]
            counts[year, units] += 1
    squares = (counts - draws * chances) ** 2 / (draws * chances * (1 - chances))
    assert (squares.sum(axis=1) < chi2.ppf(0.999, 240)).all()


def test_the_sample_is_as_well_spread_as_without_it(monkeypatch):
    rng = np.random.default_rng(2)
    places = rng.random((3000, 2))

    def mean_index(large_frame, method="local_pivotal"):
        monkeypatch.setattr(thinning, "LARGE_FRAME", large_frame)
        arguments = np.zeros(3000, int), [60], rng
        drawn = [draw_sample(*arguments, method=method, coordinates=places) for _ in range(150)]
        return np.mean([balance_index(places, np.full(3000, 0.02), one.units) for one in drawn])

    thinned = mean_index(100)
    assert thinned == pytest.approx(mean_index(10_000), rel=0.07)
    assert thinned < 0.3 * mean_index(100, "srs")
