"""Monte Carlo precision for one domain, from arrays. `rehearsal.py` does the work."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stratify.core.arrays import Floats, as_floats
from stratify.core.checks import as_columns, check_count
from stratify.core.errors import DesignError
from stratify.estimation.estimators import estimator_named
from stratify.estimation.rehearsal import DrawnSamples, Observe, draw_samples, rehearse, visit
from stratify.selection.selector import Selector
from stratify.selection.spread import balance_indices

BALANCE_DRAWS = 30
"""The balance index is costly and varies little, so only the first draws are scored."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """What repeated draws showed for J variables. The arrays are NaN where a total is 0.

    Attributes:
        cv: (J,) root mean squared error over the true total. Its own relative error is about
            1/√(2·draws).
        relative_bias: (J,) mean error over the true total.
        coverage: (J,) share of the 95% intervals that held the truth.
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
    predictors: ArrayLike | None = None,
    variances: ArrayLike = 0.0,
    observe: Observe | None = None,
    estimator: str | None = None,
) -> Simulation:
    """Repeat a whole survey of the (N, J) true `values`: selection, response and estimation.

    Each sampled unit responds with the chance `response_rate`. The `estimator` is by default the
    regression on the (N, P) `predictors`, or expansion if there are none. Given `variances`, each
    survey has new true values, with those variances about `values`. If units are not measured
    whole, `observe` gives the errors of visits to some units, and the variances that those show.
    The other arguments are `draw_sample`'s.
    """
    check_count(draws, "draws", 2)
    if not 0 < response_rate <= 1:
        raise DesignError(f"response_rate is {response_rate}; give a share in (0, 1].")
    selector = Selector.checked(method, labels, sample_sizes, probabilities, coordinates, balance)
    size = len(selector.labels)
    means = as_columns(values, "values", size)
    unit_variances = as_floats(variances, "variances", means.shape, least=0)
    on_map = None if predictors is None else as_columns(predictors, "predictors", size)
    chosen = estimator_named(estimator or ("expansion" if on_map is None else "regression"))
    if chosen.uses_map and on_map is None:
        raise DesignError(f"The {estimator} estimator needs the map. Give predictors.")

    (samples,) = draw_samples(selector, draws, rng)
    surveys = visit(selector, samples, means, unit_variances, rng, response_rate, on_map, observe)
    rehearsal = rehearse([surveys], chosen)
    return Simulation(
        cv=rehearsal.cv[-1],
        relative_bias=rehearsal.relative_bias[-1],
        coverage=rehearsal.coverage[-1],
        balance=mean_balance_index(selector, samples),
        draws=draws,
    )


def mean_balance_index(selector: Selector, samples: DrawnSamples) -> float:
    """Return the mean Voronoi index of the first samples, or NaN if the units have no places."""
    places = selector.coordinates
    if places is None:
        return np.nan
    scored = samples.units[:BALANCE_DRAWS]
    return float(np.mean(balance_indices(places, selector.probabilities, scored)))
