"""Whole surveys, repeated against known truth: the draw, the rotation, response and estimation.

Domains are drawn independently, so each one's surveys are made apart, as `RepeatedSurveys`.
`rehearse` then puts the domains of each survey together, and estimates as `estimate_survey` does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stratify.core.arrays import Bools, Floats, Ints, safe_divide
from stratify.estimation.estimators import Estimator
from stratify.estimation.pooling import PooledSample
from stratify.estimation.sample_design import Auxiliary, SampleDesign, rotation_groups
from stratify.estimation.variance.linearisation import Observed
from stratify.selection.current import CurrentSample
from stratify.selection.redraws import Redraws
from stratify.selection.rotation import draw_generations
from stratify.selection.selector import BALANCED, SPREAD, Selector

ROUNDING = 1e-9
"""A census has a margin of 0, and must not miss by this share of its total."""

Observe = Callable[[Ints, np.random.Generator], tuple[Floats, Floats]]
"""Gives the errors of visits to some units, and the variances that their points show."""


class DrawnSamples(NamedTuple):
    """One year's samples in R repeats: the (R, n) units by stratum, and their replicates from 1."""

    units: Ints
    replicates: Ints


@dataclass(frozen=True, eq=False)
class RepeatedSurveys:
    """R surveys of n units in one domain, on J variables.

    Attributes:
        designs: The R designs in one. Each of its arrays by unit has a first axis of length R.
        responds: (R, n).
        answers, point_variances: (R, n, J); the latter only if units are observed at points.
        true_totals: (R, J).
    """

    designs: SampleDesign
    responds: Bools
    answers: Floats
    point_variances: Floats | None
    true_totals: Floats

    def of(self, variables: Sequence[int]) -> "RepeatedSurveys":
        """Keep some of the variables."""
        variances = self.point_variances
        return replace(
            self,
            answers=self.answers[:, :, variables],
            point_variances=None if variances is None else variances[:, :, variables],
            true_totals=self.true_totals[:, variables],
        )

    @property
    def has_one_design(self) -> bool:
        """Whether all have the same design and respondents, as simple random samples may."""
        every = self.designs
        by_unit = [self.responds, every.strata, every.probabilities, every.rotation_groups]
        by_unit += [every.predictors.values, every.balance.values, every.coordinates]
        return all((values == values[0]).all() for values in by_unit if values is not None)

    def design(self, repeat: int) -> SampleDesign:
        """Return the design of one survey."""
        every = self.designs
        return replace(
            every,
            strata=every.strata[repeat],
            domains=every.domains[repeat],
            probabilities=every.probabilities[repeat],
            predictors=replace(every.predictors, values=every.predictors.values[repeat]),
            balance=replace(every.balance, values=every.balance.values[repeat]),
            coordinates=None if every.coordinates is None else every.coordinates[repeat],
            rotation_groups=None
            if every.rotation_groups is None
            else every.rotation_groups[repeat],
        )


@dataclass(frozen=True, eq=False)
class SurveyErrors:
    """How R surveys fared, as (R, D + 1, J) with the grand totals last.

    Attributes:
        errors: Each estimate less its true total; NaN if there was no estimate.
        margins: Half the width of its interval.
        true_totals: What it should have been.
    """

    errors: Floats
    margins: Floats
    true_totals: Floats


class Rehearsal(NamedTuple):
    """What the surveys showed, as (D + 1, J) with the grand totals last; NaN for a total of 0.

    Attributes:
        cv: The root mean squared error, over the true total.
        cv_error: The standard error of that figure, from the spread of the squared errors.
        relative_bias: The mean error, over the true total.
        coverage: The share of the intervals that held the truth.
    """

    cv: Floats
    cv_error: Floats
    relative_bias: Floats
    coverage: Floats


