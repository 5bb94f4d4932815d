"""A survey's settings, and the checks that need no data. docs/config.md explains the keys."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stratify.core.limits import MOST_REPLICATES
from stratify.estimation.estimators import ESTIMATORS
from stratify.selection.selector import variance_method
from stratify.workflow.settings.design_section import DesignSettings
from stratify.workflow.settings.methods import Methods
from stratify.workflow.settings.model_section import ModelSettings
from stratify.workflow.settings.values import (
    CV,
    Count,
    Names,
    Natural,
    NonNegative,
    Positive,
    Section,
    Share,
    Years,
    as_pair,
)

MOST_POINTS = 400


class YearLists(Section):
    """Years that shape the design, and years that only judge it."""

    design: Years = ()
    holdout: Years = ()

    @model_validator(mode="after")
    def _apart(self) -> Self:
        in_both = set(self.design) & set(self.holdout)
        if in_both:
            raise ValueError(f"{min(in_both)} is in both design and holdout; remove it from one")
        if self.holdout and not self.design:
            raise ValueError("holdout needs design years too; list them")
        return self


SelectionMethod = Literal["srs", "systematic", "local_pivotal", "cube", "local_cube"]


class CurrentSettings(Section):
    """How the sample in the field was drawn, and what it costs to bring in another unit.

    Once the defaults are filled in, `method` is None only if there is no sample to keep.
    """

    method: SelectionMethod | None = None
    new_unit_cost: NonNegative = 0.0


class SampleSettings(Section):
    """How the sample is drawn."""

    method: SelectionMethod | None = None
    replicates: Annotated[Count, Field(le=MOST_REPLICATES)] = 1
    future_replicates: Annotated[Natural, Field(le=MOST_REPLICATES)] | None = None
    balance: Names = ()


def _an_estimator(name: str) -> str:
    if name not in ESTIMATORS:
        raise ValueError(f"it should be {' or '.join(map(repr, ESTIMATORS))}")
    return name


class EstimatorSettings(Section):
    """The estimator that the design is made for, and how good the map is."""

    kind: Annotated[str, AfterValidator(_an_estimator)] = "expansion"
    map_lag: Annotated[Natural, Field(le=1)] = 0
    map_r2: dict[str, Annotated[Share, Field(gt=0, lt=1)]] = {}

    @property
    def credits_map(self) -> bool:
        """Whether a design may take out of its moments what the map explains."""
        return ESTIMATORS[self.kind].credits_map

    @property
    def lag(self) -> int | None:
        """The years by which a credited map is older than the survey; None if none is credited."""
        return self.map_lag if self.credits_map else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.map_lag and not self.credits_map:
            raise ValueError('map_lag goes with kind = "regression"; set that, or remove it')
        return self


def _as_counts(value: Any) -> Any:
    pair = as_pair(value)
    if len(pair) != 2 or not all(type(count) is int and count >= 1 for count in pair):
        raise ValueError("give a whole number from 1, or the least and the most, such as [2, 25]")
    if pair[0] > pair[1]:
        raise ValueError(f"the range is empty; give the least first, as in {sorted(pair)}")
    if pair[1] > MOST_POINTS:
        raise ValueError(f"at most {MOST_POINTS} points are placed in a unit; give fewer")
    return pair


class PointSettings(Section):
    """The points that are observed in each sampled unit, in place of the whole of it."""

    per_unit: Annotated[tuple[int, int], BeforeValidator(_as_counts)]
    layout: Literal["grid", "random"] = "grid"
    unit_cost: Positive | None = None
    point_cost: Positive | None = None


def _not_one(draws: int) -> int:
    if draws == 1:
        raise ValueError("give 0 for no check, or enough to measure a spread, such as 200")
    return draws


class EvaluationSettings(Section):
    """The costlier checks. Left out, they run; in a very large frame, only the draws do."""

    draws: Annotated[Natural, AfterValidator(_not_one)] | None = None
    backtests: Natural | None = None
    strata_curve: bool | None = None


class Settings(Section):
    """All that shapes a survey and its evaluation, apart from the data."""

    seed: Natural = 0
    years: YearLists = YearLists()
    targets: dict[str, CV | dict[str, CV]] = {}
    national_targets: dict[str, CV] = {}
    model: ModelSettings = ModelSettings()
    design: DesignSettings = DesignSettings()
    methods: Methods = Methods()
    estimator: EstimatorSettings = EstimatorSettings()
    points: PointSettings | None = None
    sample: SampleSettings = SampleSettings()
    evaluation: EvaluationSettings = EvaluationSettings()
    current: CurrentSettings | None = None

    def targets_in(self, domain: str | None) -> dict[str, float]:
        """Return the targets of every domain, overridden by those of one."""
        common = {name: cv for name, cv in self.targets.items() if not isinstance(cv, dict)}
        overrides = None if domain is None else self.targets.get(domain)
        if isinstance(overrides, dict):
            return common | overrides
        return common

    @property
    def is_joint(self) -> bool:
        """Whether all domains are designed together, for national targets or for one sum."""
        return bool(self.national_targets) or self.design.has_national_sum

    @property
    def targeted(self) -> tuple[str, ...]:
        """Every variable that has a target somewhere."""
        names = list(self.targets_in(None))
        for key in self.targets:
            names.extend(self.targets_in(key))
        names.extend(self.national_targets)
        return tuple(dict.fromkeys(names))

    @property
    def drawn_as(self) -> str:
        """The method of selection that the sample's variance is to be estimated for."""
        current_method = None if self.current is None else self.current.method
        return variance_method(str(self.sample.method), current_method)

    @model_validator(mode="after")
    def _suits_the_current_design(self) -> Self:
        if self.current is None:
            return self
        if self.design.method == "multiway":
            raise ValueError("a multiway design cannot keep a sample or strata; remove [current]")
        if self.current.new_unit_cost and self.design.has_sample_size:
            key = f"design.{self.design.sum_key}"
            raise ValueError(
                f"{key} counts units whatever they cost; give "
                f"{key.replace('sample_size', 'budget')}, or remove current.new_unit_cost"
            )
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        design = self.design
        sample = self.sample
        is_multiway = design.method == "multiway"
        if self.national_targets and design.is_fixed:
            raise ValueError(
                f"design.{design.sum_key} is for each domain alone; beside national_targets, give "
                f"design.national_{design.sum_key}, which all domains share"
            )
        if self.national_targets and is_multiway:
            raise ValueError("multiway has no national_targets; use targets, without frame.domain")
        if isinstance(design.penalty, tuple) and len(design.penalty) != len(self.targeted):
            raise ValueError(
                f"design.penalty must list {len(self.targeted)} numbers, one per target"
            )
        if is_multiway and (sample.method not in (None, "cube") or sample.replicates > 1):
            raise ValueError("multiway samples are drawn by the cube method, in one replicate")
        if is_multiway and (sample.balance or sample.future_replicates):
            raise ValueError("a multiway sample takes neither balance nor future_replicates")
        if sample.balance and sample.method != "cube":
            raise ValueError('sample.balance needs sample.method = "cube"')
        if is_multiway and self.estimator.credits_map:
            raise ValueError("a multiway design is made for expansion; remove estimator.kind")
        return self

    @model_validator(mode="after")
    def _suits_the_points(self) -> Self:
        design = self.design
        points = self.points
        if points is None:
            return self
        least, most = points.per_unit
        is_number_chosen = least < most
        if design.method == "multiway":
            raise ValueError("a multiway design measures whole units; remove [points]")
        if design.cost and points.unit_cost:
            raise ValueError("design.cost and points.unit_cost both price a unit; remove one")
        if is_number_chosen and design.has_sample_size:
            key = f"design.{design.sum_key}"
            raise ValueError(
                f"with {key} the most points are always best; give points.per_unit "
                f"one number, or give {key.replace('sample_size', 'budget')}"
            )
        has_unit_cost = bool(points.unit_cost) or design.has_costs
        has_point_cost = points.point_cost is not None
        if is_number_chosen or design.has_budget or has_unit_cost or has_point_cost:
            if not has_unit_cost:
                raise ValueError("points.unit_cost is missing; give a cost above 0")
            if not has_point_cost:
                raise ValueError("points.point_cost is missing; give a cost above 0")
        return self
