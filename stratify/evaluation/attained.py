"""The moments that known years give to some strata, under a survey's strategy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stratify.arrays import Floats, Ints
from stratify.estimation.deviations import group_sums
from stratify.inputs.frame import Column, Frame, Scope
from stratify.inputs.responses import Responses
from stratify.inputs.specification import Specification
from stratify.models.fit import Fit
from stratify.models.strategy import map_column
from stratify.models.within_units import one_point_variance
from stratify.population import Population
from stratify.strata import Strata


@dataclass(frozen=True, eq=False)
class Truth:
    """The ground's values of one variable in one year, in every unit or in a weighted sample."""

    units: Ints
    values: Floats
    weights: Floats
    is_complete: bool


Ground = Mapping[Column, Truth]


def ground_of(spec: Specification, complete: Responses | None, sampled: Responses | None) -> Ground:
    """Gather the true values of the hold-out years. A complete table comes before responses."""
    found = {}
    for given in (sampled, complete):
        if given is None or given.years is None:
            continue
        for name in filter(given.values.__contains__, (*spec.variables, *spec.items)):
            values, is_complete = given.values[name], given is complete
            for year in np.unique(given.years).tolist():
                own = (given.years == year) & ~np.isnan(values)
                if is_complete or own.sum() > 1:
                    truth = Truth(given.units[own], values[own], given.weights[own], is_complete)
                    found[Column(name, year, "ground")] = truth
    return found


def best_evidence(columns: Mapping[str, Column]) -> dict[str, Column]:
    """Keep each variable's columns of the ground, or else those of the hold-out years."""
    on_ground = {column.variable for column in columns.values() if column.role == "ground"}
    return {
        name: column
        for name, column in columns.items()
        if column.role == ("ground" if column.variable in on_ground else "holdout")
    }


def map_in(spec: Specification, frame: Frame, year: int | None, lag: int) -> Floats | None:
    """Return the (N, P) predictors of a regression in a year, if the frame has them."""
    columns = [
        map_column(spec, name, year - lag if year else max(spec.years, default=None))
        for name in spec.mapped
    ]
    return frame.matrix(columns) if set(columns) <= set(frame.columns) else None


def values_of(
    spec: Specification, frame: Frame, fit: Fit, name: str, column: Column
) -> tuple[Floats, Floats]:
    """Return the means and variances of the ground that a column of the map stands for."""
    if (error := fit.strategy.map_errors.get(column.variable)) is None:
        return frame.numbers(name), np.zeros(len(frame))
    year = column.year or max(spec.years, default=None)
    crops = {crop: frame.numbers(map_column(spec, crop, year)) for crop in error.slopes}
    return error.moments(column.variable, crops)


def balancing_variables(population: Population) -> Floats:
    """Return the forecasts to balance on: the means, and then the rotation effects."""
    effects = population.swings[:, :, ::-1].swapaxes(1, 2).reshape(len(population), -1)
    # The forecasts for the years of use lie mostly along each variable's strongest effect.
    return np.hstack([population.means, effects[:, : len(population.variables)]])


def attained(
    spec: Specification, frame: Frame, fit: Fit, labels: Ints, scope: Scope, ground: Ground
) -> tuple[dict[str, Column], Floats, Floats]:
    """Return the columns that can be judged, with their (H, C) stratum means and variances."""
    strategy, columns = fit.strategy, frame.columns_in(scope)
    means, variances = np.zeros((2, len(frame), len(columns)))
    for j, (name, column) in enumerate(columns.items()):
        means[:, j], variances[:, j] = values_of(spec, frame, fit, name, column)
    plain = Strata.from_units(Population(list(columns), means, variances), labels)
    if strategy.lag is None and not strategy.imbalance and not ground:
        return columns, plain.means, plain.variances
    regression, everyone = _WithinStrata(spec, frame, fit, labels), np.arange(len(frame))
    noise, found = group_sums(labels, variances) / plain.sizes[:, None], {}
    for j, (name, column) in enumerate(columns.items()):
        if moments := regression.moments(
            column, Truth(everyone, means[:, j], np.ones(len(frame)), True)
        ):
            found[name] = column, moments[0], moments[1] + noise[:, j]
    for column, truth in ground.items():
        if moments := regression.moments(column, truth):
            found[f"{column.variable} on the ground in {column.year}"] = column, *moments
    stacked = (
        np.array([own[k] for own in found.values()]).reshape(-1, len(plain)).T for k in (1, 2)
    )
    return {name: own[0] for name, own in found.items()}, next(stacked), next(stacked)