def draw_samples(
    selector: Selector,
    draws: int,
    rng: np.random.Generator,
    replicates: int = 1,
    years: int = 1,
    current: CurrentSample | None = None,
) -> list[DrawnSamples]:
    """Draw the samples of some years in a row, each of which replaces one of the replicates.

    With a `current` design, each repeat keeps another sample of that.
    """
    generations = -(-(replicates + years - 1) // replicates)
    if current is None:
        repeats = [draw_generations(selector, replicates, generations, rng) for _ in range(draws)]
    else:
        redraws = Redraws(selector, current)
        repeats = [redraws.generations(replicates, generations, rng) for _ in range(draws)]
    by_year = []
    for year in range(years):
        units = []
        numbers = []
        for drawn, groups in repeats:
            in_the_field = np.flatnonzero((groups >= year) & (groups < year + replicates))
            by_stratum = np.argsort(selector.labels[drawn[in_the_field]], kind="stable")
            units.append(drawn[in_the_field[by_stratum]])
            numbers.append(groups[in_the_field[by_stratum]] + 1)
        by_year.append(DrawnSamples(np.array(units), np.array(numbers)))
    return by_year


def visit(
    selector: Selector,
    samples: DrawnSamples,
    means: Floats,
    variances: Floats,
    rng: np.random.Generator,
    response_rate: float = 1.0,
    predictors: Floats | None = None,
    observe: Observe | None = None,
) -> RepeatedSurveys:
    """Let some samples answer. Each survey's true values are normal about the (N, J) `means`."""
    units = samples.units
    answers = means[units]
    true_totals = np.tile(means.sum(axis=0), (len(units), 1))
    if variances.any():
        departures = rng.normal(0, np.sqrt(variances[units]))
        # Of the other units, only the sum matters.
        variance_of_others = np.maximum(variances.sum(axis=0) - variances[units].sum(axis=1), 0)
        answers += departures
        true_totals += departures.sum(axis=1) + rng.normal(0, np.sqrt(variance_of_others))

    point_variances = None
    if observe is not None:
        # All visits are made at once, since that may mean reading a map.
        errors, point_variances = observe(units.ravel(), rng)
        answers += errors.reshape(answers.shape)
        point_variances = point_variances.reshape(answers.shape)
    responds = rng.random(units.shape) < response_rate
    designs = _designs(selector, samples, predictors)
    return RepeatedSurveys(designs, responds, answers, point_variances, true_totals)


def rehearse(
    domains: Sequence[RepeatedSurveys],
    estimator: type[Estimator],
    pools: Sequence[Sequence[int]] | None = None,
    own_maps: Ints | None = None,
) -> Rehearsal:
    """Estimate every survey, and sum up how they fared."""
    return summarised([errors_of_surveys(domains, estimator, pools, own_maps)])


def errors_of_surveys(
    domains: Sequence[RepeatedSurveys],
    estimator: type[Estimator],
    pools: Sequence[Sequence[int]] | None = None,
    own_maps: Ints | None = None,
) -> SurveyErrors:
    """Estimate every survey, as `PooledSample.totals` does with these arguments.

    Surveys with one design have the same weights, so they are estimated as the items of one survey.
    """
    of_points = [domain.point_variances for domain in domains if domain.point_variances is not None]
    truth = np.stack([domain.true_totals for domain in domains], axis=1)
    truth = np.concatenate([truth, truth.sum(axis=1, keepdims=True)], axis=1)

    errors = np.empty_like(truth)
    margins = np.empty_like(truth)
    has_one_design = all(domain.has_one_design for domain in domains)
    for repeats in np.split(np.arange(len(truth)), 1 if has_one_design else len(truth)):
        first = repeats[0]
        sample = PooledSample([domain.design(first) for domain in domains], estimator, pools)
        responds = np.concatenate([domain.responds[first] for domain in domains])
        answers = _as_items([domain.answers[repeats] for domain in domains])
        variances = _as_items([each[repeats] for each in of_points]) if of_points else None
        maps = None if own_maps is None else np.tile(own_maps, len(repeats))
        estimates = sample.totals(responds, Observed(answers, variances), maps)
        errors[repeats] = np.hsplit(estimates.totals, len(repeats)) - truth[repeats]
        margins[repeats] = np.hsplit(estimates.margins, len(repeats))
    return SurveyErrors(errors, margins, truth)


def _as_items(by_domain: Sequence[Floats]) -> Floats:
    """Put the domains' (R, n, J) values end to end, and their R surveys side by side."""
    return np.hstack(list(np.concatenate(by_domain, axis=1)))


def summarised(blocks: Sequence[SurveyErrors]) -> Rehearsal:
    """Sum up some blocks of surveys. One without an estimate is passed over.

    The mean square M has the standard error s/√R, and so its root has s/(2√(R M)).
    """
    errors = np.concatenate([block.errors for block in blocks])
    margins = np.concatenate([block.margins for block in blocks])
    totals = np.concatenate([block.true_totals for block in blocks]).mean(axis=0)
    has_estimate = ~np.isnan(errors)
    repeats = has_estimate.sum(axis=0)

    def mean(values: Floats | Bools) -> Floats:
        return safe_divide(np.sum(values, axis=0, where=has_estimate), repeats, otherwise=np.nan)

    def relative(values: Floats) -> Floats:
        return safe_divide(values, totals, otherwise=np.nan)

    mean_square = mean(errors**2)
    variance_of_squares = mean((errors**2 - mean_square) ** 2)
    error_of_root = np.sqrt(safe_divide(variance_of_squares, 4 * repeats * mean_square))
    is_covered = np.abs(errors) <= margins + ROUNDING * np.abs(totals)
    return Rehearsal(
        cv=np.abs(relative(np.sqrt(mean_square))),
        cv_error=np.abs(relative(error_of_root)),
        relative_bias=relative(mean(errors)),
        coverage=np.where(totals == 0, np.nan, mean(is_covered)),
    )


def _designs(selector: Selector, samples: DrawnSamples, predictors: Floats | None) -> SampleDesign:
    units = samples.units

    def auxiliary(values: Floats | None) -> Auxiliary:
        if values is None:
            values = np.zeros((len(selector.labels), 0))
        names = tuple(str(column) for column in range(values.shape[1]))
        return Auxiliary(names, values[units], values.sum(axis=0, keepdims=True))

    places = selector.coordinates if selector.method in SPREAD else None
    groups, renewed_share = rotation_groups(samples.replicates)
    return SampleDesign(
        strata=selector.labels[units],
        domains=np.zeros_like(units),
        probabilities=selector.probabilities[units],
        predictors=auxiliary(predictors),
        balance=auxiliary(selector.balance if selector.method in BALANCED else None),
        coordinates=None if places is None else places[units],
        is_systematic=selector.method == "systematic",
        rotation_groups=groups,
        renewed_share=renewed_share,
    )
