"""One domain's part of the Monte Carlo check: samples, drawn and visited on known values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stratify.allocation.joint import JointAllocation
from stratify.allocation.nonresponse import with_effective_rates
from stratify.core.arrays import Floats, Ints, safe_divide
from stratify.core.columns import Column, Scope
from stratify.core.precision import cv
from stratify.estimation.monte_carlo import BALANCE_DRAWS, mean_balance_index
from stratify.estimation.rehearsal import DrawnSamples, RepeatedSurveys, draw_samples, visit
from stratify.evaluation.ground import Ground, best_evidence
from stratify.evaluation.pooled_slopes import SlopesByColumn
from stratify.methods.design import Design
from stratify.models.fit import Fit
from stratify.selection.points import draw_points, from_hits
from stratify.selection.selector import Selector, variance_method
from stratify.workflow.design.selection_method import selection_arguments
from stratify.workflow.inputs.current_units import CurrentUnits
from stratify.workflow.inputs.frame import Frame
from stratify.workflow.inputs.maps import Maps
from stratify.workflow.judging.attained import (
    KnownYears,
    known_years,
    map_predictors,
    values_of,
    variances_within,
)
from stratify.workflow.moments.strategy import map_column, with_strategy
from stratify.workflow.settings.sections import SampleSettings
from stratify.workflow.settings.specification import Specification


@dataclass(frozen=True, eq=False)
class JudgedColumns:
    """What a domain's surveys ask.

    Attributes:
        columns: By name.
        formula: Each column's total, and its CV by the formula.
    """

    columns: dict[str, Column]
    formula: dict[Column, tuple[float, float]]


class Block(NamedTuple):
    """Some of the check's draws, which have a random stream of their own."""

    number: int
    draws: int


@dataclass(frozen=True, eq=False)
class DomainSurveys:
    """A block of one domain's surveys, before they are estimated.

    Attributes:
        surveys: For each occasion, the columns that were asked, and the answers.
        balance, simple_balance: The mean balance index of the method, and of simple random samples.
            Only the first block measures them.
    """

    surveys: tuple[tuple[tuple[Column, ...], RepeatedSurveys], ...]
    balance: float = np.nan
    simple_balance: float = np.nan


def judged_columns(
    spec: Specification,
    frame: Frame,
    fit: Fit,
    design: Design,
    allocation: JointAllocation,
    scope: Scope,
    ground: Ground,
    slopes: Mapping[str, SlopesByColumn],
) -> JudgedColumns:
    """Choose the true values: the ground if that is known, and else the hold-out years."""
    unbalanced = with_strategy(spec, fit, replace(fit.strategy, imbalance={}))
    years = known_years(
        spec, frame, unbalanced, design.labels, scope, _complete(ground), slopes[spec.domain]
    )
    if not years.columns:
        return JudgedColumns({}, {})
    formula = _formula(spec, frame, fit, design, allocation, years)
    return JudgedColumns(best_evidence(years.columns) or years.columns, formula)


def repeat_surveys(
    spec: Specification,
    frame: Frame,
    settings: SampleSettings,
    fit: Fit,
    design: Design,
    allocation: JointAllocation,
    judged: JudgedColumns,
    ground: Ground,
    blocks: tuple[Block, ...],
    maps: Maps | None = None,
    current: CurrentUnits | None = None,
) -> tuple[DomainSurveys, ...]:
    """Draw and visit some blocks of samples.

    The first year that is judged has the first sample, and each later one has rotated once more.
    If a current sample is kept, each repeat draws that again too.
    """
    if not judged.columns:
        return (DomainSurveys(()),) * len(blocks)
    later_replicates = settings.future_replicates or 0
    occasions = _occasions(judged.columns, spec.estimator.credits_map, later_replicates)
    rotations = max(occasion.rotation for occasion in occasions)
    replicates = settings.replicates if rotations else 1

    sizes = allocation.sample_sizes[spec.domain]
    selection = selection_arguments(spec, frame, settings, (fit.on_map or fit).population)
    selector = Selector.checked(
        labels=design.labels, sample_sizes=sizes, probabilities=None, **selection
    )
    to_keep = None if current is None else current.sample
    current_method = None if to_keep is None else to_keep.method
    as_estimated = replace(selector, method=variance_method(selector.method, current_method))

    # The estimator looks at the map even where a pool is too small for the design to credit that.
    strategy = replace(fit.strategy, lag=spec.estimator.lag)
    points = allocation.points.get(spec.domain)
    visits = {}
    for occasion, columns in occasions.items():
        means, variances = _true_values(spec, frame, fit, columns, _complete(ground))
        observe = None
        if fit.second_stage and points is not None:
            names = [map_column(spec, column.variable, column.year) for column in columns.values()]
            observe = partial(_errors_of_points, spec, frame, maps, names, points[design.labels])
        visits[occasion] = partial(
            visit,
            as_estimated,
            means=means,
            variances=variances,
            response_rate=spec.design.response_rate,
            predictors=map_predictors(spec, frame, strategy, occasion.year),
            observe=observe,
        )

    repeated = []
    for block in blocks:
        rng = spec.stream("simulation", block.number)
        samples = draw_samples(selector, block.draws, rng, replicates, rotations + 1, to_keep)
        surveys = tuple(
            (tuple(columns.values()), visits[occasion](samples[occasion.rotation], rng=rng))
            for occasion, columns in occasions.items()
        )
        balances = _balances(selector, samples[0], rng) if block.number == 0 else ()
        repeated.append(DomainSurveys(surveys, *balances))
    return tuple(repeated)


