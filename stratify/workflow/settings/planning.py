"""Settings matched to a frame's columns, with the defaults that depend on the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from stratify.core.columns import Role, Scope
from stratify.core.errors import DesignError, suggest
from stratify.core.precision import NATIONAL
from stratify.workflow.settings.model_section import (
    LEAST_FORECAST_YEARS,
    ModelSettings,
    VariableModel,
)
from stratify.workflow.settings.sections import EvaluationSettings, SampleSettings, Settings
from stratify.workflow.settings.specification import Specification, specify

LARGE_FRAME = 500_000
"""Above this many units, back-tests and the curve of strata run only if they are asked for."""
USUAL_CHECKS = {"draws": 200, "backtests": 2, "strata_curve": True}
CHECKS_OF_LARGE_FRAMES = USUAL_CHECKS | {"backtests": 0, "strata_curve": False}


class Contents(Protocol):
    """What a frame holds, as far as is known before it is built.

    Attributes:
        units: The number of units in each domain that is to be designed, by sorted name.
        all_domains: Those domains, and the ones that were left out.
        yearly, plain: The variables with a column for each year, and those with one column.
        located: Whether the units have coordinates.
    """

    units: dict[str, int]
    all_domains: tuple[str, ...]
    yearly: tuple[str, ...]
    plain: tuple[str, ...]
    located: bool

    def has(self, variable: str) -> bool:
        """Tell whether the frame holds a variable."""

    def require(self, variables: list[str]) -> None:
        """Check the columns of these variables."""


@dataclass(frozen=True)
class SurveyPlan:
    """What is to be designed.

    Attributes:
        settings: With every default filled in.
        variables: The targeted variables that the frame or a model gives for every unit.
        items: The variables that are known only from past responses.
        reported: The items whose CVs are wanted even without a target.
        on_the_ground: The map's variables that the responses have too.
    """

    settings: Settings
    contents: Contents
    variables: tuple[str, ...]
    items: tuple[str, ...]
    reported: tuple[str, ...]
    has_responses: bool
    on_the_ground: tuple[str, ...] = ()

    @property
    def domains(self) -> tuple[str, ...]:
        """The domains, sorted."""
        return tuple(self.contents.units)

    @property
    def responded(self) -> tuple[str, ...]:
        """The columns that every past response must have."""
        models = self.settings.model.variables.items()
        fitted = [name for name, model in models if model.predictors and model.sigma is None]
        correlated = self.variables if self.settings.design.weights == "correlation" else ()
        return tuple(dict.fromkeys([*fitted, *correlated, *self.items]))

    @property
    def asked(self) -> tuple[str, ...]:
        """All the columns that are read from the responses."""
        return tuple(dict.fromkeys([*self.responded, *self.on_the_ground]))

    @property
    def scope(self) -> Scope:
        """The variables and years that are evaluated."""
        years = self.settings.years
        roles: dict[int, Role] = dict.fromkeys(years.design, "design")
        roles.update(dict.fromkeys(years.holdout, "holdout"))
        return Scope(self.variables, dict(sorted(roles.items())))

    def specification(self, domain: str) -> Specification:
        """Return what the steps of one domain need to know."""
        yearly = self.contents.yearly
        return specify(self.settings, domain, self.variables, yearly, self.items, self.reported)


def plan_survey(
    settings: Settings,
    contents: Contents,
    is_answered: Callable[[str], bool] | None = None,
    reported: tuple[str, ...] = (),
) -> SurveyPlan:
    """Sort the targets into variables and items, and fill in the defaults.

    `is_answered` tells whether the past responses, if there are any, have a column.
    """
    answered = []
    if is_answered is not None:
        answered = [name for name in settings.targeted if is_answered(name)]
    variables, items = _variables_and_items(settings, contents, answered, reported)
    for name in settings.model.variables:
        if name not in variables:
            raise DesignError(f"model.variables.{name} has no target. Add one, or remove it.")
    contents.require([name for name in variables if contents.has(name)])
    if NATIONAL in contents.units:
        raise DesignError(
            f"a domain is called {NATIONAL!r}, the name of the grand total. Rename it."
        )

    answered_variables = [name for name in variables if name in answered]
    model = _model_with_defaults(settings, contents, variables, answered_variables)
    completed_sections = {
        "model": model,
        "sample": _sample_with_defaults(settings, contents),
        "evaluation": _evaluation_with_defaults(settings.evaluation, contents),
    }
    return SurveyPlan(
        settings=settings.model_copy(update=completed_sections),
        contents=contents,
        variables=variables,
        items=items,
        reported=reported,
        has_responses=is_answered is not None,
        on_the_ground=tuple(name for name in answered_variables if name not in model.variables),
    )


def _variables_and_items(
    settings: Settings, contents: Contents, answered: list[str], reported: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the targets that every unit has a mean of, and what only the responses have."""
    models = settings.model.variables
    variables = []
    items = list(reported)
    for name in settings.targeted:
        if name in reported:
            continue
        if name in models or contents.has(name):
            variables.append(name)
        elif name in answered:
            items.append(name)
        else:
            available = dict.fromkeys([*contents.yearly, *contents.plain, *models])
            raise DesignError(
                f"there is a target for {name!r}, but the frame has no such variable. "
                + suggest(name, available)
            )
    return tuple(variables), tuple(items)


def _model_with_defaults(
    settings: Settings,
    contents: Contents,
    variables: tuple[str, ...],
    answered_variables: list[str],
) -> ModelSettings:
    """Choose the kind of model, and the predictors of the regressions that name none."""
    kind = settings.model.kind
    if kind is None:
        has_enough_years = len(settings.years.design) >= LEAST_FORECAST_YEARS
        has_yearly_target = any(name in contents.yearly for name in variables)
        kind = "forecast" if has_enough_years and has_yearly_target else "none"
    models = dict(settings.model.variables)
    if kind in ("linear", "loglinear"):
        for name in answered_variables:
            # The responses are regressed on the frame's variable of the same name.
            models.setdefault(name, VariableModel(predictors=(name,)))
    return settings.model.model_copy(update={"kind": kind, "variables": models})


def _sample_with_defaults(settings: Settings, contents: Contents) -> SampleSettings:
    """Spread the sample if the units have locations, and draw a full rotation ahead."""
    sample = settings.sample
    if sample.method is not None:
        method = sample.method
    elif settings.design.method == "multiway":
        method = "cube"
    elif contents.located:
        method = "local_pivotal"
    else:
        method = "srs"
    future_replicates = sample.future_replicates
    if future_replicates is None:
        future_replicates = sample.replicates if sample.replicates > 1 else 0
    return sample.model_copy(update={"method": method, "future_replicates": future_replicates})


def _evaluation_with_defaults(
    evaluation: EvaluationSettings, contents: Contents
) -> EvaluationSettings:
    """Settle the checks that were left open."""
    is_large = sum(contents.units.values()) > LARGE_FRAME
    defaults = CHECKS_OF_LARGE_FRAMES if is_large else USUAL_CHECKS
    changes = {key: value for key, value in defaults.items() if getattr(evaluation, key) is None}
    return evaluation.model_copy(update=changes)
