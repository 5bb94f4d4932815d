"""Anticipated moments: a mean and a variance for each unit, from the design years only."""

from dataclasses import asdict

import numpy as np

from stratify.arrays import Floats, Ints
from stratify.errors import DesignError
from stratify.inputs.frame import Frame
from stratify.inputs.responses import Responses
from stratify.inputs.specification import Specification
from stratify.models.fit import Fit
from stratify.models.forecast import History, forecast, nearest_neighbours
from stratify.models.regression import LinearModel, LogLinearModel, fit_linear, fit_loglinear
from stratify.population import Population

LEAST_CROP = 0.01
"""A crop with no target helps the forecast if it has this share of the largest crop's total."""
VALIDATED_FROM = 3
"""Design years needed to cross-validate a forecast."""


def find_neighbours(frame: Frame) -> Ints | None:
    """Find each unit's neighbours, once for all of a domain's forecasts."""
    return None if frame.points is None else nearest_neighbours(frame.points)


def anticipate(
    spec: Specification,
    frame: Frame,
    neighbours: Ints | None,
    responses: Responses | None = None,
    year: int | None = None,
) -> Fit:
    """Fit the domain's model. A forecast is for `year`, or else for the years of use."""
    names = [column for name in spec.variables for column in spec.columns(name)]
    means, variances = np.zeros((2, len(frame), len(names)))
    rotation = np.zeros((*means.shape, 0))
    diagnostics: dict[str, dict[str, float]] = {}
    notes = list(responses.notes if responses else ())
    if crops := [name for name in spec.variables if spec.is_forecast(name)]:
        use = [year] if year else max(spec.years) + 1 + np.arange(spec.model.horizon)
        fit = forecast(_history(spec, frame, neighbours), crops, use)
        columns, diagnostics = [names.index(name) for name in crops], fit.diagnostics
        means[:, columns], variances[:, columns] = fit.population.means, fit.population.variances
        rotation = np.zeros((*means.shape, fit.population.swings.shape[2]))
        rotation[:, columns] = fit.population.swings
        if len(spec.years) < VALIDATED_FROM:
            notes.append(
                f"With fewer than {VALIDATED_FROM} design years the forecast cannot be "
                "cross-validated. Its promise is in-sample, and likely too good."
            )
    for column, name in enumerate(names):
        if name in spec.model.variables:
            means[:, column], variances[:, column], diagnostics[name] = _modelled(
                spec, frame, name, responses
            )
        elif name not in crops:
            means[:, column] = frame.numbers(name)
    if spec.design.weights == "correlation" and responses is not None:
        for name in spec.variables:
            own = means[:, [names.index(column) for column in spec.columns(name)]].mean(axis=1)
            diagnostics.setdefault(name, {})["correlation"] = _correlation(name, own, responses)
    if not diagnostics and set(spec.variables) & set(spec.yearly) and spec.model.kind == "none":
        notes.append(
            "Without a model, the design years' CVs are in-sample. Later years fare worse."
        )
    population = Population(names, means, variances, *costs_and_take_all(spec, frame), rotation)
    return Fit(population, diagnostics, tuple(notes))


def costs_and_take_all(
    spec: Specification, frame: Frame
) -> tuple[Floats | float, np.ndarray | bool]:
    """Read each unit's cost, and whether it must be sampled."""
    cost, take_all = spec.design.cost, spec.design.take_all
    costs = frame.numbers(cost) if cost else 1.0
    if np.any(free := np.less_equal(costs, 0)):
        unit = frame.text("unit_id")[free][0]
        raise DesignError(f"Unit {unit} costs nothing in column {cost!r}. Give a cost above 0.")
    return costs, frame.numbers(take_all) != 0 if take_all else False


def _history(spec: Specification, frame: Frame, neighbours: Ints | None) -> History:
    by_crop = {
        name: frame.matrix([f"{name}_{year}" for year in spec.years]) for name in spec.yearly
    }
    # A long table repeats a unit's fixed attributes in every year, and those are no crops.
    kept = (*spec.variables, "cultivated")
    by_crop = {n: v for n, v in by_crop.items() if n in kept or np.ptp(v, axis=1).any()}
    least = LEAST_CROP * max(values.sum() for values in by_crop.values())
    crops = [name for name in by_crop if name in spec.variables or by_crop[name].sum() >= least]
    acres = frame.numbers("acres") if "acres" in frame.columns else None
    return History(
        np.dstack([by_crop[name] for name in crops]),
        spec.years,
        crops,
        acres,
        neighbours=neighbours,
    )


def _modelled(
    spec: Specification, frame: Frame, name: str, responses: Responses | None
) -> tuple[Floats, Floats | float, dict[str, float]]:
    """Return one variable's means, variances and diagnostics."""
    given, linear = spec.model.variables[name], spec.model.kind == "linear"
    if given.mean is not None:
        variances = frame.mean(given.variance, spec.years) if given.variance else 0.0
        return frame.mean(given.mean, spec.years), variances, {}
    predictors = np.column_stack([frame.mean(column, spec.years) for column in given.predictors])
    model: LinearModel | LogLinearModel
    measures = {}
    if given.coefficients is not None and given.sigma is not None:
        intercept = float(given.intercept or 0)
        if linear:
            model = LinearModel(given.coefficients, given.sigma, given.gamma or 0.0, intercept)
        else:
            model = LogLinearModel(given.coefficients, given.sigma, intercept, given.survival)
    else:
        assert responses is not None
        known = predictors[responses.units], responses.values[name], responses.weights
        try:
            if linear:
                model = fit_linear(*known, gamma=given.gamma, intercept=bool(given.intercept))
            else:
                model = fit_loglinear(*known)
        except DesignError as error:
            raise DesignError(f"The model of {name} cannot be fitted. {error}") from None
        errors = np.average((known[1] - model.moments(known[0])[0]) ** 2, weights=known[2])
        spread = np.cov(known[1], aweights=known[2], ddof=0)
        measures = {"responses": len(known[1]), "R²": float(1 - errors / (spread or np.nan))}
    slopes = {f"slope of {x}": b for x, b in zip(given.predictors, model.coefficients, strict=True)}
    others = {key: value for key, value in asdict(model).items() if isinstance(value, float)}
    return *model.moments(predictors), slopes | others | measures


def _correlation(name: str, means: Floats, responses: Responses) -> float:
    pairs = np.array([means[responses.units], responses.values[name]])
    if pairs.shape[1] < 3 or not np.ptp(pairs, axis=1).all():
        raise DesignError(
            f"The responses give no correlation for {name}: they are too few, or all alike. "
            "Give design.weights as numbers."
        )
    covariance = np.cov(pairs, aweights=responses.weights)
    return float(abs(covariance[0, 1]) / np.sqrt(covariance[0, 0] * covariance[1, 1]))
