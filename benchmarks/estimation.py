"""Repeat whole surveys against known truth, and time a large estimate.

    python -m benchmarks.estimation DATA [--surveys 1000] [--only census]

DATA is the folder with ground/ and frames/. Each line gives the coverage of the 95% intervals, and
the root mean square standard error over the true one.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import stratify
from stratify.selection import METHODS

CROPS = ["corn", "soybeans", "wheat"]
REPLICATES = 5
NO_CHECKS = {"draws": 0, "backtests": 0, "strata_curve": False}

Survey = Callable[[np.random.Generator], pd.DataFrame]
"""Draws, answers and estimates; see `judged` for its rows."""


def judged(table: pd.DataFrame, column: str, truth: Any, case: str) -> pd.DataFrame:
    """Set estimates beside the truth."""
    held = (table["lower"] - 1e-6 <= truth) & (truth <= table["upper"] + 1e-6)
    return table[["variable", "standard_error"]].assign(
        case=case, error=table[column] - truth, held=held
    )


def sample_table(drawn: stratify.Sample, labels: np.ndarray, rotation: int = 0) -> pd.DataFrame:
    """Return one year's sample. A unit's id is its row in the frame, from 1."""
    units = np.append(drawn.units, drawn.future_units)
    table = pd.DataFrame({"unit_id": units + 1, "stratum": labels[units]}).assign(
        probability=np.append(drawn.probabilities, drawn.future_probabilities),
        replicate=np.append(drawn.replicates, drawn.future_replicates),
    )
    return table[table["replicate"].between(rotation + 1, rotation + drawn.replicates.max())]


def answers(sample: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Return the true values of a sample's units."""
    return truth.iloc[sample["unit_id"] - 1].assign(unit_id=sample["unit_id"].to_numpy())


def census(data: Path) -> Survey:
    """A design on the county map alone, answered by the 2017 Census of Agriculture."""
    frame = pd.read_csv(data / "ground" / "counties.csv")
    truth = (
        pd.read_csv(data / "ground" / "census_2017.csv").set_index("fips").loc[frame["fips"], CROPS]
    )
    design = stratify.design_survey(
        frame,
        dict(zip(CROPS, (0.02, 0.02, 0.04), strict=True)),
        years=range(2013, 2017),
        seed=1,
        design={"strata": [2, 12]},
        evaluation=NO_CHECKS,
    )
    labels, sizes = design.assignments["stratum"].to_numpy() - 1, design.strata["n"].to_numpy()
    return partial(_census, frame.filter(like="_2017"), truth, labels, sizes)