def variances_within(
    spec: Specification, frame: Frame, labels: Ints, columns: Iterable[Column]
) -> Floats | float:
    """Return the (H, C) variances of one point. The ground is taken to be mixed as its map is."""
    if spec.points is None:
        return 0.0
    names = [map_column(spec, column.variable, column.year) for column in columns]
    sums = [
        np.bincount(labels, one_point_variance(frame, n) if n in frame.columns else 0.0 * labels)
        for n in names
    ]
    return np.reshape(sums, (len(names), labels.max() + 1)).T / np.bincount(labels)[:, None]


class _WithinStrata:
    """Takes out of a year's values what the map and the balancing variables explain in strata."""

    def __init__(self, spec: Specification, frame: Frame, fit: Fit, labels: Ints) -> None:
        self.spec, self.frame, self.strategy, self.labels = spec, frame, fit.strategy, labels
        self.balance = (
            balancing_variables((fit.on_map or fit).population) if fit.strategy.imbalance else None
        )
        anticipated = Strata.from_units(fit.population, labels)
        spreads = np.sqrt(
            anticipated.variances
            @ (1 / (anticipated.totals**2 + 1e-300) * (anticipated.totals != 0))
        )
        # A stratum counts in the variance, and so in the slopes, as its sampling weight does.
        self.emphasis = 1 / (spreads + 0.05 * spreads.mean() + 1e-100)

    def moments(self, column: Column, truth: Truth) -> tuple[Floats, Floats] | None:
        """Return the (H,) means and S², unless the frame lacks the map that the estimator needs."""
        strata, lag = self.labels[truth.units], self.strategy.lag
        residuals = self._centred(truth.values[:, None], truth)[:, 0]
        is_credited = column.variable in self.spec.variables
        if lag is not None and is_credited:
            if (predictors := map_in(self.spec, self.frame, column.year, lag)) is None:
                return None
            residuals = self._without(predictors, residuals, truth)
        squares = residuals**2
        if self.balance is not None and is_credited:
            left = np.mean([self.strategy.imbalance[c] for c in self.spec.columns(column.variable)])
            squares = (
                left * squares + (1 - left) * self._without(self.balance, residuals, truth) ** 2
            )
        size = len(self.emphasis)
        counts, mass = (np.bincount(strata, w, size) for w in (None, truth.weights))
        means = np.bincount(strata, truth.weights * truth.values, size) / (mass + 1e-300)
        variances = np.bincount(strata, truth.weights * squares, size) / (mass + 1e-300)
        variances *= counts / np.maximum(counts - 1, 1)
        if not truth.is_complete:
            # A stratum that the responses hardly reach takes the figures of the others.
            means[counts == 0] = np.average(truth.values, weights=truth.weights)
            is_measured = counts > 1
            variances[~is_measured] = (
                mass @ variances / mass[is_measured].sum()
                if is_measured.any()
                else truth.values.var(ddof=1)
            )
        return means, variances

    def _centred(self, values: Floats, truth: Truth) -> Floats:
        strata = self.labels[truth.units]
        sums = group_sums(strata, truth.weights[:, None] * values)[strata]
        return values - sums / np.bincount(strata, truth.weights)[strata, None]

    def _without(self, predictors: Floats, residuals: Floats, truth: Truth) -> Floats:
        centred = self._centred(predictors[truth.units], truth)
        weighted = centred.T * (truth.weights * self.emphasis[self.labels[truth.units]])
        scale = np.sqrt(np.einsum("kn,nk->k", weighted, centred)) + 1e-300
        gram = weighted @ centred / scale / scale[:, None]
        slopes = np.linalg.lstsq(gram, weighted @ residuals / scale, rcond=1e-9)[0] / scale
        freedom = len(residuals) - len(self.emphasis)
        fitted = 0 if truth.is_complete else len(slopes) / max(freedom, 2 * len(slopes))
        return (residuals - centred @ slopes) / np.sqrt(1 - fitted)
