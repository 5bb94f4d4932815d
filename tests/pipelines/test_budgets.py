"""Runs with a national sum, with costs, and with a choice among sizes of unit."""

import json
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from rasterio.transform import from_origin

from geo.rasters.mosaic import MosaicReader
from pipelines import InputError
from pipelines.config.loading import load_config, parse_config
from tests.pipelines.pages import assert_sound
from tests.pipelines.support import assert_cvs_recompute, read, toml, write_config

WEST, NORTH, PIXELS = 36_000, 2_160_000, 96
SIZES = ["120 m", "360 m"]
YEARS = (2018, 2019, 2020)
ACRES = 900 / 4046.8564224


def corn_of(year):
    """The west is mixed pixel by pixel, which suits large units; the east has large fields."""
    rng = np.random.default_rng(year)
    fields = np.kron(rng.random((PIXELS // 12, PIXELS // 12)) < 0.5, np.ones((12, 12), bool))
    return np.hstack(
        [rng.random((PIXELS, PIXELS)) < 0.1, fields | (rng.random(fields.shape) < 0.1)]
    )


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    profile = {"crs": "EPSG:5070", "transform": from_origin(WEST, NORTH, 30, 30), "count": 1}
    for year in (2017, *YEARS):
        codes = np.where(corn_of(year), 1, 176).astype(np.uint8)
        with rasterio.open(
            folder / f"{year}.tif", "w", height=PIXELS, width=2 * PIXELS, dtype="uint8", **profile
        ) as raster:
            raster.write(codes, 1)
    side = 30 * PIXELS
    halves = [
        shapely.box(WEST + k * side, NORTH - side, WEST + (k + 1) * side, NORTH) for k in (0, 1)
    ]
    states = geopandas.GeoDataFrame({"state": ["west", "east"]}, geometry=halves, crs="EPSG:5070")
    states.to_file(folder / "states.gpkg")
    return folder


def settings(maps, grid=SIZES, **changes):
    frame = {
        "rasters": str(maps / "{year}.tif"),
        "legend": "custom",
        "grid": grid,
        "boundary": str(maps / "states.gpkg"),
        "domain": "state",
        "audit": 0,
    }
    config = {
        "frame": frame,
        "variables": {"corn": [1]},
        "years": {"design": [2017, 2018], "holdout": [2019]},
        "targets": {"corn": 0.08},
        "design": {"strata": [1, 2], "effort": 0.1, "restarts": 1, "cost": 10, "area_cost": 1},
        "evaluation": {"draws": 0, "backtests": 0, "strata_curve": False},
    }
    for key, value in changes.items():
        config[key] = config.get(key, {}) | value if isinstance(value, dict) else value
    return {key: value for key, value in config.items() if value is not None}


@pytest.fixture(scope="module")
def sized(areaframe, maps, tmp_path_factory):
    def call(grid=SIZES, command="run", status=0, **changes):
        folder = tmp_path_factory.mktemp("sized")
        lines = [f"{key} = {toml(value)}" for key, value in settings(maps, grid, **changes).items()]
        (folder / "survey.toml").write_text("\n".join(lines))
        ended = areaframe(command, folder / "survey.toml", "--out", folder / "run", status=status)
        return folder / "run", ended

    return call


@pytest.fixture(scope="module")
def chosen(sized):
    return sized()[0]


def sizes_of(folder):
    return read(folder / "grids.csv").query("chosen == 1").set_index("domain")["grid"].to_dict()


def test_each_domain_gets_the_cheapest_of_the_separate_runs(sized, chosen):
    grids = read(chosen / "grids.csv").set_index(["domain", "grid"])
    assert sizes_of(chosen) == {"east": "120 m", "west": "360 m"}
    for size in SIZES:
        alone, _ = sized(size)
        strata = read(alone / "strata.csv")
        for domain, cost in (strata["n"] * strata["cost"]).groupby(strata["domain"]).sum().items():
            assert grids.loc[(domain, size), "cost"] == pytest.approx(cost)
            is_cheapest = grids.loc[domain, "cost"].idxmin() == size
            assert grids.loc[(domain, size), "chosen"] == is_cheapest
            if is_cheapest:
                ours, theirs = (
                    read(run / "sample.csv").query(f"domain == {domain!r}")
                    for run in (chosen, alone)
                )
                assert ours["unit_id"].tolist() == theirs["unit_id"].tolist()
    assert_cvs_recompute(chosen)
    for page in ("index", "east"):
        text = assert_sound(chosen / "report" / f"{page}.html").text
        assert "flatter small units" in text and "10 to reach, plus 1 for each acre" in text


def test_the_holdout_years_have_no_say_and_the_rasters_are_read_once(sized, chosen, monkeypatch):
    reads = []
    original = MosaicReader.read
    monkeypatch.setattr(
        MosaicReader, "read", lambda *arguments: reads.append(1) or original(*arguments)
    )
    other, _ = sized(years={"holdout": [2020]})
    assert (other / "grids.csv").read_bytes() == (chosen / "grids.csv").read_bytes()
    assert len(reads) == 2 * 3  # A tile for each domain, in three years.


def test_all_that_follows_a_run_uses_the_chosen_sizes(areaframe, chosen, tmp_path):
    pages = (chosen / "report" / "index.html").read_text()
    areaframe("report", chosen)
    assert (chosen / "report" / "index.html").read_text() == pages
    areaframe("sample", chosen, "--seed", 5, "--out", tmp_path / "again")
    units = set(read(chosen / "assignments.csv")["unit_id"])
    assert set(read(tmp_path / "again" / "sample.csv")["unit_id"]) <= units
    for more in ([], ["--config", chosen.parent / "survey.toml"]):
        areaframe("evaluate", chosen, "--year", 2020, "--out", tmp_path / "judged", *more)
        assert set(read(tmp_path / "judged" / "assignments.csv")["unit_id"]) == units

    # Answers that equal the map of a year that the run never read give its totals exactly.
    frame = pd.read_parquet(tmp_path / "judged" / "frame.parquet").set_index("unit_id")
    sample = read(chosen / "sample.csv")[["unit_id"]]
    answers = sample.assign(corn=frame.loc[sample["unit_id"], "corn_2020"].to_numpy())
    answers.to_csv(tmp_path / "answers.csv", index=False)
    regression = ["--estimator", "regression", "--map-year", 2020]
    areaframe("estimate", chosen, tmp_path / "answers.csv", "--out", tmp_path / "e", *regression)
    survey = tmp_path / "survey"
    areaframe("field", survey, "--year", 2020, "--design", chosen)
    areaframe("estimate", survey, tmp_path / "answers.csv", "--year", 2020, *regression)
    for folder in (tmp_path / "e", survey / "2020" / "estimates"):
        totals = read(folder / "estimates.csv").set_index("domain")["total"]
        assert totals["national"] == pytest.approx(corn_of(2020).sum() * ACRES, rel=1e-3)


@pytest.mark.parametrize("design", [{}, {"national_budget": 1000}])
def test_domains_that_are_designed_together_mix_their_sizes(sized, design):
    goal = {"targets": {"corn": 0.15}, "national_targets": {"corn": 0.12}, "design": design}
    folder, _ = sized(**goal)
    assert sizes_of(folder) == {"east": "120 m", "west": "360 m"}

    def objective(run):
        frontier = read(run / "frontier.csv").query("chosen == 1")
        return (frontier["cv"] / frontier["target"]).max() if design else frontier["budget"].max()

    assert objective(folder) < min(objective(sized(size, **goal)[0]) for size in SIZES)


def test_a_size_that_the_budget_cannot_pay_for_is_left_out(sized):
    folder, ended = sized(design={"budget": 60})
    assert set(sizes_of(folder).values()) == {"120 m"}
    assert "The size 360 m was left out" in ended.out
    assert read(folder / "grids.csv").query("grid == '360 m'")["n"].isna().all()
    assert "Raise it" in sized(design={"budget": 22}, status=2)[1].err


@pytest.mark.parametrize("source", ["stated", "responses"])
def test_a_maps_error_is_carried_from_the_size_that_measured_it(sized, tmp_path, source):
    given = {"estimator": {"map_r2": {"corn": 0.7}}}
    if source == "responses":
        frame = pd.read_parquet(sized("120 m", "frame")[0] / "frame.parquet").iloc[::5]
        noise = np.random.default_rng(0).lognormal(0, 0.3, len(frame))
        past = pd.DataFrame({"id": frame["unit_id"], "corn": frame["corn_2018"] * noise})
        past.assign(year=2018).to_csv(tmp_path / "past.csv", index=False)
        given = {"responses": {"table": str(tmp_path / "past.csv"), "id": "id"}}

    def terms(folder):
        record = json.loads((folder / "details" / "west.json").read_text())
        return np.array(record["strategy"]["map_errors"]["corn"]["terms"])

    measured, _ = sized("120 m", **given)
    folder, _ = sized(frame={"error_grid": "120 m", "error_power": 1.5}, **given)
    assert sizes_of(folder)["west"] == "360 m"
    expected = terms(measured) * 9 ** (1.5 - np.array([1, 2, 1, 2, 0]))
    np.testing.assert_allclose(terms(folder), expected)
    text = assert_sound(folder / "report" / "west.html").text
    assert "measured in units of 120 m" in text and "27 times the error's variance" in text


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"design": {"cost": None, "area_cost": None}}, "give design.cost"),
        ({"design": {"national_sample_size": 50}}, "give design.national_budget"),
        ({"frame": {"units": "sections.shp"}}, "remove units"),
        ({"frame": {"rasters": None, "table": "a.csv"}}, "remove table"),
        ({"frame": {"grid": [0.5, 1]}}, "or a list such as"),
        ({"frame": {"grid": []}}, "or a list such as"),
        ({"estimator": {"map_r2": {"corn": 0.8}}}, "Give that size as frame.error_grid"),
        ({"frame": {"error_grid": "1 km"}}, "go together"),
        ({"current": {"table": "old.csv"}}, "give frame.grid that size"),
        ({"evaluation": {"ground": "truth.csv"}}, "give frame.grid that size"),
    ],
)
def test_a_list_that_cannot_be_chosen_from_is_refused(maps, changes, cure):
    with pytest.raises(InputError, match=cure):
        parse_config(settings(maps, **changes), Path("survey.toml"))


