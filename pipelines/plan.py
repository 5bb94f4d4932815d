"""A config checked against its input files, before any heavy work."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.config import Config
from pipelines.config.loading import suggest
from pipelines.config.schema import Evaluation, VariableModel
from pipelines.engine.provenance import files_under
from pipelines.errors import InputError
from pipelines.frames.from_table import TableSource, open_as
from pipelines.frames.needs import needs_of
from pipelines.stages.brief import Brief, brief_of
from pipelines.stages.responses import check_zeros, read_responses
from stratify.methods import METHODS
from stratify.precision import NATIONAL

if TYPE_CHECKING:
    from pipelines.frames.from_rasters import RasterSource

LARGE = 500_000
"""Above this many units, the costlier checks of [evaluation] run only if they are asked for."""


@dataclass(frozen=True)
class Plan:
    """What a job will do.

    Attributes:
        config: The config, with every default that depends on the data filled in.
        path: Where it was read.
        source: The frame's checked inputs.
        variables: The targeted variables that the frame or a model gives for every unit.
        items: The variables that are known only from past responses.
    """

    config: Config
    path: Path
    source: "RasterSource | TableSource"
    variables: tuple[str, ...]
    items: tuple[str, ...]

    @property
    def domains(self) -> tuple[str, ...]:
        """The domains, sorted."""
        return tuple(self.source.units)

    @property
    def inputs(self) -> tuple[Path, ...]:
        """Every file that the results depend on, apart from the config."""
        responses = self.config.responses
        return (*self.source.files, *(files_under(responses.table) if responses else ()))

    @property
    def responded(self) -> tuple[str, ...]:
        """The columns that are read from the past responses."""
        config = self.config
        models = config.model.variables.items()
        fitted = [name for name, model in models if model.predictors and model.sigma is None]
        correlated = self.variables if config.design.weights == "correlation" else ()
        return tuple(dict.fromkeys([*fitted, *correlated, *self.items]))

    def brief(self, domain: str) -> Brief:
        """Return what the tasks of one domain need to know."""
        return brief_of(self.config, domain, self.variables, self.source.yearly, self.items)


def make_plan(config: Config, path: Path, designing: bool = True) -> Plan:
    """Open and check every input. Without `designing`, only the frame is wanted."""
    source: RasterSource | TableSource
    if config.frame.rasters:
        from pipelines.frames import from_rasters

        source = from_rasters.RasterSource(config, needs_of(config))
    else:
        source = TableSource(config, needs_of(config))
    config, variables, items = _resolve_variables(config, path, source)
    source.require([name for name in variables if source.has(name)])
    plan = Plan(_with_defaults(config, source, variables), path, source, variables, items)
    if NATIONAL in plan.domains:
        raise InputError(
            f"A domain is called {NATIONAL!r}, the name of the grand total. Rename it."
        )
    if designing and (problem := next(_problems(plan), None)):
        raise InputError(f"{path}: {problem}")
    return plan


def file_stems(domains: Iterable[str]) -> dict[str, str]:
    """Give each domain a file name that is safe and distinct on every system."""
    names = list(domains)
    alike = Counter(name.casefold() for name in names)
    reserved = r"(?i)index|con|prn|aux|nul|com\d|lpt\d"

    def stem(name: str) -> str:
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40]
        if plain == name and alike[name.casefold()] == 1 and not re.fullmatch(reserved, name):
            return name
        return f"{plain or 'domain'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"

    return {name: stem(name) for name in names}


def _resolve_variables(
    config: Config, path: Path, source: "RasterSource | TableSource"
) -> tuple[Config, tuple[str, ...], tuple[str, ...]]:
    """Sort the targets into variables and items, and give regressions their default predictor."""
    responses, models = config.responses, dict(config.model.variables)
    table = open_as(responses.table, responses) if responses else None
    variables, items = [], list(responses.items if responses else ())
    for name in config.targeted:
        answered = table is not None and table.find(name) is not None
        if name in items:
            continue
        if name in models or source.has(name):
            variables.append(name)
            if answered and config.model.kind in ("linear", "loglinear"):
                models.setdefault(name, VariableModel(predictors=(name,)))
        elif answered:
            items.append(name)
        else:
            raise InputError(
                f"{path}: there is a target for {name!r}, but the frame has no such variable. "
                + suggest(name, dict.fromkeys([*source.yearly, *source.plain, *models]))
            )
    for name in config.model.variables:
        if name not in variables:
            raise InputError(
                f"{path}: model.variables.{name} has no target. Add one, or remove it."
            )
    model = config.model.model_copy(update={"variables": models})
    return config.model_copy(update={"model": model}), tuple(variables), tuple(items)


def _with_defaults(
    config: Config, source: "RasterSource | TableSource", variables: tuple[str, ...]
) -> Config:
    model, sample, asked = config.model, config.sample, config.evaluation
    by_year = set(variables) & set(source.yearly)
    kind = model.kind or ("forecast" if len(config.years.design) >= 3 and by_year else "none")
    method = "local_pivotal" if source.located else "srs"
    method = sample.method or ("cube" if config.design.method == "multiway" else method)
    future = sample.future_replicates
    if future is None:
        future = sample.replicates if sample.replicates > 1 else 0
    small = sum(source.units.values()) <= LARGE
    usual = Evaluation(draws=200 * small, backtests=2 * small, strata_curve=small)
    return config.model_copy(
        update={
            "model": model.model_copy(update={"kind": kind}),
            "sample": sample.model_copy(update={"method": method, "future_replicates": future}),
            "evaluation": usual.model_copy(update=asked.model_dump(exclude_none=True)),
        }
    )


def _problems(plan: Plan) -> Iterator[str]:
    """Yield what stands in the way of a design."""
    config, source = plan.config, plan.source
    design, model = config.design, config.model
    if not plan.variables:
        yield "no variable of the frame has a target. Add [targets], such as corn = 0.05."
    by_domain = {"targets": [key for key, cv in config.targets.items() if isinstance(cv, dict)]}
    for key in ("sample_size", "budget"):
        if isinstance(amounts := getattr(design, key), dict):
            by_domain[f"design.{key}"] = list(amounts)
            for name in sorted(set(plan.domains) - set(amounts)):
                yield f"design.{key} has nothing for the domain {name!r}. Add it."
    for key, names in by_domain.items():
        for name in names:
            if name not in source.all_domains:
                yield f"{key} names the domain {name!r}. {suggest(name, plan.domains)}"
    for key in ("weights", "penalty"):
        for name in values if isinstance(values := getattr(design, key), dict) else ():
            if name not in plan.variables:
                yield f"design.{key} names {name!r}, not a target. {suggest(name, plan.variables)}"
    if model.kind == "forecast" and not set(plan.variables) & set(source.yearly):
        yield 'model.kind = "forecast" needs targets by year. List years.design, or use "none".'
    if model.kind in ("linear", "loglinear") and not model.variables:
        yield f"a {model.kind} model needs [model.variables.<name>], or [responses] to fit it to."
    if config.sample.method == "local_pivotal" and not source.located:
        yield 'local_pivotal needs locations. Set frame.coordinates, or use sample.method = "srs".'
    if config.methods.hierarchical.geographic_weight and not source.located:
        yield "methods.hierarchical.geographic_weight needs locations. Set frame.coordinates."
    if design.method == "multiway" and plan.items:
        yield f"multiway cannot post-stratify the item {plan.items[0]!r}. Model it, or remove it."
    if design.is_fixed and (items := set(plan.items) & set(config.targeted)):
        yield f"the item {min(items)!r} cannot bind a fixed sample. Move it to responses.items."
    if config.years.holdout and not source.yearly:
        yield (
            "the frame has no columns by year, so years.holdout judges nothing. Remove it or, for "
            "a table with a row for each unit and year, set frame.year."
        )
    urban = ["percent_cultivated"] * bool(config.methods.percent_cultivated.urban_limits)
    for method in (design.method, design.start, *urban):
        if problem := unsuitable(plan, method, as_start=method != design.method):
            yield problem
    for domain in plan.domains:
        brief = plan.brief(domain)
        if not brief.variables:
            yield f"the domain {domain!r} has no target. Add one, or leave it out of frame.domains."
        yield from _size_problems(brief, source.units[domain], counted=bool(config.frame.table))
    if responded := plan.responded:
        if config.responses is None:
            yield f"the model of {responded[0]} has no parameters. Give them, or add [responses]."
        else:
            found = read_responses(config.responses, responded, config.years.holdout)
            if isinstance(source, TableSource) and config.responses.coordinates is None:
                check_zeros(config.responses.table, found.places, units := source.ids())
                if not any(name in units for name in found.places):
                    yield "no past response has the id of a unit. Check responses.id and frame.id."


def _size_problems(brief: Brief, units: int, counted: bool) -> Iterator[str]:
    """Yield why a domain cannot have its fixed sample. `units` is a guess unless `counted`."""
    design = brief.design
    size = design.sample_size
    if counted and isinstance(size, int) and size > units:
        yield (
            f"design.sample_size is {size}, but the domain {brief.domain!r} has "
            f"only {units} units. Lower it."
        )
    # Without a cost column, a budget is a number of units.
    key, amount = ("sample_size", size) if size else ("budget", not design.cost and design.budget)
    # A take-all stratum may hold one unit, and few atoms make few strata.
    strata = 1 if design.atoms else design.strata[0]
    least = strata * design.min_sample - bool(design.take_all) * (design.min_sample - 1)
    if amount and not isinstance(amount, dict) and amount < min(least, units):
        yield (
            f"design.{key} is {amount:g} in the domain {brief.domain!r}, but {strata} strata need "
            f"at least {least} units. Raise it, or lower design.strata or design.min_sample."
        )


def unsuitable(plan: Plan, method: str, as_start: bool = False) -> str | None:
    """Say why a method cannot be used on this frame, if it cannot."""
    config, source = plan.config, plan.source
    if method == "percent_cultivated":
        urban = ["developed"] * bool(config.methods.percent_cultivated.urban_limits)
        for name in ("acres", "cultivated", *urban):
            if name not in (*source.yearly, *source.plain):
                return f"percent_cultivated needs {name!r} in the frame. Add it, or use kmeans."
    if method in METHODS and config.design.atoms and not METHODS[method].atoms and not as_start:
        return f"{method} cannot keep design.atoms together. Remove them, or use anneal."
    if method in ("lisic", "oluing", "lavallee_hidiroglou") and not all(
        map(config.targets_in, plan.domains)
    ):
        return f"{method} needs [targets] in each domain. Add them, or use anneal."
    return None
