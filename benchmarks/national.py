"""A simulated national frame: 5 crops in 8 years, as a Parquet table."""

from pathlib import Path

import numpy as np
import pandas as pd

CROPS = ("corn", "soybeans", "winter_wheat", "spring_wheat")
YEARS = range(2016, 2024)

CONFIG = """
seed = 1
simulated = true
[frame]
table = "frame"
id = "id"
domain = "state"
coordinates = ["x", "y"]
crs = "EPSG:5070"
[years]
design = [2016, 2017, 2018, 2019]
holdout = [2020, 2021, 2022, 2023]
[national_targets]
cultivated = 0.004
corn = 0.008
soybeans = 0.008
winter_wheat = 0.015
spring_wheat = 0.03
[design]
strata = [2, 6]
[sample]
replicates = 5
# So that every version, at any size, does the same work for each state.
[evaluation]
draws = 0
backtests = 0
strata_curve = false
"""


def simulate_state(number: int, units: int) -> pd.DataFrame:
    """Return square-mile units of four fields each, which follow two- and three-year rotations."""
    rng, side = np.random.default_rng(number), int(np.ceil(units**0.5))
    row, column = np.divmod(np.arange(units), side)
    farmed = rng.uniform(0.05, 0.9) * (0.6 + 0.4 * np.sin(column / side * 5 + number))
    fields = rng.uniform(80, 160, (units, 4)) * (rng.random((units, 4)) < farmed[:, None])
    # The last choice is land in other crops.
    rotations = rng.choice(5, (units, 4, 3), p=rng.dirichlet([3, 3, 1.5, 0.5, 2]))
    lengths, phases = rng.integers(2, 4, (units, 4)), rng.integers(0, 6, (units, 4))
    table = {
        "id": [f"{number}-{unit}" for unit in range(units)],
        "state": f"S{number:02}",
        "x": (number % 8 * side + column) * 1609.0 - 1.8e6,
        "y": (number // 8 * side + row) * 1609.0 + 5e5,
        "acres": 640.0,
    }
    for year in YEARS:
        phases += 1 + (rng.random(phases.shape) < 0.1)
        grown = np.take_along_axis(rotations, (phases % lengths)[..., None], 2)[..., 0]
        planted = fields * rng.uniform(0.9, 1, fields.shape)
        table[f"cultivated_{year}"] = planted.sum(axis=1).round(1)
        for code, crop in enumerate(CROPS):
            table[f"{crop}_{year}"] = (planted * (grown == code)).sum(axis=1).round(1)
    return pd.DataFrame(table)


def prepare(folder: Path, units: int, states: int) -> str:
    """Write the frame, and return its config, which has national targets and the forecast."""
    (folder / "frame").mkdir(parents=True)
    for number in range(states):
        simulate_state(number, units // states).to_parquet(folder / "frame" / f"{number}.parquet")
    return CONFIG
