import numpy as np
import pytest

from stratify import History, Population, Strata, cv, design, forecast, pose

YEARS = (2016, 2017, 2018, 2019)
CROPS = ("corn", "soybeans")


def fields(cycle, units=3000, seed=0):
    """Eight years in which each field is in corn by rotation or, without a cycle, by chance."""
    rng = np.random.default_rng(seed)
    areas, phases = rng.gamma(3, 30, (units, 1)), rng.integers(0, 6, (units, 1))
    corn = (phases + np.arange(8)) % cycle == 0 if cycle else rng.random((units, 8)) < 0.4
    return np.dstack([areas * corn, areas * ~corn])


@pytest.mark.parametrize("cycle", [2, 3])
def test_a_rotation_is_found_and_foreseen(cycle):
    values = fields(cycle)
    fit = forecast(History(values[:, :4], YEARS, CROPS), ["corn"], [2020])
    assert fit.diagnostics["corn"][f"{cycle}-year cycle"] > 0.7
    forecasts = fit.population.means[:, 0], values[:, :4, 0].mean(axis=1)
    aware, plain = (np.mean((means - values[:, 4, 0]) ** 2) for means in forecasts)
    assert aware < plain / 3


def test_without_a_rotation_the_moments_are_the_true_ones():
    values = fields(None)
    population, areas = (
        forecast(History(values[:, :4], YEARS, CROPS), ["corn"]).population,
        values[:, 0].sum(axis=1),
    )
    assert np.sum((population.means[:, 0] - 0.4 * areas) ** 2) < 0.01 * np.sum(areas**2)
    assert population.variances.sum() == pytest.approx(0.24 * np.sum(areas**2), rel=0.05)


def test_a_drifting_total_is_not_taken_for_noise():
    values = fields(None)[:, :4]
    steady = forecast(History(values, YEARS, CROPS), ["corn"]).population
    drifting = forecast(
        History(values * np.array([1, 2, 3, 4])[:, None], YEARS, CROPS), ["corn"]
    ).population
    assert drifting.variances.sum() / drifting.totals[0] ** 2 == pytest.approx(
        steady.variances.sum() / steady.totals[0] ** 2, rel=0.02
    )


def test_strata_that_know_the_rotation_need_fewer_units_and_keep_the_promise():
    values, targets = fields(2), dict.fromkeys(CROPS, 0.04)
    population = forecast(History(values[:, :4], YEARS, CROPS), CROPS).population
    aware, blind = (
        design(pose(known, targets, strata=8), restarts=1, effort=0.1)
        for known in (population, population.without_swings())
    )
    assert aware.sample_sizes.sum() < 0.6 * blind.sample_sizes.sum()
    later = Strata.from_units(Population("abcd", values[:, 4:, 0]), aware.labels)
    assert cv(later, aware.sample_sizes).max() <= 0.04


@pytest.mark.parametrize("years", [1, 2, 4])
@pytest.mark.parametrize("units", [1, 3, 200])
def test_few_years_few_units_and_absent_crops(years, units):
    values = np.dstack([fields(None, units)[:, :years], np.zeros((units, years))])
    values[:, 0, 0] = 0
    population = forecast(
        History(values, YEARS[:years], (*CROPS, "rice")), [*CROPS, "rice"]
    ).population
    assert (population.totals > 0).tolist() == (values.sum(axis=(0, 1)) > 0).tolist()
    assert (population.means >= 0).all()


@pytest.mark.parametrize("years", [2, 4])
def test_pure_noise_is_not_predicted(years):
    rng = np.random.default_rng(0)
    history = History(
        rng.gamma(2, 5, (3000, years, 1)), YEARS[:years], ["corn"], None, rng.random((3000, 2))
    )
    fit = forecast(history, ["corn"])
    assert fit.diagnostics["corn"]["out-of-sample R²"] < 0.01
    assert fit.population.variances.mean() > 45
