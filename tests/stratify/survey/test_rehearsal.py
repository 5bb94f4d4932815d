"""The Monte Carlo check repeats the whole survey, and the verdict heeds it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stratify
from pipelines.messages.findings import in_words
from stratify.estimation import ESTIMATORS
from stratify.estimation.monte_carlo import BALANCE_DRAWS
from stratify.estimation.rehearsal import (
    RepeatedSurveys,
    draw_samples,
    errors_of_surveys,
    rehearse,
    visit,
)
from stratify.evaluation import PrecisionRow, verdicts
from stratify.selection.selector import Selector
from stratify.workflow.judging import monte_carlo

CROPS = ["maize", "beans"]


def test_each_year_replaces_one_replicate():
    selector = Selector.checked("srs", np.arange(200) % 2, [12, 8], None, None, None)
    first, second, third = draw_samples(selector, 30, np.random.default_rng(0), 4, 3)
    assert (first.replicates.min(), third.replicates.max()) == (1, 6)
    for then, now in zip(first.units, second.units, strict=True):
        assert np.bincount(now % 2).tolist() == [12, 8] and len(np.intersect1d(then, now)) == 15


def test_a_rehearsed_survey_is_estimated_exactly_as_estimate_survey_does():
    rng = np.random.default_rng(0)
    frames, samples, domains = [], [], []
    for name, sizes in {"a": [20, 14], "b": [3, 2], "c": [2, 1]}.items():
        labels, places = np.arange(90) % 2, rng.random((90, 2))
        mapped = rng.gamma(2, 50, (90, 2))
        truth = mapped * rng.gamma(20, 0.05, (90, 2))
        selector = Selector.checked("local_pivotal", labels, sizes, None, places, None)
        drawn = draw_samples(selector, 1, rng, replicates=3, years=2)[1]
        domains.append(visit(selector, drawn, truth, 0 * truth, rng, 0.7, mapped))
        columns = ["x", "y", "maize_2020", "beans_2020", *CROPS]
        frame = pd.DataFrame(np.hstack([places, mapped, truth]), columns=columns)
        frames.append(frame.assign(unit_id=name + frame.index.astype(str), domain=name))
        units = drawn.units[0]
        about = {"stratum": labels[units], "replicate": drawn.replicates[0], "N": 45}
        samples.append(frames[-1].iloc[units].assign(responds=domains[-1].responds[0], **about))
    frame, sample = pd.concat(frames), pd.concat(samples)
    responses = sample.loc[sample["responds"], ["unit_id", *CROPS]]
    options = {"estimator": "regression", "map_year": 2020, "coordinates": ["x", "y"]}
    totals = stratify.estimate_survey(sample, responses, frame, nonresponse=True, **options).totals

    truth = np.vstack([frame.groupby("domain")[CROPS].sum(), frame[CROPS].sum()]).ravel()
    rehearsal = rehearse(domains, ESTIMATORS["regression"], own_maps=np.arange(2))
    assert rehearsal.relative_bias.ravel() == pytest.approx(totals["total"] / truth - 1)
    is_covered = (totals["lower"] <= truth) & (truth <= totals["upper"])
    assert rehearsal.coverage.ravel().tolist() == is_covered.tolist()


def test_the_noise_of_a_simulated_cv_is_that_of_normal_errors():
    rng = np.random.default_rng(1)
    selector = Selector.checked("srs", np.zeros(500, dtype=int), [20], None, None, None)
    values = rng.normal(100, 10, (500, 1))
    surveys = visit(selector, draw_samples(selector, 400, rng)[0], values, 0 * values, rng)
    rehearsal = rehearse([surveys], ESTIMATORS["expansion"])
    assert rehearsal.cv_error / rehearsal.cv == pytest.approx(800**-0.5, rel=0.2)


@pytest.mark.parametrize("sizes", [[6, 1, 10], [2, 2, 2]])
def test_surveys_of_one_design_are_estimated_together_as_they_are_apart(monkeypatch, sizes):
    rng = np.random.default_rng(2)
    selector = Selector.checked("srs", np.arange(30) % 3, sizes, None, None, None)
    domains = []
    for _ in range(2):
        values = rng.gamma(2, 5, (30, 3)) * (rng.random((30, 3)) < [1, 0.5, 0.1])
        samples = draw_samples(selector, 25, rng)[0]
        domains.append(visit(selector, samples, values, 0 * values, rng, observe=by_points))
    assert all(domain.has_one_design for domain in domains)
    together = errors_of_surveys(domains, ESTIMATORS["expansion"])
    monkeypatch.setattr(RepeatedSurveys, "has_one_design", False)
    apart = errors_of_surveys(domains, ESTIMATORS["expansion"])
    np.testing.assert_allclose(together.errors, apart.errors, atol=1e-10)
    np.testing.assert_allclose(together.margins, apart.margins, atol=1e-10)


def by_points(units, rng):
    return rng.normal(size=(len(units), 3)), rng.random((len(units), 3))


def test_the_largest_frames_are_checked_too_however_their_draws_are_shared(monkeypatch):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.gamma(3, 30, (300, 3)), columns=["x", "y", "maize"])
    monkeypatch.setattr("stratify.workflow.settings.planning.LARGE_FRAME", 100)

    def simulated():
        options = {"coordinates": ["x", "y"], "design": {"method": "kmeans", "strata": 2}}
        return stratify.design_survey(frame, {"maize": 0.05}, **options).verdicts["simulated"][0]

    shared = simulated()
    assert shared == pytest.approx(0.05, rel=0.25)
    by_step = monte_carlo.blocks_by_step(200, 1, has_points=False)
    assert len(by_step) == 4
    monkeypatch.setattr(monte_carlo, "blocks_by_step", lambda *_: [sum(by_step, ())])
    assert simulated() == shared


@pytest.mark.parametrize("groups", [1, 3, 48])
@pytest.mark.parametrize("draws", [2, 50, 51, 200, 1234])
def test_the_blocks_hold_every_draw_once(draws, groups):
    blocks = sum(monte_carlo.blocks_by_step(draws, groups, has_points=False), ())
    assert [block.number for block in blocks] == list(range(len(blocks)))
    assert sum(block.draws for block in blocks) == draws
    assert blocks[0].draws >= min(draws, BALANCE_DRAWS)


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"state": np.repeat(list("abcdef"), 100)})
    for crop in CROPS:
        level = rng.gamma(3, 30, 600)
        for year in range(2018, 2024):
            level = level * rng.gamma(40, 1 / 40, 600)
            frame[f"{crop}_{year}"] = level
    return stratify.design_survey(
        frame,
        years=range(2018, 2022),
        holdout=[2022, 2023],
        domain="state",
        national_targets=dict.fromkeys(CROPS, 0.02),
        design={"method": "kmeans", "strata": 2, "response_rate": 0.8},
        estimator={"kind": "regression", "map_lag": 1},
        sample={"replicates": 3},
        evaluation={"draws": 150, "backtests": 0, "strata_curve": False},
    )


def test_the_grand_totals_are_rehearsed_and_agree_with_the_formula(survey):
    national = survey.verdicts.query("domain == 'national'")
    assert national["simulated"].tolist() == pytest.approx(national["holdout"].tolist(), rel=0.15)
    assert survey.verdicts["simulated"].notna().all() and not national["contradicted"].any()


@pytest.mark.parametrize(
    ("simulated", "contradicted", "failed", "words"),
    [
        (0.020, False, False, "held in every year"),
        (0.042, False, False, "held in every year"),
        (0.044, True, False, "in doubt: repeated surveys gave 4.4"),
        (0.060, True, True, "MISSED: repeated surveys gave 6"),
    ],
)
def test_a_verdict_that_the_check_contradicts_does_not_say_held(
    simulated, contradicted, failed, words
):
    promise = PrecisionRow("all", "maize", None, "forecast", 0.05, 0.04)
    later = replace(promise, year=2022, role="holdout")
    (verdict,) = verdicts([promise, replace(later, simulated_cv=simulated, simulated_error=0.001)])
    assert (verdict.contradicted, verdict.failed) == (contradicted, failed)
    assert in_words(verdict).startswith(words)
