"""The command line. Commands are imported when called, so that --help answers at once."""

import atexit
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.errors import RunError, is_user_error
from pipelines.garbage import rare_collections

if TYPE_CHECKING:
    from pipelines.config import Config

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config.")]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a finished run.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Local workers; one per core by default.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a Dask scheduler that is running.")
]
Encoding = Annotated[str | None, typer.Option(help="The tables' code page, such as cp1252.")]
Decimal = Annotated[str | None, typer.Option(help="The tables' decimal mark: . or ,")]
Sheet = Annotated[str | None, typer.Option(help="The sheet to read from a workbook.")]


def example(command: str) -> str:
    """Return the end of a command's help; the backspace stops it from being wrapped."""
    return f"\b\nExample:\n  areaframe {command}"


def _configured(
    path: Path, workers: int | None, scheduler: str | None, designing: bool = True
) -> "Config":
    """Read the config before a command's own imports, which then overlap with the workers'."""
    from pipelines.commands.setup import configured

    return configured(path, workers, scheduler, designing)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"areaframe {version('areaframe')}")
        raise typer.Exit


@app.callback(epilog=example("demo"))
def areaframe(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Design agricultural area surveys, from crop rasters to a sample and a report."""


@app.command(epilog=example("demo --out my-demo"))
def demo(
    out: Out = Path("areaframe-demo"),
    sections: Annotated[int, typer.Option(min=300, max=2_000_000, help="Square miles.")] = 3600,
    workers: Workers = None,
) -> None:
    """Run the whole job on a simulated landscape."""
    from pipelines.commands.demo import run_demo

    run_demo(out, sections, workers)


@app.command(epilog=example("init survey.toml"))
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("areaframe.toml"),
) -> None:
    """Write a commented config to start from."""
    from pipelines.commands.init import write_template

    write_template(path)


@app.command(epilog=example("check survey.toml"))
def check(config: ConfigFile) -> None:
    """Check a config and its inputs, and print the plan."""
    from pipelines.commands.check import check_config

    check_config(config)


@app.command(epilog=example("frame survey.toml --out runs/survey"))
def frame(
    config: ConfigFile, out: Out, workers: Workers = None, scheduler: Scheduler = None
) -> None:
    """Build the frame, and stop."""
    settings = _configured(config, workers, scheduler, designing=False)
    from pipelines.commands.run import build_frame

    build_frame(settings, config, out)


@app.command(epilog=example("run survey.toml --out runs/survey --workers 4"))
def run(config: ConfigFile, out: Out, workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Design, draw, evaluate and report a survey.

    Running again on the same folder does only what has changed.
    """
    settings = _configured(config, workers, scheduler)
    from pipelines.commands.run import run_design

    run_design(settings, config, out)


@app.command(epilog=example("allocate strata.csv --targets cv.csv --out runs/allocation"))
def allocate(
    strata: Annotated[Path, typer.Argument(help="A table with N, M1…, S1… and DOM1.")],
    targets: Annotated[Path, typer.Option(help="A table with CV1… and domainvalue.")],
    out: Out,
    budget: Annotated[
        float | None, typer.Option(help="Seek the best precision at this cost.")
    ] = None,
    min_sample: Annotated[int, typer.Option(min=1, help="Least sample in a stratum.")] = 2,
    multiple: Annotated[int, typer.Option(min=1, help="Make the sizes multiples of this.")] = 1,
    replacement: Annotated[bool, typer.Option("--replacement", help="With replacement.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Allocate a sample to strata that you already have."""
    from pipelines.commands.allocate import Options, allocate_tables

    options = Options(budget, min_sample, multiple, replacement, encoding, decimal, sheet)
    allocate_tables(strata, targets, out, options)


@app.command(epilog=example("compare survey.toml --out runs/survey"))
def compare(
    config: ConfigFile, out: Out, workers: Workers = None, scheduler: Scheduler = None
) -> None:
    """Compare all methods over a range of stratum counts."""
    settings = _configured(config, workers, scheduler)
    from pipelines.commands.compare import compare_methods

    compare_methods(settings, config, out)


@app.command(epilog=example("tune survey.toml --out runs/survey --trials 20"))
def tune(
    config: ConfigFile,
    out: Out,
    trials: Annotated[int, typer.Option(min=4, max=1000, help="Settings to try.")] = 20,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Tune the settings of the oluing method."""
    settings = _configured(config, workers, scheduler)
    from pipelines.commands.tune import tune_settings

    tune_settings(settings, config, out, trials)


@app.command(epilog=example("submit survey.toml --out runs/survey --dry-run"))
def submit(
    config: ConfigFile,
    out: Out,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the scripts.")] = False,
) -> None:
    """Submit a whole run as a batch job."""
    from pipelines.commands.submit import submit_run

    submit_run(config, out, dry_run)


@app.command(epilog=example("evaluate runs/survey --year 2025 --out runs/survey-2025"))
def evaluate(
    run: RunFolder,
    out: Out,
    year: Annotated[list[int] | None, typer.Option(help="A new year; may be repeated.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="A config whose frame and hold-out years to use.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Judge a stored design on new years or new units."""
    from pipelines.commands.evaluate import evaluate_stored

    evaluate_stored(run, out, year or [], config, workers, scheduler)


@app.command(epilog=example("sample runs/survey --seed 2026 --out runs/sample-2026"))
def sample(
    run: RunFolder,
    out: Out,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the new draw.")],
    method: Annotated[
        str | None, typer.Option(help="srs, systematic, local_pivotal or cube.")
    ] = None,
    replicates: Annotated[int | None, typer.Option(min=1, help="Rotation groups.")] = None,
) -> None:
    """Draw a new sample from a stored design."""
    from pipelines.commands.sample import draw_again

    draw_again(run, out, seed, method, replicates)


@app.command(epilog=example("estimate runs/survey responses.csv --out runs/estimates"))
def estimate(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder that holds the sample.")],
    responses: Annotated[Path, typer.Argument(help="A table with a row for each sampled unit.")],
    out: Out,
    variable: Annotated[
        list[str] | None, typer.Option(help="A column to total; by default, all that are new.")
    ] = None,
    id: Annotated[str, typer.Option(help="The column of unit ids.")] = "unit_id",
    rotation: Annotated[int, typer.Option(min=0, help="Replicates replaced since the draw.")] = 0,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Estimate totals and standard errors from responses."""
    from pipelines.commands.estimate import estimate_from
    from pipelines.tables import open_table

    table = open_table(responses, encoding=encoding, decimal=decimal, sheet=sheet)
    estimate_from(run, table, out, variable or [], id, rotation)


@app.command(epilog=example("report runs/survey"))
def report(run: RunFolder) -> None:
    """Rebuild a run's report without recomputing."""
    from pipelines.commands.stored import rebuild_report

    rebuild_report(run)


@app.command(epilog=example("verify runs/survey"))
def verify(run: RunFolder) -> None:
    """Check a folder's inputs and outputs against its manifest."""
    from pipelines.commands.verify import verify_folder

    verify_folder(run)


@app.command(epilog=example("fetch SD --years 2008-2015 --plss --cache data"))
def fetch(
    states: Annotated[list[str], typer.Argument(help="Postal or FIPS codes, or US.")],
    years: Annotated[str, typer.Option(help="CDL years, such as 2008-2011,2015.")] = "",
    plss: Annotated[bool, typer.Option("--plss", help="Fetch the PLSS sections too.")] = False,
    cache: Annotated[Path, typer.Option(metavar="DIR", help="Where to keep them.")] = Path("data"),
    cdl_url: Annotated[str | None, typer.Option(help="Another GetCDLFile service.")] = None,
    national_url: Annotated[str | None, typer.Option(help="The national zip, with {year}.")] = None,
    plss_url: Annotated[str | None, typer.Option(help="Another layer of sections.")] = None,
) -> None:
    """Download CDL rasters and PLSS sections."""
    from pipelines.commands.fetch import fetch_data

    fetch_data(states, years, plss, cache, cdl_url, national_url, plss_url)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. The exit status is 2 for a bad config or input, and 1 for other failures."""
    try:
        with rare_collections():
            app(arguments, prog_name="areaframe")
    except Exception as error:
        if not (is_user_error(error) or isinstance(error, RunError | OSError)):
            raise
        from pipelines.terminal import messages, say

        say(f"Error: {error}", "red", to=messages)
        sys.exit(2 if is_user_error(error) else 1)
    finally:
        # Spares the exit a second of collecting what the system frees anyway.
        atexit.register(gc.freeze)
