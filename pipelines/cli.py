"""The command line. Commands are imported when called, so that --help answers at once."""

import atexit
import gc
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click import IntRange, argument, option

from pipelines.commands.estimate_options import HEADINGS, estimate_options
from pipelines.commands.options import (
    PATH,
    Grouped,
    cluster_options,
    config_file,
    local_workers,
    moved_inputs,
    out_folder,
    run_folder,
    table_options,
)
from pipelines.engine.gc_pacing import rare_collections
from pipelines.messages.errors import RunError, is_user_error
from stratify.core import MOST_REPLICATES

if TYPE_CHECKING:
    from pipelines.config import Config

COMMANDLINE = click.core.ParameterSource.COMMANDLINE


def example(command: str) -> str:
    """Return the end of a command's help; the backspace stops it from being wrapped."""
    return f"\b\nExample:\n  areaframe {command}"


def _configured(
    path: Path, workers: int | None, scheduler: str | None, designing: bool = True
) -> "Config":
    """Read the config before a command's own imports, which then overlap with the workers'."""
    from pipelines.commands.setup import configured

    return configured(path, workers, scheduler, designing)


class InOrderOfUse(click.Group):
    """Lists commands as they are defined, and not by name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the commands' names."""
        return list(self.commands)


@click.group(
    cls=InOrderOfUse,
    epilog=example("demo"),
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(package_name="areaframe", message="areaframe %(version)s")
@click.pass_context
def app(context: click.Context) -> None:
    """Design agricultural area surveys, from crop rasters to a sample and a report."""
    from pipelines.messages.progress import working

    context.with_resource(working())


@app.command(epilog=example("demo --out my-demo"))
@option("--out", type=PATH, metavar="DIR", default="areaframe-demo", help="Write to this folder.")
@option(
    "--sections",
    type=IntRange(300, 2_000_000),
    metavar="N",
    default=3600,
    help="Simulate this many square miles.",
)
@local_workers
def demo(out: Path, sections: int, workers: int | None) -> None:
    """Run the whole job on a simulated landscape."""
    from pipelines.commands.demo import run_demo

    run_demo(out, sections, workers)


@app.command(epilog=example("init survey.toml"))
@argument("path", type=PATH, default="areaframe.toml")
@option(
    "--raster", type=PATH, metavar="FILE", help="Start from the crop map that this file belongs to."
)
@option("--band", metavar="NAME", help="Read this band or variable, if the file has several.")
def init(path: Path, raster: Path | None, band: str | None) -> None:
    """Write a commented config to start from.

    PATH is areaframe.toml by default.
    """
    from pipelines.commands.init import write_template

    write_template(path, raster, band)


@app.command(epilog=example("fetch SD --years 2008-2015 --plss --cache data"))
@argument("states", nargs=-1, required=True)
@option("--years", default="", help="Fetch the CDL of these years, such as 2008-2011,2015.")
@option("--plss", is_flag=True, help="Fetch the PLSS sections too.")
@option("--cache", type=PATH, metavar="DIR", default="data", help="Keep the files in this folder.")
@option(
    "--resolution",
    type=click.Choice(["30", "10"]),
    default="30",
    help="Fetch the CDL of US with pixels of this many metres.",
)
@option("--cdl-url", metavar="URL", help="Ask this GetCDLFile service for a state's CDL.")
@option(
    "--national-url",
    metavar="URL",
    help="Fetch the national zip from this address, which holds {year}.",
)
@option("--plss-url", metavar="URL", help="Fetch the sections from this layer of a map service.")
def fetch(states: tuple[str, ...], **options: Any) -> None:
    """Download CDL rasters and PLSS sections.

    STATES are postal or FIPS codes, or US.
    """
    from pipelines.commands.fetch import fetch_data

    fetch_data(list(states), **options)


@app.command(epilog=example("check survey.toml"))
@config_file
def check(config: Path) -> None:
    """Check a config and its inputs, and print the plan."""
    from pipelines.commands.check import check_config

    check_config(config)


@app.command(epilog=example("frame survey.toml --out runs/survey"))
@config_file
@out_folder
@cluster_options
def frame(config: Path, out: Path, workers: int | None, scheduler: str | None) -> None:
    """Build the frame, and stop."""
    settings = _configured(config, workers, scheduler, designing=False)
    from pipelines.commands.run import build_frame

    build_frame(settings, config, out)


@app.command(epilog=example("run survey.toml --out runs/survey --workers 4"))
@config_file
@out_folder
@cluster_options
def run(config: Path, out: Path, workers: int | None, scheduler: str | None) -> None:
    """Design, draw, evaluate and report a survey.

    Running again on the same folder does only what has changed.
    """
    settings = _configured(config, workers, scheduler)
    from pipelines.commands.run import run_design

    run_design(settings, config, out)


@app.command(epilog=example("submit survey.toml --out runs/survey --dry-run"))
@config_file
@out_folder
@option("--dry-run", is_flag=True, help="Only print the scripts.")
def submit(config: Path, out: Path, dry_run: bool) -> None:
    """Submit a whole run as a batch job."""
    from pipelines.commands.submit import submit_run

    submit_run(config, out, dry_run)


@app.command(epilog=example("compare survey.toml --out runs/survey"))
@config_file
@out_folder
@cluster_options
def compare(config: Path, out: Path, workers: int | None, scheduler: str | None) -> None:
    """Compare all methods over a range of stratum counts."""
    settings = _configured(config, workers, scheduler)
    from pipelines.commands.compare import compare_methods

    compare_methods(settings, config, out)


@app.command(epilog=example("tune survey.toml --out runs/survey --trials 20"))
@config_file
@out_folder
@option("--trials", type=IntRange(4, 1000), metavar="N", default=20, help="Try this many settings.")
@cluster_options
def tune(config: Path, out: Path, trials: int, workers: int | None, scheduler: str | None) -> None:
    """Tune the settings of the oluing method."""
    settings = _configured(config, workers, scheduler)
    from pipelines.commands.tune import tune_settings

    tune_settings(settings, config, out, trials)


@app.command(epilog=example("allocate strata.csv --targets targets.csv --out runs/allocation"))
@argument("strata", type=PATH)
@option(
    "--targets",
    type=PATH,
    required=True,
    help="This table has the targets, in the columns DOM and CV1….",
)
@out_folder
@option("--budget", type=float, metavar="COST", help="Seek the best precision at this cost.")
@option(
    "--min-sample",
    type=IntRange(1),
    metavar="N",
    help="Sample at least N in a stratum. By default that is the column MIN, or else 2.",
)
@option("--multiple", type=IntRange(1), metavar="N", default=1, help="Make sizes multiples of N.")
@option("--replacement", is_flag=True, help="Use the variance of sampling with replacement.")
@table_options
@option("--targets-sheet", help="Read the targets from this sheet. --sheet is for the strata.")
def allocate(strata: Path, targets: Path, out: Path, **options: Any) -> None:
    """Allocate a sample to strata that you already have.

    STRATA is a table with N, M1…, S1… and DOM1. A run has both tables in samplingstrata/.
    """
    from pipelines.commands.allocate import Options, allocate_tables

    allocate_tables(strata, targets, out, Options(**options))


@app.command(epilog=example("sample runs/survey --seed 2026 --out runs/sample-2026"))
@run_folder
@out_folder
@option(
    "--seed", type=IntRange(0), metavar="N", required=True, help="This number fixes the new draw."
)
@option("--method", help="Draw by srs, systematic, local_pivotal, cube or local_cube.")
@option(
    "--replicates",
    type=IntRange(1, MOST_REPLICATES),
    metavar="N",
    help="Divide the sample into this many rotation groups.",
)
@option(
    "--current",
    type=PATH,
    metavar="TABLE",
    help="Keep as much as possible of the sample in this table, run or survey.",
)
@option(
    "--current-method",
    metavar="METHOD",
    help="That sample was drawn by this method. For a table, the default is srs.",
)
def sample(run: Path, out: Path, seed: int, **options: Any) -> None:
    """Draw a new sample from the design in a run's folder."""
    from pipelines.commands.sample import draw_again

    draw_again(run, out, seed, **options)


@app.command(epilog=example("field surveys/june --year 2026 --design runs/survey"))
@argument("survey", type=PATH)
@option(
    "--year",
    type=IntRange(1, 9999),
    metavar="YEAR",
    required=True,
    help="The fieldwork is in this year.",
)
@option(
    "--design",
    type=PATH,
    metavar="RUN",
    help="Take the design from this run: in the first year, or to move to a new design.",
)
@option("--item", multiple=True, help="Ask for this item too, beside the design's targets.")
@option(
    "--imagery",
    type=PATH,
    metavar="FILE",
    multiple=True,
    help="Print this aerial or satellite picture under the outlines.",
)
@option("--after-gap", is_flag=True, help="There was no survey in the years since the last.")
@moved_inputs
def field(survey: Path, year: int, design: Path | None, **options: Any) -> None:
    """Issue a year's sample and its field pack.

    SURVEY is a folder that keeps the design, and each year's sample, returns and estimates.
    """
    from pipelines.commands.field import issue_year

    issue_year(survey, year, design, **options)


@app.command(
    cls=Grouped, headings=HEADINGS, epilog=example("estimate surveys/june returns.csv --year 2026")
)
@run_folder
@argument("responses", type=PATH, required=False)
@estimate_options
def estimate(run: Path, responses: Path | None, out: Path | None, **options: Any) -> None:
    """Estimate totals and standard errors from responses.

    RUN is a survey's folder; or a run's folder, or the table of a sample that was drawn elsewhere.
    RESPONSES is a table with a row for each unit, or for each tract or point. To estimate a
    survey's year again from the same ones, leave it out.

    Repeat an option to name several items, groups, ratios, codes or predictors.
    """
    from pipelines.commands.estimate_any import estimate_any

    source_of = click.get_current_context().get_parameter_source
    typed = {name: value for name, value in options.items() if source_of(name) == COMMANDLINE}
    estimate_any(run, responses, out, typed)


@app.command(epilog=example("evaluate runs/survey --year 2025 --out runs/survey-2025"))
@run_folder
@out_folder
@option(
    "--year",
    type=int,
    multiple=True,
    help="Judge the design on this year's map. It may be repeated.",
)
@option("--config", type=PATH, help="Judge it on the frame and the hold-out years of this config.")
@moved_inputs
@cluster_options
def evaluate(
    run: Path,
    out: Path,
    year: tuple[int, ...],
    config: Path | None,
    inputs: tuple[Path, ...],
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Judge the design in a run's folder on new years or new units."""
    from pipelines.commands.evaluate import evaluate_stored

    evaluate_stored(run, out, list(year), config, workers, scheduler, inputs)


@app.command(epilog=example("report runs/survey"))
@run_folder
def report(run: Path) -> None:
    """Rebuild the report in a run's folder, without recomputing."""
    from pipelines.commands.report import rebuild_report

    rebuild_report(run)


@app.command(epilog=example("verify runs/survey"))
@run_folder
@moved_inputs
def verify(run: Path, inputs: tuple[Path, ...]) -> None:
    """Check a folder's inputs and outputs against its manifest."""
    from pipelines.commands.verify import verify_folder

    verify_folder(run, inputs)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. The exit status is 2 for a bad config or input, and 1 for other failures."""
    # `geo` switches PROJ's network off where it can; this also reaches a GDAL that it cannot find.
    os.environ["PROJ_NETWORK"] = "OFF"
    try:
        with rare_collections():
            app(arguments, prog_name="areaframe")
    except Exception as error:
        if not (is_user_error(error) or isinstance(error, RunError | OSError)):
            raise
        from pipelines.messages.disks import described
        from pipelines.messages.terminal import messages, say

        say(f"Error: {described(error)}", "red", to=messages)
        sys.exit(2 if is_user_error(error) else 1)
    finally:
        # Spares the exit a second of collecting what the system frees anyway.
        atexit.register(gc.freeze)
