"""Designs with points, from rasters to estimates. rasterio reads the points, as a crew would."""

import json
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import pipelines
from tests.pipelines.pages import assert_sound
from tests.pipelines.support import frame_table, read

CORN = [1, 225, 226, 228, 237, 241]


@pytest.fixture(scope="module")
def kansas(areaframe, shared, tmp_path_factory):
    """Run the example with some lines changed."""
    folder = tmp_path_factory.mktemp("points")

    def call(name, more, **changes):
        text = (shared / "examples" / "sheridan_points.toml").read_text()
        for old, new in {"../data": str(shared / "data"), **changes}.items():
            text = text.replace(old, new)
        if not (folder / name).exists():
            (folder / "a.toml").write_text(f"{text}\n{more}\nbacktests = 0\nstrata_curve = false")
            areaframe("run", folder / "a.toml", "--out", folder / name)
        return folder / name

    return call


@pytest.fixture(scope="module", params=["random", "grid"])
def design(kansas, request):
    more = '[sample]\nmethod = "srs"\nreplicates = 2\n[evaluation]\ndraws = 1000'
    return kansas(request.param, more, **{'"random"': f'"{request.param}"'})


def seen_at(points, shared, year=2012):
    places = geopandas.points_from_xy(points["longitude"], points["latitude"], crs=4326).to_crs(
        5070
    )
    with rasterio.open(
        shared / "data" / "cdl" / "sheridan" / f"fieldmajority_{year}.tif"
    ) as raster:
        return np.ravel([*raster.sample(shapely.get_coordinates(places))])


@pytest.mark.xdist_group("points")
def test_chosen_points_cost_less_than_25_and_hold(kansas, design):
    full = kansas("full", "[evaluation]\ndraws = 0", **{"[2, 25]": "25"})
    run = pipelines.open_run(design)
    assert run.sizes["cost"].item() <= 0.7 * pipelines.open_run(full).sizes["cost"].item()
    assert (run.verdicts["holdout"] <= 1.15 * run.verdicts["target"]).all()
    assert run.sizes["cost"].item() == run.strata["n"] @ (10 + run.strata["points"])
    assert_sound(page := design / "report" / "all.html")
    assert "25 points cost" in page.read_text()


@pytest.mark.xdist_group("points")
def test_the_formula_agrees_with_points_read_from_the_rasters(design):
    rows = pd.DataFrame(
        json.loads((design / "details" / "all.json").read_text())["simulation"]["rows"]
    )
    means = (
        rows.assign(ratio=rows["cv"] / rows["formula"]).groupby("variable").mean(numeric_only=True)
    )
    assert means["ratio"].between(0.95, 1.05).all() and means["coverage"].between(0.92, 0.98).all()
    assert (rows["bias"].abs() < 0.15 * rows["cv"]).all()


@pytest.mark.xdist_group("points")
def test_points_lie_in_their_units_and_stand_for_the_land(design):
    for name in ("", "future_"):
        units = geopandas.read_file(design / "sample.gpkg", layer=f"{name}sample").set_index(
            "unit_id"
        )
        points = geopandas.read_file(design / "sample.gpkg", layer=f"{name}points").to_crs(
            units.crs
        )
        assert shapely.dwithin(
            units.geometry[points["unit_id"]].array, points.geometry.array, 0.01
        ).all()
        by_unit = points.groupby("unit_id")["weight"].agg(["sum", "size"]).loc[units.index]
        np.testing.assert_allclose(by_unit["sum"], units["weight"] * units.area / 4046.8564224)
        assert by_unit["size"].tolist() == units["points"].tolist()
        marks = ElementTree.parse(design / f"{name}points.kml").findall(".//{*}Placemark/{*}name")
        assert sorted(mark.text for mark in marks) == sorted(
            read(design / f"{name}points.csv")["point_id"]
        )
    frame = pipelines.open_run(design).frame
    assert frame.area.sum() / 4046.8564224 == pytest.approx(frame["acres"].sum(), rel=0.005)


