"""`areaframe compare`: every method on one frame, with the same allocation and evaluator."""

from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines import findings
from pipelines.commands.run import planned_job
from pipelines.config import Config
from pipelines.errors import InputError
from pipelines.outputs import table_of, text_of
from pipelines.plan import make_plan, unsuitable
from pipelines.report.comparison import render_comparison, summary_table
from pipelines.stages import evaluation, search
from pipelines.stages.allocation import Allotment
from pipelines.stages.brief import Brief
from pipelines.stages.evaluation import Observed
from pipelines.stages.results import plain
from pipelines.terminal import say, show_table
from pipelines.wiring import PerGroup, Wiring
from stratify.methods import METHODS
from stratify.precision import NATIONAL

SIZES, PRECISION, PAGE = "comparison.csv", "comparison_precision.csv", "comparison.html"
MOST_COUNTS = 8


def compare_methods(config: Config, path: Path, out: Path) -> None:
    """Run each method that applies with each number of strata, as one graph."""
    plan = make_plan(config, path)
    if plan.config.design.method == "multiway":
        raise InputError(f"{path}: compare is for strata. Remove design.method and design.planned.")
    skipped = {method: why for method in METHODS if (why := unsuitable(plan, method))}
    with planned_job("compare", plan, out, [SIZES, PRECISION, PAGE]) as job:
        wiring = Wiring(plan, job)
        trials = {
            (method, count): steps
            for method in METHODS
            if method not in skipped
            for count, steps in _trials(wiring, method).items()
        }
        job.run([step for steps in trials.values() for step in steps.values()])
        sizes, precision = [], []
        for (method, count), steps in trials.items():
            if all(step in job.store for step in steps.values()):
                records = [job.store[step][domain] for domain, step in steps.items()]
                own = _rows(records, plan.config.national_targets)
                sizes += [{"method": method, "strata_asked": count} | row for row in own[0]]
                precision += [{"method": method, "strata_asked": count} | row for row in own[1]]
            elif method not in skipped:
                causes = (job.failure_of(step) for step in steps.values())
                skipped[method] = next(cause.message for cause in causes if cause)
        if not sizes:
            return
        # That a method does not suit the data is a finding here, and no failure.
        job.failures = [failure for failure in job.failures if not failure.is_bad_input]
        table, by_year = pd.DataFrame(sizes), pd.DataFrame(precision).astype({"year": "Int64"})
        page = render_comparison(table, by_year, skipped, job.provenance)
        job.publish({SIZES: table_of(table), PRECISION: table_of(by_year), PAGE: text_of(page)})
        if plan.config.simulated:
            say(findings.SIMULATED, "yellow")
        show_table(*summary_table(table))
        for method, why in skipped.items():
            say(f"Note: {method} was left out in part or whole. {why}", "yellow")
        say(f"Report: {job.folder.path / PAGE}")


def _trials(wiring: Wiring, method: str) -> dict[int | None, PerGroup]:
    """Return the steps that judge one method, for each number of strata."""
    design = wiring.config.design
    least, most = design.strata
    least = min(2, most) if least == most else least
    spread = np.geomspace if most - least >= 2 * MOST_COUNTS else np.linspace
    counts = tuple(np.unique(spread(least, most, MOST_COUNTS).round().astype(int)).tolist())
    common = (wiring.frames, wiring.fits, wiring.prices)
    trees = wiring.each(
        "search", search.cut_tree, wiring.briefs_with(strata=(least, most)), *common, counts
    )
    trials: dict[int | None, PerGroup] = {}
    for index, count in enumerate(counts[-1:] if method == "percent_cultivated" else counts):
        briefs = wiring.briefs_with(method=method, strata=(count, count), restarts=1)
        answers = wiring.each("search", getitem, trees, index) if method == "hierarchical" else None
        _, allotments, observed = wiring.allocate(
            wiring.fits, wiring.designs(briefs, answers), design.is_fixed
        )
        judged = wiring.jointly("evaluation", judge, wiring.briefs, observed, allotments)
        trials[None if method == "percent_cultivated" else count] = judged
    return trials


def judge(
    briefs: tuple[Brief, ...], observed: tuple[Observed, ...], allotment: Allotment
) -> dict[str, dict[str, Any]]:
    """Return a short record of each domain's design."""
    on_design, on_holdout = (
        evaluation.needed_on(role, briefs, observed) for role in ("design", "holdout")
    )
    records = {}
    for brief, own in zip(briefs, observed, strict=True):
        domain, sizes = brief.domain, allotment.sample_sizes[brief.domain]
        records[domain] = {
            "domain": domain,
            "units": own.actual.sizes.sum(),
            "strata": len(sizes),
            "n": sizes.sum(),
            "n_real": allotment.real_sizes[domain].sum(),
            "needed_design": on_design.get(domain),
            "needed_holdout": on_holdout.get(domain),
            "precision": evaluation.precision_rows(brief, own, sizes, None, None),
            "method": brief.design.method,
            "response_rate": brief.design.response_rate,
            "replacement": brief.design.replacement,
        }
    return plain(records)


def _rows(records: list[dict[str, Any]], targets: dict[str, float]) -> tuple[list[Any], list[Any]]:
    """Return one trial's rows of the two tables, with the sums over domains last."""
    figures = ("strata", "n", "n_real", "needed_design", "needed_holdout")
    sizes = [{key: record[key] for key in ("domain", *figures)} for record in records]
    precision = [row for record in records for row in record["precision"] if row["cv"] is not None]
    if national := findings.national_rows(records, targets):
        sizes.append(
            {"domain": NATIONAL} | {k: findings.known_sum(r[k] for r in records) for k in figures}
        )
    kept = ("domain", "variable", "year", "role", "cv", "target", "design_effect")
    return sizes, [{key: row[key] for key in kept} for row in [*precision, *national]]
