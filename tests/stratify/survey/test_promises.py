"""Whole designs on simulated frames, judged against the truth that they did not see."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import histories
from stratify import design_survey

PAST, LATER = range(2011, 2015), range(2015, 2019)
NO_CHECKS = {"draws": 0, "backtests": 0, "strata_curve": False}


def designed(frame, targets, design=None, **settings):
    design = {"effort": 0.1, "restarts": 1} | (design or {})
    return design_survey(frame, targets, design=design, evaluation=NO_CHECKS, **settings)


def forecast(frame, targets, design=None, **settings):
    return designed(frame, targets, design, years=PAST, holdout=LATER, **settings)


def bias(verdicts):
    return np.exp(np.log(verdicts["holdout"] / verdicts["promised"]).mean())


def skewed(units=600, seed=0):
    rng = np.random.default_rng(seed)
    size = rng.lognormal(3, 0.9, units)
    return pd.DataFrame({"a": size * rng.gamma(9, 1, units), "b": size * rng.gamma(2, 1, units)})


def true_cv(survey, values):
    strata = survey.strata.set_index("stratum")
    spread = pd.Series(values).groupby(survey.assignments["stratum"]).var().fillna(0)
    return np.sqrt((strata["N"] * (strata["N"] / strata["n"] - 1)) @ spread) / values.sum()


@pytest.mark.parametrize("rho", [0, 0.45, 0.85])
def test_the_promise_holds_however_long_change_lasts(rho):
    frames = (histories.drifting(rho, np.random.default_rng(seed)) for seed in (7, 8))
    verdicts = pd.concat(forecast(frame, histories.DRIFT_TARGETS).verdicts for frame in frames)
    assert 0.92 <= bias(verdicts) <= 1.08
    assert set(verdicts["basis"]) == {"validated"}


def test_a_multiway_promise_holds_under_lasting_change():
    rng = np.random.default_rng(0)
    frame = histories.drifting(0.8, rng, 1500)
    frame = frame.assign(region=rng.choice(list("ab"), 1500), soil=rng.choice(list("xy"), 1500))
    multiway = {"method": "multiway", "planned": ["region", "soil"]}
    plain, sure = (
        forecast(frame, {"corn": 0.05}, multiway | {"assurance": chance}) for chance in (0.5, 0.95)
    )
    assert 0.92 <= bias(plain.verdicts) <= 1.08
    assert (sure.verdicts["promised_high"] < 0.05).all()
    assert not sure.verdicts["failed"].any()


@pytest.mark.parametrize("level", ["targets", "national_targets"])
def test_assurance_puts_the_top_of_the_range_at_the_target(level):
    frame = histories.fields(np.random.default_rng(0), turnover=0.1, growth=0.1, units=1200)
    settings = {"targets": None, level: {"canola": 0.1}, "domain": "state"}
    plain, sure = (
        forecast(frame.assign(state=frame.index % 2), design={"assurance": chance}, **settings)
        for chance in (0.5, 0.9)
    )
    assert plain.verdicts.dropna(subset="target")["promised"].between(0.097, 0.1).all()
    assert sure.verdicts.dropna(subset="target")["promised_high"].between(0.097, 0.1001).all()
    assert sure.sizes["n"].sum() > plain.sizes["n"].sum()


def test_the_search_knows_the_multiple():
    targets = {"a": 0.05, "b": 0.05}
    fives, stricter = (
        designed(skewed(), targets, {"strata": [2, 30]} | rule).strata
        for rule in ({"multiple": 5}, {"multiple": 5, "min_sample": 5})
    )
    fewest = designed(skewed(), targets, {"strata": [2, 30], "min_sample": 5}).strata["n"].sum()
    assert ((fives["n"] % 5 == 0) | (fives["n"] == fives["N"])).all()
    assert fives["n"].sum() <= min(stricter["n"].sum(), 1.1 * fewest)


def test_the_promise_holds_when_units_respond_at_random():
    frame, rng = skewed(), np.random.default_rng(1)
    survey = designed(frame, {"a": 0.1, "b": 0.1}, {"strata": [2, 30], "response_rate": 0.7})
    assert (0.3 ** survey.strata["n"]).sum() < 0.03
    totals = np.zeros((4000, 2))
    for row in survey.strata.itertuples():
        values = frame.to_numpy()[survey.assignments["stratum"] == row.stratum]
        for total, count in zip(totals, rng.binomial(row.n, 0.7, len(totals)), strict=True):
            total += row.N * values[rng.choice(row.N, max(count, 1), replace=False)].mean(axis=0)
    simulated = totals.std(axis=0) / frame.sum().to_numpy()
    assert simulated == pytest.approx(survey.verdicts["promised"], rel=0.04)


def test_a_giant_that_must_respond_stands_alone_and_is_named():
    frame = skewed(200)
    frame.loc[0, "a"] = frame["a"].sum() / 3
    survey = designed(frame, {"a": 0.1}, {"response_rate": 0.7})
    assert survey.strata["N"].min() == 1
    assert "followed up until one responds" in " ".join(survey.notes["all"])


def test_a_fixed_size_keeps_strata_as_good_as_those_of_least_cost():
    frame = histories.fields(np.random.default_rng(0), rotating=0.3, growth=0.15, units=1500)
    targets = histories.FIELD_TARGETS | {"canola": 0.1}
    free = forecast(frame, targets).sizes.iloc[0]
    fixed = forecast(frame, targets, {"sample_size": int(0.8 * free["n"])}).sizes.iloc[0]
    assert fixed["needed"] <= 1.04 * free["needed"]


def test_oluing_improves_on_its_start_under_a_rotation():
    frame = histories.fields(np.random.default_rng(0), rotating=0.8, units=600)
    oluing, start = (
        forecast(frame, histories.FIELD_TARGETS, {"method": method, "strata": 6, "effort": 1})
        for method in ("oluing", "kmeans")
    )
    assert oluing.sizes["n_real"].item() < 0.995 * start.sizes["n_real"].item()


@pytest.mark.parametrize(("units", "visits"), [(200, 1), (60, 4)])
def test_an_items_promise_is_unbiased_over_sets_of_responses(units, visits):
    frame, ratios = skewed(2000).assign(id=range(2000)), []
    cattle = frame["b"].to_numpy() * (np.random.default_rng(0).random(2000) < 0.5)
    for seed in range(25):
        rng = np.random.default_rng(seed)
        asked = np.tile(rng.choice(2000, units, replace=False), visits)
        responses = pd.DataFrame({"id": asked, "year": np.repeat(PAST[:visits], units)})
        survey = designed(
            frame,
            {"a": 0.05, "cattle": 0.12},
            {"method": "kmeans", "strata": 10},
            id="id",
            responses=responses.assign(cattle=cattle[asked]),
        )
        ratios.append(true_cv(survey, cattle) / survey.verdicts["promised"].iloc[-1])
    assert 0.85 <= np.median(ratios) <= 1.15


@pytest.mark.parametrize("dated", [True, False])
def test_a_response_is_not_predicted_from_its_own_year(dated):
    frame = histories.fields(np.random.default_rng(0)).assign(id=range(3000))
    past = pd.DataFrame({"id": frame["id"], "year": 2014, "corn": frame["corn_2014"]})[:800]
    settings = {"targets": {"corn": 0.05}, "id": "id", "model": {"kind": "linear"}}
    inside = forecast(frame, responses=past if dated else past.drop(columns="year"), **settings)
    apart = designed(frame, years=PAST[:-1], responses=past, **settings)
    assert inside.sizes["n"].item() == pytest.approx(apart.sizes["n"].item(), rel=0.1)
    assert not inside.verdicts["failed"].any()
