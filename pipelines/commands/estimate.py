"""`areaframe estimate`: Horvitz-Thompson totals from a table of responses."""

from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.engine.job import publish_once
from pipelines.errors import InputError
from pipelines.findings import amount, percent
from pipelines.outputs import SAMPLE_TEXT, table_of
from pipelines.stored_run import StoredRun
from pipelines.tables import Table, read_written_csv
from pipelines.terminal import say, show_table
from stratify import estimate_totals
from stratify.evaluation import NATIONAL

SPREAD_METHODS = ("local_pivotal", "systematic")


def estimate_from(
    run: StoredRun, responses: Table, out: Path, variables: list[str], id_column: str, rotation: int
) -> None:
    """Estimate each domain's totals and the grand totals, with standard errors."""
    if run.config.design.method == "multiway":
        raise InputError(
            "estimate has no variance for a multiway sample. Use the weights in sample.csv with "
            "a survey package."
        )
    sample, files = _sample_of_year(run, rotation)
    known = {responses.find(name) for name in (*sample.columns, id_column, "year")}
    if not variables:
        variables = [name for name in responses.columns if name not in known]
        if skipped := sorted(map(str, known - {None, responses.find(id_column)})):
            say(f"Note: left out unless --variable names them: {', '.join(skipped)}.", "yellow")
    if not variables:
        raise InputError(f"{responses.path} has no column of responses. Add one.")
    rows = _rows_of(sample, responses, id_column)
    values = np.column_stack([_answers(responses, name)[rows] for name in variables])
    places = _places(sample) if run.config.sample.method in SPREAD_METHODS else None
    groups = {domain: (sample["domain"] == domain).to_numpy() for domain in run.stems}
    if run.manifest["failed"]:
        say("Note: some domains of the run failed, so there is no grand total.", "yellow")
    elif len(groups) > 1:
        groups[NATIONAL] = np.ones(len(sample), dtype=bool)
    tables = []
    for domain, chosen in groups.items():
        design = sample["stratum_id"].to_numpy()[chosen], sample["probability"].to_numpy()[chosen]
        found = estimate_totals(values[chosen], *design, None if places is None else places[chosen])
        errors, totals = found.standard_errors, found.totals
        columns = {
            "domain": domain,
            "variable": variables,
            "total": totals,
            "standard_error": errors,
        }
        columns |= {"cv": errors / np.where(totals == 0, np.nan, totals)}
        tables.append(
            pd.DataFrame(
                columns | {"lower": totals - found.margins, "upper": totals + found.margins}
            )
        )
        if found.lone_strata and domain != NATIONAL:
            say(f"Note: {domain}: strata with a sample of one overstate the errors.", "yellow")
    table = pd.concat(tables, ignore_index=True)
    publish_once("estimate", out, [*files, responses.path], {"estimates.csv": table_of(table)})
    show_table(
        ["Domain", "Variable", "Total", "Standard error", "CV"],
        [
            [
                r.domain,
                r.variable,
                amount(r.total),
                amount(r.standard_error),
                percent(r.cv if r.total else None),
            ]
            for r in tables[-1].itertuples()
        ],
    )
    say(f"Wrote {out / 'estimates.csv'}" + ", which has each domain too" * (len(tables) > 1))


def _sample_of_year(run: StoredRun, rotation: int) -> tuple[pd.DataFrame, list[Path]]:
    """Return the units in the field after `rotation` replicates were replaced, and their files."""
    settings = run.config.sample
    if rotation > (settings.future_replicates or 0):
        raise InputError(
            f"--rotation is {rotation}, but only {settings.future_replicates} later replicates "
            "were drawn. Lower it."
        )
    files = [
        run.folder / name for name in ["sample.csv", "future_sample.csv"][: 1 + (rotation > 0)]
    ]
    table = pd.concat([read_written_csv(file, SAMPLE_TEXT) for file in files if file.exists()])
    return table[table["replicate"].between(rotation + 1, rotation + settings.replicates)], files


def _rows_of(sample: pd.DataFrame, responses: Table, id_column: str) -> np.ndarray:
    """Return the row of each sampled unit. The two lists must agree exactly."""
    ids = pd.Index(responses.ids(id_column))
    if (extra := ~ids.isin(sample["unit_id"])).any():
        row = int(np.argmax(extra))
        alike = [own for own in sample["unit_id"] if own.lstrip("0") == ids[row]]
        cure = (
            f"It may be {alike[0]!r}. Keep ids as text, or a spreadsheet drops their leading zeros."
            if alike
            else "Name the folder whose sample went to the field, and check --rotation."
        )
        place = responses.place(row, id_column)
        raise InputError(f"{place}: the unit {ids[row]!r} is not in the sample. {cure}")
    rows = ids.get_indexer(sample["unit_id"])
    if (rows < 0).any():
        raise InputError(
            f"{responses.path} has no row for {(rows < 0).sum()} sampled unit(s), such as "
            f"{sample['unit_id'].to_numpy()[rows < 0][0]!r}. Add their responses or imputed values."
        )
    return rows


def _answers(responses: Table, name: str) -> np.ndarray:
    """Read a column. The reader's usual cure, to delete the row, would be wrong here."""
    responses.require(name)
    try:
        values = responses.numbers(name, allow_missing=True)
    except InputError as error:
        raise InputError(
            f"{error}\nTo leave a column out, name the others with --variable."
        ) from None
    if (missing := np.isnan(values)).any():
        raise InputError(
            f"{responses.place(int(np.argmax(missing)), name)}: the answer is missing. Write 0 if "
            "the unit has none, or an imputed value if it did not respond."
        )
    return values


def _places(sample: pd.DataFrame) -> np.ndarray | None:
    """Return places on a plane, good enough to find each unit's neighbours."""
    longitude, latitude = sample[["longitude", "latitude"]].to_numpy(float).T
    narrowing = np.cos(
        np.radians(sample.groupby("domain")["latitude"].transform("mean").to_numpy(float))
    )
    return None if np.isnan(latitude).any() else np.column_stack([longitude * narrowing, latitude])