def _balances(
    selector: Selector, samples: DrawnSamples, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the mean balance index of some samples, and that of simple random ones."""
    balance = mean_balance_index(selector, samples)
    if selector.coordinates is None or selector.method == "srs":
        return balance, balance
    simple = replace(selector, method="srs")
    return balance, mean_balance_index(simple, draw_samples(simple, BALANCE_DRAWS, rng)[0])


def _complete(ground: Ground) -> Ground:
    """Keep the true values that every unit has."""
    return {column: truth for column, truth in ground.items() if truth.is_complete}


class _Occasion(NamedTuple):
    """What the columns of one survey share: the year if its map is used, and the rotation."""

    year: int | None
    rotation: int


def _occasions(
    columns: dict[str, Column], uses_map: bool, later_replicates: int
) -> dict[_Occasion, dict[str, Column]]:
    """Group the columns that have the same sample and the same weights."""
    years = sorted({column.year for column in columns.values() if column.year})
    occasions: dict[_Occasion, dict[str, Column]] = {}
    for name, column in columns.items():
        rotation = min(years.index(column.year), later_replicates) if column.year else 0
        occasion = _Occasion(column.year if uses_map else None, rotation)
        occasions.setdefault(occasion, {})[name] = column
    return occasions


def _true_values(
    spec: Specification, frame: Frame, fit: Fit, columns: Mapping[str, Column], complete: Ground
) -> tuple[Floats, Floats]:
    """Return the (N, C) true values, and their variances where a map stands for the ground."""
    values = np.zeros((len(frame), len(columns)))
    variances = np.zeros_like(values)
    for index, (name, column) in enumerate(columns.items()):
        if column in complete:
            values[:, index] = complete[column].in_frame_order()
        else:
            values[:, index], variances[:, index] = values_of(spec, frame, fit, name, column)
    return values, variances


def _formula(
    spec: Specification,
    frame: Frame,
    fit: Fit,
    design: Design,
    allocation: JointAllocation,
    years: KnownYears,
) -> dict[Column, tuple[float, float]]:
    """Return each column's total, and its CV for simple random samples in the design's strata."""
    columns = years.columns.values()
    within = variances_within(spec, frame, design.labels, columns)
    strata = design.strata.with_moments(list(years.columns), years.means, years.variances, within)
    # Samples are drawn without replacement, whichever formula the design was made with.
    strata = replace(strata, replacement=False)
    points = allocation.points.get(spec.domain)
    if fit.second_stage and points is not None:
        strata = fit.second_stage.applied(strata, points, [column.variable for column in columns])
    sizes = allocation.sample_sizes[spec.domain]
    strata = with_effective_rates(strata.scaled(allocation.slope_factors[spec.domain]), sizes)
    figures = zip(strata.totals.tolist(), cv(strata, sizes).tolist(), strict=True)
    return dict(zip(columns, figures, strict=True))


def _errors_of_points(
    spec: Specification,
    frame: Frame,
    maps: Maps | None,
    names: Sequence[str],
    points_by_unit: Ints,
    units: Ints,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return by how much new points miss the map in each visit, and the variances that they show.

    They are read from the maps. Without those they are random points, whose hits are binomial.
    """
    assert spec.points is not None
    counts = points_by_unit[units]
    mapped = frame.matrix(names)[units]
    unit_areas = frame.numbers(str(frame.area_column))[units]
    shares = np.clip(safe_divide(mapped, unit_areas[:, None]), 0, 1)
    hits = rng.binomial(counts[:, None], shares).astype(float)
    estimates, variances = from_hits(unit_areas, counts, hits)
    if maps is not None:
        points = draw_points(units, counts, spec.points.layout, rng)
        areas, is_hit = maps.read(frame, points, tuple(names))
        for index, name in enumerate(names):
            if name in is_hit:
                map_hits = np.bincount(points.visits, is_hit[name]).astype(float)[:, None]
                estimates[:, [index]], variances[:, [index]] = from_hits(areas, counts, map_hits)
    return estimates - mapped, variances