def _census(
    frame: pd.DataFrame,
    truth: pd.DataFrame,
    labels: np.ndarray,
    sizes: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    parts = []
    for method, options in (("srs", {}), ("cube", {"balance": frame.to_numpy()})):
        sample = sample_table(
            stratify.draw_sample(labels, sizes, rng, method=method, **options), labels
        )
        for missing in (0, 0.25):
            responses = answers(sample, truth)[rng.random(len(sample)) >= missing]
            for estimator in ("expansion", "regression"):
                found = stratify.estimate_survey(
                    *(sample, responses, frame),
                    estimator=estimator,
                    map_year=2017,
                    nonresponse=True,
                    balance=list(frame) if options else [],
                    jackknife=0,
                )
                case = f"{method}, {estimator}, {missing:.0%} missing"
                parts.append(judged(found.totals, "total", truth.sum().to_numpy(), case))
    return pd.concat(parts)


def rotation(method: str, side: int = 40) -> Survey:
    """100 cells of a grid in each year of a rotation: a trend, a smooth and a rough variable."""
    rng = np.random.default_rng(0)
    x, y = np.divmod(np.arange(side**2), side) / np.float64(side)
    smooth = 3 + np.sin(7 * x) * np.cos(5 * y)
    then = pd.DataFrame(
        {"trend": 1 + x + y, "smooth": smooth, "rough": smooth * rng.gamma(9, 1 / 9, len(x))}
    )
    now = then * (1 + 0.1 * x + 0.03 * rng.normal(size=len(x))).reshape(-1, 1)
    frame = pd.DataFrame({"x": x, "y": y, "map": then["rough"] + rng.normal(0, 0.3, len(x))})
    return partial(_rotation, method, frame, then, now)


def _rotation(
    method: str,
    frame: pd.DataFrame,
    then: pd.DataFrame,
    now: pd.DataFrame,
    rng: np.random.Generator,
) -> pd.DataFrame:
    labels, points = np.zeros(len(frame), dtype=int), frame[["x", "y"]].to_numpy()
    rounds = {"replicates": REPLICATES, "future_replicates": REPLICATES}
    drawn = stratify.draw_sample(
        labels, [100], rng, method=method, coordinates=points, balance=frame.to_numpy(), **rounds
    )
    options = {"srs": {}, "cube": {"balance": list(frame)}}.get(method, {"coordinates": ("x", "y")})
    samples, parts = [sample_table(drawn, labels, year) for year in range(REPLICATES + 1)], []
    for year, sample in enumerate(samples):
        before = samples[max(year - 1, 0)]
        found = stratify.estimate_survey(
            *(sample, answers(sample, now), frame),
            previous=answers(before, then),
            previous_sample=before,
            jackknife=0,
            systematic=method == "systematic",
            **options,
        )
        parts.append(judged(found.totals, "total", now.sum().to_numpy(), f"rotation {year}"))
        change = (now - then).sum().to_numpy()
        parts.append(judged(found.changes, "change", change, f"change to rotation {year}"))
    return pd.concat(parts)


def multiway(data: Path) -> Survey:
    """Swiss regions by size classes, designed on two variables and answered with noise."""
    swiss, names = pd.read_csv(data / "frames" / "swiss.csv"), ["Surfacesbois", "Airbat"]
    frame = swiss[["REG", "HApoly_cat"]]
    population = stratify.Population(names, swiss[names], (0.25 * swiss[names]) ** 2)
    design = stratify.design_multiway(population, dict(frame.items()), target_cv=0.1)
    truth = swiss[names] * np.random.default_rng(0).gamma(16, 1 / 16, (len(swiss), 2))
    return partial(_multiway, frame.assign(probability=design.probabilities), truth)


def _multiway(frame: pd.DataFrame, truth: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    planned = frame.drop(columns="probability")
    units = stratify.draw_multiway(dict(planned.items()), frame["probability"], rng)
    sample = pd.DataFrame(
        {"unit_id": units + 1, "probability": frame["probability"].to_numpy()[units]}
    )
    found = stratify.estimate_survey(
        sample, answers(sample, truth), frame, planned=list(planned), by=list(planned), jackknife=0
    )
    parts = [judged(found.totals, "total", truth.sum().to_numpy(), "the whole")]
    for name, rows in found.subpopulations.groupby("by"):
        totals = truth.groupby(frame[name].astype(str)).sum().stack()
        rows = rows.assign(
            truth=totals[list(zip(rows["group"], rows["variable"], strict=True))].to_numpy()
        )
        rows["variable"] += " in " + rows["group"]
        parts.append(judged(rows, "total", rows["truth"], f"each {name}"))
    return pd.concat(parts)


def repeated(survey: Survey, count: int, mapper: Callable[..., Any] = map) -> pd.DataFrame:
    """Return each case's and variable's RMSE, coverage, and standard error over the RMSE."""
    rows = pd.concat(mapper(survey, map(np.random.default_rng, range(count))))
    squares = rows.assign(error=rows["error"] ** 2, standard_error=rows["standard_error"] ** 2)
    means = squares.groupby(["case", "variable"], sort=False).mean()
    rmse = np.sqrt(means["error"])
    return pd.DataFrame(
        {
            "rmse": rmse,
            "coverage": means["held"],
            "se ÷ rmse": np.sqrt(means["standard_error"]) / rmse,
        }
    )


def speed(gaps: float, units: int = 10_000, items: int = 50, domains: int = 48) -> float:
    """Time regression estimates with replicates, when a share of the answers is missing."""
    rng = np.random.default_rng(0)
    size, names = 30 * units, [f"item{j}" for j in range(items)]
    frame = pd.DataFrame(
        rng.gamma(2, 50, (size, 7)), columns=["x", "y", *(f"{n}_2020" for n in names[:5])]
    )
    frame = frame.assign(domain=np.arange(size) % domains)
    rows = np.arange(units)
    sample = pd.DataFrame({"unit_id": rows + 1, "stratum": rows // domains % 10, "weight": 30.0})
    values = frame.iloc[:units, 2:7].to_numpy()[:, np.arange(items) % 5] * rng.gamma(
        9, 1 / 9, (units, items)
    )
    responses = pd.DataFrame(values, columns=names).mask(rng.random(values.shape) < gaps)
    responses = responses.assign(unit_id=rows + 1)[rng.random(units) < 0.8]
    start = time.perf_counter()
    stratify.estimate_survey(
        *(sample, responses, frame),
        estimator="regression",
        map_year=2020,
        nonresponse=True,
        coordinates=("x", "y"),
    )
    return time.perf_counter() - start


def main(arguments: list[str] | None = None) -> None:
    """Print each study."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--surveys", type=int, default=1000)
    parser.add_argument("--only", default="", help="part of a study's name")
    options = parser.parse_args(arguments)
    studies = {"census": partial(census, options.data), "multiway": partial(multiway, options.data)}
    studies |= {f"rotation by {m}": partial(rotation, m) for m in METHODS}
    with ProcessPoolExecutor() as pool:
        for name in (name for name in studies if options.only in name):
            table = repeated(studies[name](), options.surveys, partial(pool.map, chunksize=25))
            if name == "census":
                table["rmse ÷ the first"] = table["rmse"].div(
                    table["rmse"].iloc[:3].droplevel(0), level=1
                )
            else:
                table = (
                    table.drop(columns="rmse")
                    .groupby("case", sort=False)
                    .agg(["min", "mean", "max"])
                )
            print(f"\n{name}\n{table.round(3).to_string()}")
    for gaps in (0, 0.05) if options.only in "speed" else ():
        print(f"10,000 units × 50 items in 48 domains, {gaps:.0%} gaps: {speed(gaps):.1f} s")


if __name__ == "__main__":
    main()
