"""Simulated frames of eight years, in which land changes in known ways."""

import numpy as np
import pandas as pd

YEARS = range(2011, 2019)
DRIFT_TARGETS = {"corn": 0.02, "wheat": 0.02}
FIELD_TARGETS = {"corn": 0.05, "soybeans": 0.05, "canola": 0.12}


def drifting(autocorrelation: float, rng: np.random.Generator, units: int = 3000) -> pd.DataFrame:
    """Return units whose acres are a lasting level times a stationary AR(1) process."""
    table = {}
    for crop in DRIFT_TARGETS:
        level, state = rng.gamma(8, 40, units), rng.normal(size=units)
        for year in YEARS:
            state = autocorrelation * state + (1 - autocorrelation**2) ** 0.5 * rng.normal(
                size=units
            )
            table[f"{crop}_{year}"] = level * np.maximum(1 + 0.35 * state, 0)
    return pd.DataFrame(table)


def fields(
    rng: np.random.Generator,
    rotating: float = 0.0,
    turnover: float = 0.0,
    growth: float = 0.0,
    units: int = 3000,
) -> pd.DataFrame:
    """Return units of four fields, each in corn, soybeans, canola or something else.

    Args:
        rng: The source of all randomness.
        rotating: The share of the fields that alternate corn and soybeans. The others choose anew
            each year, by their unit's own odds.
        turnover: The yearly chance that a unit changes hands, and so its odds and its farmed land.
        growth: The yearly growth of canola's odds, which also move by some 15% from year to year.
        units: How many.
    """

    def owners() -> tuple[np.ndarray, np.ndarray]:
        farmed = rng.random((units, 4)) < rng.beta(2, 1, (units, 1))
        return rng.dirichlet([1.2, 1.2, 0.25, 0.8], units), farmed

    areas, (odds, farmed) = rng.uniform(20, 60, (units, 4)), owners()
    rotates, phases = rng.random((units, 4)) < rotating, rng.integers(0, 2, (units, 4))
    table = {"acres": areas.sum(axis=1)}
    for step, year in enumerate(YEARS):
        sold, (new_odds, new_farmed) = rng.random((units, 1)) < turnover, owners()
        odds, farmed = np.where(sold, new_odds, odds), np.where(sold, new_farmed, farmed)
        now = odds * [1, 1, (1 + growth) ** step * rng.lognormal(0, 0.15), 1]
        limits = np.cumsum(now / now.sum(axis=1, keepdims=True), axis=1)
        chosen = (rng.random((units, 4, 1)) > limits[:, None]).sum(axis=2)
        grown = np.where(rotates & (rng.random((units, 4)) < 0.85), (phases + step) % 2, chosen)
        for code, crop in enumerate(FIELD_TARGETS):
            table[f"{crop}_{year}"] = (areas * farmed * (grown == code)).sum(axis=1)
    return pd.DataFrame(table)
