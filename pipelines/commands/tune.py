"""`areaframe tune`: model-based tuning of the `oluing` method, with its trials run on Dask."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from pipelines.commands.run import planned_job
from pipelines.config import Config
from pipelines.config.methods import Oluing
from pipelines.engine.steps import Step
from pipelines.frames.part import Part
from pipelines.outputs import table_of, text_of
from pipelines.plan import make_plan
from pipelines.randomness import stream
from pipelines.stages.brief import Brief
from pipelines.stages.search import solve, summarise
from pipelines.terminal import say
from pipelines.wiring import Wiring
from stratify import tuning
from stratify.allocation.multivariate import real_least_cost
from stratify.models.fit import Fit
from stratify.tuning import Settings

TRIALS, TUNED = "tuning.csv", "tuned.toml"


def tune_settings(config: Config, path: Path, out: Path, count: int) -> None:
    """Try `count` settings: half from a Latin hypercube, then each proposed from those before."""
    design = config.design.model_copy(update={"method": "oluing"})
    plan = make_plan(config.model_copy(update={"design": design}), path)
    with planned_job("tune", plan, out, [TRIALS, TUNED]) as job:
        wiring, seed = Wiring(plan, job), config.seed
        settings: list[Step | Settings] = list(
            tuning.first_trials(count // 2, stream(seed, "", "tune"))
        )
        costs: list[tuple[Step, ...]] = []
        for number in range(count):
            if number == len(settings):
                settings.append(
                    Step("proposals", None, propose, (seed, tuple(settings), tuple(costs)))
                )
            trial = wiring.each(
                "trials", cost_of, wiring.briefs, wiring.frames, wiring.fits, settings[number]
            )
            costs.append(tuple(trial.values()))
        job.run([step for trial in costs for step in trial])
        if job.failures:
            return
        tried = [job.store[one] if isinstance(one, Step) else one for one in settings]
        table = pd.DataFrame(tried).assign(
            cost=[sum(job.store[step] for step in trial) for trial in costs]
        )
        table.insert(0, "trial", range(1, count + 1))
        best = tried[table["cost"].argmin()]
        text = "[methods.oluing]\n" + "".join(
            f"{name} = {value!r}\n" for name, value in best.items()
        )
        job.publish({TRIALS: table_of(table), TUNED: text_of(text)})
        say(f"Real-valued costs ran from {table['cost'].min():,.2f} to {table['cost'].max():,.2f}.")
        say(f"Add the best settings, which are also in {out / TUNED}, to the config:\n\n{text}")


def propose(
    seed: int, tried: tuple[Settings, ...], costs: tuple[tuple[float, ...], ...]
) -> Settings:
    """Return the settings to try next, from the costs of each trial in each domain."""
    return tuning.next_trial(
        tried, [sum(trial) for trial in costs], stream(seed, "", "tune", len(tried))
    )


def cost_of(brief: Brief, frame_folder: Path, fit: Fit, settings: Settings) -> float:
    """Return the real-valued cost that some settings reach. All trials share one random stream."""
    methods = brief.methods.model_copy(update={"oluing": Oluing.model_validate(settings)})
    brief, frame = replace(brief, methods=methods), Part(frame_folder)
    answer = solve(brief, frame, fit, brief.problem(frame, fit), brief.stream("search"))
    strata = summarise(brief, fit, answer)
    return float(strata.costs @ real_least_cost(strata, brief.by_column(brief.targets)))
