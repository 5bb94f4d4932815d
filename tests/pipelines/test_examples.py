"""The reference configs, on real data."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
from rasterstats import zonal_stats

from benchmarks import promises
from stratify import balance_index, draw_sample
from tests.pipelines.pages import assert_opens_cleanly, assert_sound
from tests.pipelines.support import assert_cvs_recompute, read

pytestmark = pytest.mark.xdist_group("examples")

PIXEL_ACRES = 900 / 4046.8564224


def holdout_over(folder):
    """Return each root mean square hold-out CV over its forecast, and over its target."""
    precision = read(folder / "precision.csv")
    forecast = precision[precision["role"] == "forecast"].set_index("variable")
    later = precision[precision["role"] == "holdout"].groupby("variable")["cv"]
    attained = later.apply(lambda cv: np.sqrt(np.mean(cv**2)))
    return attained / forecast["cv"], attained / forecast["target"]


@pytest.mark.parametrize(
    "name", ["sheridan", "sheridan_table", "swiss", "us_counties", "us_national"]
)
def test_every_cv_recomputes_and_every_promise_meets_its_target(example, name):
    precision = assert_cvs_recompute(example(name))
    role = "forecast" if "forecast" in set(precision["role"]) else "design"
    promised = precision[precision["role"] == role].dropna(subset="target")
    assert len(promised) > 0
    assert (promised["cv"] <= promised["target"] * (1 + 1e-9)).all()
    strata = read(example(name) / "strata.csv").set_index(["domain", "stratum"])
    assert (strata["n"] >= np.minimum(2, strata["N"])).all()
    drawn = read(example(name) / "sample.csv").groupby(["domain", "stratum"]).size()
    assert drawn.to_dict() == strata["n"].to_dict()


@pytest.mark.parametrize("name", ["sheridan", "us_national", "swiss_multiway"])
def test_the_reports_are_sound(example, name):
    pages = sorted((example(name) / "report").glob("*.html"))
    assert len(pages) == {"us_national": 50}.get(name, 2)
    for page in pages:
        assert_sound(page)
    assert_opens_cleanly(pages[0])
    assert_opens_cleanly(pages[-1])


def test_swiss_needs_at_most_103_units(example):
    assert read(example("swiss") / "strata.csv")["n"].sum() <= 103


def test_national_targets_need_at_most_285(example):
    assert read(example("us_national") / "strata.csv")["n_real"].sum() <= 285


def test_the_county_forecast_holds(example):
    assert holdout_over(example("us_counties"))[0].between(0.9, 1.1).all()
    assert read(example("us_counties") / "strata.csv")["n"].sum() <= 260


def test_sheridan_keeps_its_targets_with_fewer_units_than_practice(example):
    folder = example("sheridan_table")
    over_forecast, over_target = holdout_over(folder)
    assert (over_target <= 1.05).all()
    assert (over_forecast <= 1.2).all()
    assert (over_forecast.drop("sorghum") >= 0.8).all()
    record = json.loads((folder / "details" / "all.json").read_text())
    assert record["needed"] <= 158
    assert record["baseline"]["needed"] == pytest.approx(186, abs=1)


@pytest.mark.parametrize("frame", promises.REAL)
def test_forecasts_are_unbiased_over_the_windows_of_a_real_frame(shared, frame):
    windows = [w for w in promises.windows(shared / "data" / "frames", 0) if w.name == frame]
    rows = pd.concat(promises.judge(window, 0.1, 0.5) for window in windows)
    assert 0.9 <= np.exp(np.log(rows["holdout"] / rows["promised"]).mean()) <= 1.1
    assert rows["holdout"].between(rows["promised_low"], rows["promised_high"]).mean() >= 0.7


def test_a_crossing_with_the_same_information_needs_hardly_more(example):
    record = json.loads((example("swiss_multiway") / "details" / "all.json").read_text())
    assert record["n"] <= 249
    assert record["baseline"]["n"] == pytest.approx(251, abs=2)


def test_the_sheridan_sample_and_its_replicates_are_better_spread_than_random_ones(example, shared):
    folder = example("sheridan_table")
    places = read(shared / "data" / "frames" / "sheridan_quarters.csv")[["x", "y"]].to_numpy()
    labels, strata = (
        read(folder / "assignments.csv")["stratum"].to_numpy(int) - 1,
        read(folder / "strata.csv"),
    )
    chances, rng = (strata["n"] / strata["N"]).to_numpy()[labels], np.random.default_rng(0)

    def indices(method):
        sample = draw_sample(
            labels, strata["n"], rng, method=method, coordinates=places, replicates=5
        )
        groups = [sample.units, *(sample.units[sample.replicates == r] for r in range(1, 6))]
        return [balance_index(places, chances * len(g) / len(sample.units), g) for g in groups]

    spread, simple = (
        np.mean([indices(m) for _ in range(40)], axis=0) for m in ("local_pivotal", "srs")
    )
    assert (spread < simple).all()


def test_polk_holds_each_mapped_pixel_once(example, shared):
    frame = geopandas.read_parquet(example("polk", "frame") / "frame.parquet")
    assert frame["acres"].sum() / PIXEL_ACRES == pytest.approx(1_702_844, abs=1e-3)
    raster = shared / "data" / "cdl" / "cdl_2023_19153.tif"
    counts = zonal_stats(frame, raster, categorical=True, nodata=0)
    assert (frame["acres"] / PIXEL_ACRES).round().tolist() == [sum(c.values()) for c in counts]
    corn = [sum(c.get(code, 0) for code in (1, 225, 226, 228, 237, 241)) for c in counts]
    assert (frame["corn_2023"] / PIXEL_ACRES).round().tolist() == corn


def test_deaf_smith_has_the_published_acres(example):
    frame = geopandas.read_parquet(example("deaf_smith", "frame") / "frame.parquet")
    published = {
        "corn": 44_296,
        "cotton": 12_067,
        "sorghum": 55_064,
        "winter_wheat": 238_291,
        "fallow": 58_046,
    }
    assert {crop: frame[f"{crop}_2016"].sum() for crop in published} == pytest.approx(
        published, rel=0.003
    )


def test_multiway_samples_have_the_planned_sizes(example, areaframe, shared, tmp_path):
    folder, swiss = example("swiss_multiway"), read(shared / "data" / "frames" / "swiss.csv")
    swiss = swiss.set_index(swiss["COM"].astype(str))
    planned = read(folder / "planned.csv").set_index("planned")["n"].to_dict()
    areaframe("sample", folder, "--seed", 5, "--out", tmp_path)
    for sample in (read(folder / "sample.csv"), read(tmp_path / "sample.csv")):
        drawn = swiss.loc[sample["unit_id"]]
        counts = {
            f"{c}={k}": n for c in ("REG", "HApoly_cat") for k, n in drawn[c].value_counts().items()
        }
        assert counts == planned
    assert read(folder / "probabilities.csv")["probability"].between(0, 1, inclusive="right").all()
    precision = read(folder / "precision.csv")
    assert set(precision["domain"]) == {"all", *planned}
    assert (precision["cv"] <= 0.1 * (1 + 1e-9)).all()
    record = json.loads((folder / "details" / "all.json").read_text())
    assert record["strata"][0]["means"]["Airbat"] == pytest.approx(
        swiss.query("REG == 1")["Airbat"].mean()
    )
    # Every target 10% looser would save at most the share 1 − 1/1.21 of the sample.
    assert 0.5 < sum(row["saving"] for row in record["targets"]) / (0.174 * record["n_real"]) < 1


@pytest.mark.parametrize(
    ("name", "domain", "real", "whole"),
    [
        ("strata_12", "tot", 161.082, 162),
        ("strata_swiss", "1", 256.956, 258),
        ("strata_swiss", "4", 93.154, 94),
    ],
)
def test_allocate_reaches_the_known_optima(areaframe, shared, tmp_path, name, domain, real, whole):
    frames = shared / "data" / "frames"
    areaframe(
        "allocate",
        frames / f"{name}.csv",
        "--targets",
        frames / f"{name}_targets.csv",
        "--out",
        tmp_path,
    )
    strata, precision = read(tmp_path / "strata.csv"), read(tmp_path / "precision.csv")
    strata = strata[strata["domain"] == domain]
    assert (strata["n_real"].sum(), strata["n"].sum()) == (pytest.approx(real, abs=5e-4), whole)
    assert (precision["cv"] <= precision["target"]).all()
