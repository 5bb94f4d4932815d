"""A config checked against its input files, before any heavy work."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pipelines.config import Config
from pipelines.config.schema import ResponsesSection
from pipelines.engine.provenance import files_under
from pipelines.frames.from_table import TableSource
from pipelines.frames.needs import needs_of
from pipelines.messages.errors import InputError
from pipelines.messages.progress import waiting
from pipelines.messages.terminal import say
from pipelines.runs.stages.current import CurrentSource
from pipelines.runs.stages.responses import (
    OF_POINTS,
    ResponseTable,
    check_zeros,
    column_test,
    ground_table,
    read_responses,
    response_files,
)
from stratify import DesignError
from stratify.workflow import (
    SurveyPlan,
    conflicts_of,
    has_any_unit,
    plan_survey,
    rows_in_current,
    with_current_method,
)

if TYPE_CHECKING:
    from pipelines.frames.from_rasters import RasterSource


@dataclass(frozen=True)
class Plan:
    """What a job will do.

    Attributes:
        config: The config, with every default that depends on the data filled in.
        path: Where it was read.
        source: The frame's checked inputs.
        survey: What is to be designed.
        current_files, current_notes: The files of the design in the field, and remarks on it.
    """

    config: Config
    path: Path
    source: "RasterSource | TableSource"
    survey: SurveyPlan
    current_files: tuple[Path, ...] = ()
    current_notes: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[Path, ...]:
        """Every file that the results depend on, apart from the config."""
        past = self.config.responses
        ground = self.config.evaluation.ground
        of_responses = response_files(past) if past else []
        of_ground = files_under(ground) if ground else []
        return (*self.source.files, *of_responses, *of_ground, *self.current_files)

    def with_frame(self, **changes: Any) -> "Plan":
        """Change some keys of `[frame]`, such as the size that was chosen. The source stays."""
        frame = self.config.frame.model_copy(update=changes)
        config = self.config.model_copy(update={"frame": frame})
        return replace(self, config=config, survey=replace(self.survey, settings=config))


@waiting("Checking the inputs")
def make_plan(config: Config, path: Path, designing: bool = True) -> Plan:
    """Open and check every input. Without `designing`, only the frame is wanted."""
    source: RasterSource | TableSource
    if config.frame.rasters:
        from pipelines.frames import from_rasters

        source = from_rasters.RasterSource(config, needs_of(config))
    else:
        source = TableSource(config, needs_of(config))
    current_files: tuple[Path, ...] = ()
    current_notes: tuple[str, ...] = ()
    if designing and config.current:
        config, current_notes = _with_current(config, path, source)
        current_files = tuple(CurrentSource.of(config).files)
    try:
        if past := config.responses:
            survey = plan_survey(config, source, column_test(past), past.items)
        else:
            survey = plan_survey(config, source)
    except DesignError as error:
        raise InputError(f"{path}: {error}") from None
    assert isinstance(survey.settings, Config)
    plan = Plan(survey.settings, path, source, survey, current_files, current_notes)
    if designing and (conflict := next(_conflicts(plan), None)):
        raise InputError(f"{path}: {conflict}")
    source.carry_years(survey.variables, _other_years(plan))
    return plan


def _with_current(
    config: Config, path: Path, source: "RasterSource | TableSource"
) -> tuple[Config, tuple[str, ...]]:
    """Check the design in the field, and fill in how it was drawn. Rasters have no ids yet."""
    design, method = CurrentSource.of(config).read()
    notes = design.notes
    if isinstance(source, TableSource):
        _, notes = rows_in_current(design, source.ids_by_domain(), is_whole=True)
        if not source.has_ids and len(design.unit_ids) != len(source.table):
            raise InputError(
                f"{path}: the frame has no ids, and other rows than the current design, so their "
                "units cannot be matched. Set frame.id."
            )
    try:
        return with_current_method(config, method), notes
    except DesignError as error:
        raise InputError(f"{path}: {error}") from None


def _conflicts(plan: Plan) -> Iterator[str]:
    config = plan.config
    survey = plan.survey
    source = plan.source
    yield from conflicts_of(survey, counted=isinstance(source, TableSource))
    if config.frame.error_grid and survey.responded:
        yield (
            f"only a map's error can be carried to another size, and the responses also give "
            f"{survey.responded[0]!r}. Leave that out, or give frame.grid the responses' own size "
            "and remove frame.error_grid."
        )
    if (past := config.responses) and survey.asked:
        responses = read_responses(past, survey.asked)
        yield from _unmatched(source, past, responses.places)
        if config.frame.rasters and _are_hits(responses, survey.on_the_ground):
            yield f"every past response of {survey.on_the_ground[0]} is 0 or 1. {OF_POINTS}"
    elif past:
        say(
            f"Note: {past.table} has no column of a target, so it is not used. Name its columns "
            "as the targets are named, or list others in responses.items.",
            "yellow",
        )
    if config.evaluation.ground:
        truth = read_responses(
            *ground_table(config, (*survey.variables, *survey.items)), has_gaps=False
        )
        years = set(config.years.holdout).intersection(() if truth.years is None else truth.years)
        if not years:
            yield "evaluation.ground has no row of a hold-out year. Correct its years."
        ids = source.ids() if isinstance(source, TableSource) and not config.frame.domains else {}
        for year in sorted(years):
            if lacking := ids.keys() - set(truth.places[truth.years == year]):
                yield (
                    f"evaluation.ground has 0 rows for the unit {min(lacking)!r} in {year}. Give "
                    "every unit one, or give a sample under [responses]."
                )


def _are_hits(responses: ResponseTable, crops: tuple[str, ...]) -> bool:
    """Tell whether answers that should be areas only say if a point was in the crop."""
    values = np.ravel([responses.values[name] for name in crops])
    return set(values[~np.isnan(values)]) == {0, 1}


def _unmatched(
    source: "RasterSource | TableSource", past: ResponsesSection, places: np.ndarray
) -> Iterator[str]:
    """Yield a conflict if no past response can be of a unit, since all would be ignored."""
    if isinstance(source, TableSource):
        if past.coordinates is not None:
            return
        units = source.ids()
        check_zeros(past.table, places, units)
        has_match = has_any_unit(places, list(units))
    else:
        from geo.units.membership import has_any_id, has_any_place

        measured = source.config.frame.error_grid
        layouts = [source.layouts[measured]] if measured else list(source.layouts.values())
        if past.coordinates is not None:
            if not has_any_place(tuple(layouts[0].domains.values()), places):
                yield "no past response lies in the frame. Check responses.coordinates."
            return
        has_match = any(
            has_any_id(layout.source, tuple(layout.domains.values()), places) for layout in layouts
        )
    if not has_match:
        yield (
            f"no past response has the id of a unit; the first has {places[0]!r}. Check "
            "responses.id and frame.id."
        )


def _other_years(plan: Plan) -> list[int]:
    """Return the years whose map is wanted only beside responses, or as a year's last map."""
    config = plan.config
    years = plan.config.years
    wanted = {year - 1 for year in years.holdout if config.estimator.map_lag}
    if config.responses and plan.survey.on_the_ground:
        response_years = read_responses(config.responses, ()).years
        wanted |= set() if response_years is None else set(response_years.tolist())
    return sorted(wanted - {*years.design, *years.holdout})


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