def test_sizes_that_do_not_fit_the_command_or_the_domains_are_refused(sized):
    assert "only `areaframe run`" in sized(command="frame", status=2)[1].err
    assert "1000 m twice" in sized(["1 km", "1000 m"], status=2)[1].err
    assert "no size for the domain 'east'" in sized({"west": "360 m"}, status=2)[1].err


def test_a_national_budget_speaks_of_money_and_survives_storing(areaframe, tmp_path):
    design = {"national_budget": 9000, "cost": 20, "area_cost": {"cultivated": 1}, "penalty": 1000}
    config = write_config(tmp_path, design=design, national_targets={"corn": 0.05})
    assert "20 to reach, plus 1 for each acre of cultivated" in areaframe("check", config).out
    folder = tmp_path / "run"
    out = " ".join(areaframe("run", config, "--out", folder).out.split())
    assert "What it costs: " in out and "of draws exceed 9,000.00" in out
    assert_cvs_recompute(folder)
    text = assert_sound(folder / "report" / "index.html").text
    assert "What more money buys" in text and "Where the money goes" in text
    spending = read(folder / "spending.csv").query("chosen == 0").groupby("share")["cost"].sum()
    np.testing.assert_allclose(spending, 9000 * spending.index)

    manifest = folder / "manifest.json"
    stored = parse_config(json.loads(manifest.read_text())["config"], manifest)
    assert stored.design == load_config(config).design and stored.design.objective == "penalised"
    areaframe("evaluate", folder, "--out", tmp_path / "judged")
    pd.testing.assert_frame_equal(
        *(read(f / "frontier.csv") for f in (folder, tmp_path / "judged"))
    )


def test_check_names_the_least_sum_and_a_budget_in_units(areaframe, tmp_path):
    config = write_config(tmp_path, design={"national_sample_size": 7})
    assert "are 8 units" in " ".join(areaframe("check", config, status=2).err.split())
    config = write_config(tmp_path, design={"budget": 60000})
    assert "number of units" in " ".join(areaframe("check", config).out.split())
