from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pipelines.findings import closest, headline
from stratify.evaluation import PrecisionRow, verdicts
from tests.pipelines.support import read

BASELINE = SimpleNamespace(name="practice", n=10, needed=None)
RECORD = SimpleNamespace(
    n=8, units=99, method="anneal", strata=[1, 2], needed=None, baseline=BASELINE
)


def sentences(**cvs):
    """Each variable has a forecast and then its hold-out CVs, for a target of 0.1."""
    rows = [
        PrecisionRow("all", name, 2019 + year, "holdout" if year else "forecast", 0.1, cv)
        for name, values in cvs.items()
        for year, cv in enumerate(values)
    ]
    return headline([RECORD], verdicts(rows))


def test_the_first_lines_answer_the_three_questions():
    assert sentences(corn=[0.1, 0.09]) == [
        "Sample 8 of 99 units, in 2 strata.",
        "That is 2 fewer (20%) than the 10 needed with practice for the same target precision.",
        "Every target held in every hold-out year.",
    ]


def test_what_was_not_tested_is_not_said_to_hold():
    assert sentences(corn=[0.1, 0.11, 0.05], cattle=[0.1])[2:] == [
        "Every tested target held on average, but single hold-out years missed for corn.",
        "No hold-out year could test cattle.",
    ]


def test_the_two_kinds_of_miss_are_told_apart():
    assert sentences(corn=[0.1, 0.12], cattle=[0.2])[2:4] == [
        "MISSED by the design: 1 of 2 targets, for cattle.",
        "MISSED on average over the hold-out years: 1 of 1 targets, for corn.",
    ]


def test_a_long_list_keeps_the_nation_every_miss_and_each_variables_nearest():
    cvs = {"national": 0.01, "A": 0.2, "B": 0.11} | {f"D{k}": k / 100 for k in range(1, 9)}
    rows = [
        PrecisionRow(domain, name, None, "design", 0.1, cv * scale)
        for domain, cv in cvs.items()
        for name, scale in (("corn", 1), ("hay", 0.1))
    ]
    assert [(v.domain, v.variable) for v in closest(verdicts(rows))] == [
        *(("national", "corn"), ("national", "hay")),
        *(("A", "corn"), ("A", "hay"), ("B", "corn")),
    ]
    assert closest(verdicts(rows[:8])) == verdicts(rows[:8])


def test_strata_are_described_by_crop_and_not_by_year(run):
    strata = read(run() / "strata.csv").query("domain == '07'")
    poorest, *_, richest = strata["description"]
    assert "little" in poorest and "much" not in poorest and "much" in richest
    assert not strata["description"].str.contains(r"\d").any()


def test_design_effects_are_against_a_simple_sample_of_the_same_units(run):
    folder = run(model={"kind": "forecast"})
    rows = read(folder / "precision.csv").query("variable == 'corn'")
    frame, moments = (pd.read_parquet(folder / f"{name}.parquet") for name in ("frame", "moments"))
    sizes, own = (
        read(folder / "strata.csv").groupby("domain")["n"].sum(),
        moments.query("domain == '07'"),
    )
    foreseen = np.c_[own["corn_mean"], np.stack(own["corn_swings"])].var(axis=0, ddof=1).sum()
    for row, units, n, spread in [
        (
            rows.query("domain == '07' and role == 'forecast'"),
            120,
            sizes["07"],
            foreseen + own["corn_variance"].mean(),
        ),
        (
            rows.query("domain == 'national' and year == 2020"),
            240,
            sizes.sum(),
            frame["corn_2020"].var(),
        ),
    ]:
        variance = (row["cv"].item() * row["total"].item()) ** 2
        assert row["design_effect"].item() == pytest.approx(
            variance / (units * (units / n - 1) * spread)
        )
