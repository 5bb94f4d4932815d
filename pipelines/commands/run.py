"""`areaframe run` and `areaframe frame`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pipelines.config import Config
from pipelines.engine.folder import Writer, write_json
from pipelines.engine.job import HASHES, Job, start_job
from pipelines.engine.provenance import hashing_ahead
from pipelines.frames.part import NOTES
from pipelines.messages.errors import InputError
from pipelines.messages.terminal import say
from pipelines.runs import outputs
from pipelines.runs.plan import Plan, file_stems, make_plan


@contextmanager
def planned_job(command: str, plan: Plan, out: Path, names: list[str]) -> Iterator[Job]:
    """Start the job of a plan, and raise its failures once it has written what it could."""
    with start_job(command, plan.config, plan.path, out, plan.inputs, names) as job:
        yield job
        job.raise_failures()


def run_design(config: Config, path: Path, out: Path) -> None:
    """Do the whole job."""
    if config.current is not None and config.current.run == out.resolve():
        raise InputError(
            f"{path}: current.run is the folder that this run would write to, and so would be "
            "lost. Choose another folder with --out."
        )
    plan = _plan_while_hashing(config, path, out, designing=True)
    from pipelines.commands.publishing import publish_run, run_files
    from pipelines.commands.sizes import wiring_of_best_sizes
    from pipelines.commands.wiring import Wiring

    with planned_job("run", plan, out, run_files(plan)) as job:
        if isinstance(plan.config.frame.grid, tuple):
            with job.keeping_cluster():
                wiring = wiring_of_best_sizes(plan, job)
                publish_run(wiring, wiring.results())
        else:
            wiring = Wiring(plan, job)
            publish_run(wiring, wiring.results())


def build_frame(config: Config, path: Path, out: Path) -> None:
    """Build only the frame."""
    plan = _plan_while_hashing(config, path, out, designing=False)
    stems = file_stems(plan.survey.domains)
    names = [outputs.domain_files(stem)["frame"] for stem in stems.values()]
    with planned_job("frame", plan, out, [NOTES, *names]) as job:
        steps = plan.source.steps(job)
        job.run(steps.values())
        if not (done := {d: job.store[step] for d, step in steps.items() if job.succeeded(step)}):
            return
        about = {domain: frame.about for domain, frame in done.items()}
        files: dict[str, Writer] = {NOTES: lambda target: write_json({"domains": about}, target)}
        for domain, frame in done.items():
            files |= outputs.copies(stems[domain], frame=frame.path)
            for note in about[domain]["notes"]:
                say(f"Note: {'' if domain == 'all' else domain + ': '}{note}", "yellow")
        job.publish(files)
        units = sum(facts["units"] for facts in about.values())
        say(f"The frame has {units:,} units: {job.folder.path / outputs.FRAME}")


def _plan_while_hashing(config: Config, path: Path, out: Path, designing: bool) -> Plan:
    """Check the inputs, which takes one core, and meanwhile hash the rasters on another."""
    rasters = []
    if config.frame.rasters:
        from geo.rasters.finding import named_files

        for year in config.years.design + config.years.holdout:
            rasters += named_files(str(config.frame.rasters), year)
    with hashing_ahead(filter(Path.is_file, dict.fromkeys(rasters)), out / HASHES):
        return make_plan(config, path, designing)
