import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from benchmarks import selection as benchmark
from stratify.core.errors import DesignError
from stratify.core.population import Population
from stratify.core.precision import cv
from stratify.core.strata import Strata
from stratify.methods.kmeans import cluster
from stratify.selection import balance_index, draw_sample, simulate_draws


def test_the_worked_value_of_the_manual():
    line = np.column_stack([np.arange(4), np.zeros(4)])
    assert balance_index(line, [0.5] * 4, [0, 3]) == 0
    assert balance_index(line, [0.5] * 4, [0, 1]) == pytest.approx(0.25)


@given(st.integers(1, 40), st.integers(1, 8), st.integers(0, 999))
def test_the_index_equals_its_definition_among_ties_and_duplicates(size, side, seed):
    rng = np.random.default_rng(seed)
    points, chances = rng.integers(side, size=(60, 2)), rng.uniform(0.1, 1, 60)
    units = rng.choice(60, size, replace=False)
    distances = cdist(points, points[units], "sqeuclidean")
    nearest = distances == distances.min(axis=1, keepdims=True)
    received = (chances / nearest.sum(axis=1)) @ nearest
    assert balance_index(points, chances, units) == pytest.approx(np.mean((received - 1) ** 2))


@pytest.mark.parametrize("units", [[0, 0], [4], []])
def test_the_units_must_be_a_sample(units):
    with pytest.raises(DesignError, match="units must"):
        balance_index(np.zeros((4, 2)), [0.5] * 4, units)


def test_simulated_random_samples_agree_with_the_evaluator():
    rng = np.random.default_rng(1)
    labels, sizes = np.repeat([0, 1, 2], [200, 100, 5]), [20, 30, 5]
    values = np.column_stack([rng.normal(10, 3, 305), labels == 2, np.zeros(305)])
    result = simulate_draws(values, labels, sizes, rng, draws=1500, method="srs")
    expected = cv(Strata.from_units(Population("abc", values), labels), sizes)
    assert result.cv == pytest.approx(expected, rel=0.06, nan_ok=True)
    assert abs(result.relative_bias[0]) < 3.5 * expected[0] / 1500**0.5
    assert result.coverage == pytest.approx([0.95, 1, np.nan], abs=0.02, nan_ok=True)
    assert np.isnan(result.balance)


@pytest.fixture(scope="module")
def sheridan(shared):
    points, past, future = benchmark.read_frame(shared / "data/frames/sheridan_quarters.csv")
    labels = cluster(past, 10, np.random.default_rng(1))
    return points, future, labels, np.rint(160 * np.bincount(labels) / len(labels)).astype(int)


def test_in_sheridan_the_sample_and_every_replicate_beat_random_ones(sheridan):
    points, _, labels, sizes = sheridan
    rng = np.random.default_rng(2)

    def mean_indices(method, labels, sizes):
        chances, rows = (sizes / np.bincount(labels))[labels], []
        for _ in range(40):
            options = {"coordinates": points, "replicates": 5, "future_replicates": 2}
            sample = draw_sample(labels, sizes, rng, method=method, **options)
            units = pd.Series(np.append(sample.units, sample.future_units))
            parts = units.groupby(np.append(sample.replicates, sample.future_replicates))
            rows.append(
                [balance_index(points, chances, sample.units)]
                + [balance_index(points, chances / 5, part) for _, part in parts]
            )
        return np.mean(rows, axis=0)

    spread = mean_indices("local_pivotal", labels, sizes)
    assert (spread < mean_indices("srs", labels, sizes)).all()
    assert (spread < mean_indices("srs", 0 * labels, [sizes.sum()])).all()


def test_in_sheridan_local_intervals_cover_later_years(sheridan):
    points, future, labels, sizes = sheridan
    rng = np.random.default_rng(3)
    options = {"draws": 300, "method": "local_pivotal", "coordinates": points}
    result = simulate_draws(future, labels, sizes, rng, **options)
    assert result.coverage.mean() == pytest.approx(0.95, abs=0.02)
    assert (np.abs(result.relative_bias) < 4 * result.cv / 300**0.5).all()


def test_the_benchmark_runs_small(capsys):
    benchmark.main(["--units", "200"])
    benchmark.main(["--draws", "2"])
    printed = capsys.readouterr().out
    assert "ten times" in printed
    assert "balance index" in printed


@pytest.mark.parametrize("sampled", [1, 7, 300, 1500])
@pytest.mark.parametrize("layout", ["grid", "repeated", "clustered"])
def test_the_index_of_a_large_frame_equals_that_from_all_distances(layout, sampled):
    rng = np.random.default_rng(sampled)
    points = {
        "grid": 4e6 + 1609.0 * np.indices((50, 30)).reshape(2, -1).T,
        "repeated": rng.integers(12, size=(1500, 2)).astype(float),
        "clustered": rng.standard_cauchy((1500, 2)),
    }[layout]
    chances = rng.random(1500)
    units = rng.choice(1500, sampled, replace=False)
    distances = np.linalg.norm(points[:, None] - points[units], axis=2)
    is_nearest = distances == distances.min(axis=1, keepdims=True)
    received = chances / is_nearest.sum(axis=1) @ is_nearest
    assert balance_index(points, chances, units) == pytest.approx(np.mean((received - 1) ** 2))
