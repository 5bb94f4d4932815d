"""Does the promise on an item hold, if only past responses know the item?

    python -m benchmarks.items FRAMES [--sets 100]

A crop of the county table plays the item, and is taken out of the frame. Each set of responses is a
new random sample of counties, and gives a new design, whose true CV the hidden crop then tells.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from stratify import design_survey

YEARS = (2008, 2009, 2010, 2011)
CASES = (
    ("winter_wheat", 300, YEARS[-1:]),
    ("cotton", 300, YEARS[-1:]),
    ("sorghum", 300, YEARS[-1:]),
    ("winter_wheat", 75, YEARS),
)
"""The crop, the number of units that responded, and the years in which they did."""


def true_over_promised(
    counties: pd.DataFrame, crop: str, units: int, years: tuple[int, ...], seed: int
) -> tuple[float, bool]:
    """Return the item's true CV over its promise, and whether it lies in the 80% range."""
    asked = counties.sample(units, random_state=seed)
    responses = pd.concat(
        pd.DataFrame({"fips": asked["fips"], "year": year, "item": asked[f"{crop}_{year}"]})
        for year in years
    )
    survey = design_survey(
        counties.filter(regex="fips|cultivated|corn"),
        {"cultivated": 0.03, "corn": 0.05, "item": 0.10},
        years=YEARS,
        id="fips",
        responses=responses,
        model={"kind": "none"},
        design={"strata": 12, "effort": 0.05, "restarts": 1},
        evaluation={"draws": 0, "strata_curve": False},
    )
    strata, labels = survey.strata.set_index("stratum"), survey.assignments["stratum"].to_numpy()
    truth = counties[[f"{crop}_{year}" for year in years]]
    expansion = strata["N"] * (strata["N"] / strata["n"] - 1)
    true = np.sqrt(np.mean(expansion @ truth.groupby(labels).var().fillna(0) / truth.sum() ** 2))
    promise = survey.verdicts.set_index("variable").loc["item"]
    return true / promise["promised"], promise["promised_low"] <= true <= promise["promised_high"]


def main(arguments: list[str] | None = None) -> None:
    """Print a line for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", type=Path)
    parser.add_argument("--sets", type=int, default=100, help="sets of responses in each case")
    options = parser.parse_args(arguments)
    counties = pd.read_csv(options.frames / "us_counties.csv")
    with ProcessPoolExecutor() as pool:
        for crop, units, years in CASES:
            trial = partial(true_over_promised, counties, crop, units, years)
            ratios, covered = np.array(list(pool.map(trial, range(options.sets)))).T
            print(
                f"{crop}, {units} units × {len(years)} years: median true CV ÷ promise "
                f"{np.median(ratios):.2f}; {covered.mean():.0%} in range"
            )


if __name__ == "__main__":
    main()