@pytest.mark.xdist_group("points")
def test_estimates_from_the_classes_seen(areaframe, design, shared, tmp_path):
    def estimate(table, *flags, status=0):
        table.to_csv(tmp_path / "seen.csv", index=False)
        ended = areaframe(
            "estimate",
            design,
            tmp_path / "seen.csv",
            "--out",
            tmp_path / "out",
            *flags,
            status=status,
        )
        return (
            ended.err if status else read(tmp_path / "out" / "estimates.csv").set_index("variable")
        )

    points = read(design / "points.csv")
    codes = seen_at(points, shared)
    seen = points[["point_id"]].assign(**{"class": codes})
    plain = estimate(seen)
    assert plain["total"]["corn"] == pytest.approx(points["weight"] @ np.isin(codes, CORN))
    named = seen.replace({"class": {1: "Corn", 24: "winter wheat"}})
    assert estimate(named)["total"]["cultivated"] == pytest.approx(plain["total"]["cultivated"])
    exact = estimate(seen, "--estimator", "regression", "--map-year", 2012, "--map-at-points")
    assert exact["total"]["corn"] == pytest.approx(exact["mapped"]["corn"])
    assert exact["cv"]["corn"] < 1e-6
    assert estimate(seen, "--variable", "Soybeans")["total"].item() > 0
    assert "'cron' is no class" in estimate(seen.replace({"class": {1: "cron"}}), status=2)
    assert "answer is missing" in estimate(seen.replace({"class": {1: "NA"}}), status=2)
    gappy = seen[seen.index % 7 > 0].iloc[30:]
    assert "--nonresponse" in estimate(gappy, status=2)
    adjusted = estimate(gappy, "--nonresponse", "--ratio", "corn/cultivated")
    assert adjusted["total"]["corn"] == pytest.approx(plain["total"]["corn"], rel=0.05)
    assert "row 2, column 'point_id': the point 'x' is not" in estimate(
        seen.replace(seen["point_id"][0], "x"), status=2
    )
    assert "'999' is no class" in estimate(seen.replace({"class": {1: 999}}), status=2)


@pytest.mark.xdist_group("points")
def test_a_stored_design_is_drawn_and_judged_again(areaframe, design, tmp_path):
    areaframe("sample", design, "--seed", 5, "--out", tmp_path / "again")
    assert len(read(tmp_path / "again" / "points.csv")) == len(read(design / "points.csv"))
    areaframe("evaluate", design, "--out", tmp_path / "judged")
    before, after = (
        read(folder / "precision.csv")["cv"] for folder in (design, tmp_path / "judged")
    )
    np.testing.assert_allclose(before, after)


def test_a_table_gets_a_national_design_with_a_note(areaframe, run, tmp_path):
    folder = run(
        table=frame_table(units=400),
        targets=None,
        national_targets={"corn": 0.05},
        model={"kind": "forecast"},
        design={"assurance": 0.8, "response_rate": 0.9},
        estimator={"kind": "regression", "map_r2": {"corn": 0.9}},
        points={"per_unit": [2, 12], "unit_cost": 5, "point_cost": 1},
        evaluation={"draws": 20, "strata_curve": True},
    )
    text = (folder / "report" / "07.html").read_text()
    assert "no points were placed" in text and "promise is that of random points" in text
    assert (
        read(folder / "precision.csv")
        .query("domain == 'national' and role == 'forecast'")["cv"]
        .item()
        < 0.05
    )
    sample = read(folder / "sample.csv")
    rows = sample.loc[sample.index.repeat(sample["points"]), ["unit_id"]]
    rows.assign(point_id=range(len(rows)), corn=1).to_csv(tmp_path / "seen.csv", index=False)
    areaframe(
        "estimate",
        folder,
        tmp_path / "seen.csv",
        "--estimator",
        "expansion",
        "--out",
        tmp_path / "out",
    )
    assert read(tmp_path / "out" / "estimates.csv")["total"].iloc[-1] == pytest.approx(800 * 160)


def test_the_two_stage_value_of_r_survey(areaframe, shared, tmp_path):
    table = shared / "data" / "ground" / "mu284.csv"
    columns = ("--id", "id1", "--size", "n1", "--point", "id2", "--elements", "n2")
    areaframe("estimate", table, table, *columns, "--out", tmp_path)
    found = read(tmp_path / "estimates.csv").iloc[0]
    assert (found["total"], found["standard_error"]) == pytest.approx((15_080, 2274.2547), abs=1e-4)
