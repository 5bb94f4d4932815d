"""Monte Carlo precision: draw many samples from known values, and estimate from each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stratify.arrays import Bools, Floats, Ints
from stratify.checks import as_columns, check_count
from stratify.errors import DesignError
from stratify.estimation.totals import estimate_totals
from stratify.precision import relative_error
from stratify.selection.selector import Selector
from stratify.selection.spread import balance_index

BALANCE_DRAWS = 100
"""The balance index is costly and varies little, so only the first draws are scored."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """What repeated draws showed for J variables. The arrays are NaN where a total is 0.

    Attributes:
        cv: (J,) root mean squared error over the true total. Its own relative error is about
            1/√(2·draws).
        relative_bias: (J,) mean error over the true total.
        coverage: (J,) share of the 95% intervals, total ± `Estimate.margins`, that held the truth.
        balance: Mean Voronoi balance index; NaN without coordinates.
        draws: How many samples were drawn.
    """

    cv: Floats
    relative_bias: Floats
    coverage: Floats
    balance: float
    draws: int


def simulate_draws(
    values: ArrayLike,
    labels: ArrayLike,
    sample_sizes: ArrayLike,
    rng: np.random.Generator,
    *,
    draws: int,
    method: str,
    coordinates: ArrayLike | None = None,
    balance: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    response_rate: float = 1.0,
) -> Simulation:
    """Measure a method on the (N, J) true `values`. The other arguments are `draw_sample`'s.

    Intervals use the local variance estimator if the method spreads the sample over
    `coordinates`, and the usual one otherwise. Each sampled unit responds with the chance
    `response_rate`, given that its stratum has a respondent, and the respondents are reweighted.
    """
    check_count(draws, "draws", 2)
    if not 0 < response_rate <= 1:
        raise DesignError(f"response_rate is {response_rate}; give a share in (0, 1].")
    selector = Selector.checked(method, labels, sample_sizes, probabilities, coordinates, balance)
    frame, chances = np.arange(len(selector.labels)), selector.probabilities
    truth, points = as_columns(values, "values", len(frame)), selector.coordinates
    spread_over = points if method in ("systematic", "local_pivotal") else None
    totals = truth.sum(axis=0)
    errors, margins = np.empty((2, draws, len(totals)))
    indices = []
    for draw in range(draws):
        units = frame[selector.choose(frame, chances, rng)]
        responds, shares = _respondents(selector.labels[units], response_rate, rng)
        kept = units[responds]
        located = None if spread_over is None else spread_over[kept]
        estimate = estimate_totals(
            truth[kept], selector.labels[kept], chances[kept] * shares, located
        )
        errors[draw], margins[draw] = estimate.totals - totals, estimate.margins
        if points is not None and draw < BALANCE_DRAWS:
            indices.append(balance_index(points, chances, units))
    # A census has a margin of 0, and must not miss by a rounding error.
    covered = np.abs(errors) <= margins + 1e-12 * np.abs(totals)
    return Simulation(
        cv=relative_error((errors**2).mean(axis=0), totals),
        relative_bias=errors.mean(axis=0) / np.where(totals == 0, np.nan, totals),
        coverage=np.where(totals == 0, np.nan, covered.mean(axis=0)),
        balance=float(np.mean(indices)) if indices else np.nan,
        draws=draws,
    )


def _respondents(labels: Ints, rate: float, rng: np.random.Generator) -> tuple[Bools, Floats]:
    """Return who responds, and for each respondent the share of its stratum's sample that did."""
    responds = np.full(len(labels), rate == 1)
    while (empty := (np.bincount(labels, responds) == 0)[labels]).any():
        responds[empty] = rng.random(empty.sum()) < rate
    own = labels[responds]
    return responds, np.bincount(labels, responds)[own] / np.bincount(labels)[own]
