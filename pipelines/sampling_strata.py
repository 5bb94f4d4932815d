"""Tables of strata and targets in the layout of the R package SamplingStrata."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipelines.config import Config
from pipelines.errors import InputError
from pipelines.record import Record
from pipelines.tables import Table
from stratify import Strata, Target
from stratify.evaluation import NATIONAL
from stratify.inputs import check_cv, suggest

NO_TARGET = "none"


@dataclass(frozen=True, eq=False)
class Listed:
    """Strata with the names and the first-level domains that their table gives them."""

    strata: Strata
    names: np.ndarray
    domains: np.ndarray


def read_strata(table: Table, min_sample: int | None, replacement: bool) -> Listed:
    """Read N, M1…, S1…, and the optional COST, CENS, RESPONSE_RATE, MIN and MAX."""
    if table.find("N") == "n" and "M1" in table.columns:
        raise InputError(
            f"{table.path} has no column 'N', and beside 'M1' its 'n' may be a sample size. Name "
            "the column of the strata's sizes 'N'."
        )
    numbers = range(1, max(_count(table, "M"), _count(table, "S"), 1) + 1)

    def checked(
        name: str, is_wrong: Callable[[np.ndarray], np.ndarray], cure: str, default: float = 1
    ) -> np.ndarray:
        if name != "N" and not table.find(name):
            return np.full(len(table), default)
        values = table.numbers(name, allow_missing=name in ("MIN", "MAX"))
        if (wrong := is_wrong(values)).any():
            row = int(np.argmax(wrong))
            raise InputError(f"{table.place(row, name)}: {values[row]:g} is not {cure}.")
        return np.where(np.isnan(values), default, values)

    def counts(name: str, default: float = 1) -> np.ndarray:
        cure = "a count of units. Give a whole number from 1"
        return checked(name, lambda values: (values < 1) | (values % 1 > 0), cure, default)

    sizes, most = counts("N"), counts("MAX", np.inf)
    least = np.maximum(counts("MIN", min_sample or 2), min_sample or 1)
    census = table.flags("CENS") if table.find("CENS") else np.zeros(len(table), bool)
    needed = np.where(census, sizes, np.minimum(least, sizes))
    if (too_low := most < needed).any():
        row = int(np.argmax(too_low))
        raise InputError(
            f"{table.place(row, 'MAX')}: the stratum needs at least {needed[row]:g} units, for its "
            "least sample or its census. Raise the value, or leave it empty."
        )
    strata = Strata(
        [f"Y{number}" for number in numbers],
        sizes,
        np.column_stack([table.numbers(f"M{number}") for number in numbers]),
        np.column_stack([table.numbers(f"S{number}") for number in numbers]) ** 2,
        costs=checked("COST", lambda values: values == 0, "a cost. Give one above 0"),
        take_all=census,
        response_rates=checked(
            "RESPONSE_RATE",
            lambda values: (values == 0) | (values > 1),
            "a share. Give one such as 0.8",
        ),
        min_sample=least,
        max_sample=most,
        replacement=replacement,
    )
    label = table.find("STRATO") or table.find("STRATUM")
    names = (
        table.text(label, allow_lookalikes=True)
        if label
        else np.arange(1, len(table) + 1).astype(str)
    )
    domains = table.text("DOM1") if table.find("DOM1") else np.full(len(table), "all")
    repeated = pd.DataFrame({"domain": domains, "name": names}).duplicated().to_numpy()
    if repeated.any():
        row = int(np.argmax(repeated))
        raise InputError(
            f"{table.place(row, label)}: the stratum {names[row]!r} is listed twice in its domain. "
            "Rename it, or delete the repeat."
        )
    return Listed(strata, names, domains)


def read_targets(table: Table, strata_table: Table, variables: Sequence[str]) -> list[Target]:
    """Read CV1…, for the domain `domainvalue` of the strata's column that DOM names."""
    if (count := _count(table, "CV")) != len(variables):
        raise InputError(
            f"{table.path} has {count} CV columns, but {strata_table.path} has {len(variables)} "
            f"variables. Give CV1 to CV{len(variables)}, with {NO_TARGET!r} for no target."
        )
    targets, domains = [], _domains(table, strata_table)
    for number, variable in enumerate(variables, 1):
        column = f"CV{number}"
        cells = table.text(column, allow_lookalikes=True, allow_missing=True)
        rows = np.flatnonzero([cell.lower() != NO_TARGET for cell in cells])
        for row, cv in zip(rows.tolist(), table.rows(rows).numbers(column).tolist(), strict=True):
            try:
                targets.append(Target(variable, check_cv(cv), domains[row][1], domains[row][0]))
            except ValueError as error:
                raise InputError(f"{table.place(row, column)} is {cv:g}: {error}") from None
    covered = np.any([members for _, members in domains], axis=0)
    if not covered.all():
        raise InputError(
            f"{strata_table.place(int(np.argmin(covered)))}: no row of {table.path} is for this "
            "stratum's domain. Add its targets, or delete the stratum."
        )
    return sorted(targets, key=lambda target: [name for name, _ in domains].index(target.domain))


def unused_columns(strata: Table, targets: Table) -> Iterator[str]:
    """Yield a note for each table with columns that nothing reads, as they may be misnamed."""
    numbers = range(1, _count(targets, "CV") + 1)
    of_strata = ["N", "STRATO", "STRATUM", "COST", "CENS", "RESPONSE_RATE", "MIN", "MAX", "DOM1"]
    of_strata += [*_levels(targets), *(f"{kind}{number}" for kind in "MS" for number in numbers)]
    of_targets = ["DOM", "domainvalue", *(f"CV{number}" for number in numbers)]
    for table, names in ((strata, of_strata), (targets, of_targets)):
        used = set(map(table.find, names))
        if unused := [name for name in table.columns if name and name not in used]:
            yield f"These columns of {table.path.name} are not used: {', '.join(unused)}."


def _levels(targets: Table) -> list[str]:
    return targets.text("DOM").tolist() if targets.find("DOM") else ["DOM1"] * len(targets)


def _count(table: Table, prefix: str) -> int:
    """Return the highest number among the columns named by `prefix` and a number."""
    found = (re.fullmatch(rf"(?i){prefix}[ _]?(\d+)", name.strip()) for name in table.columns)
    return max((int(match[1]) for match in found if match), default=0)


def _domains(table: Table, strata: Table) -> list[tuple[str, np.ndarray]]:
    """Return the name and the strata of each row's domain."""
    levels = _levels(table)
    values = [""] * len(table)
    if table.find("domainvalue"):
        values = table.text("domainvalue", allow_missing=True).tolist()
    domains: dict[str, np.ndarray] = {}
    for row, (level, value) in enumerate(zip(levels, values, strict=True)):
        if level.lower() == NATIONAL:
            name, members = NATIONAL, np.ones(len(strata), bool)
        elif level.upper() == "DOM1" and not strata.find(level):
            if value not in ("", "1", "all"):
                raise InputError(
                    f"{table.place(row)}: the domainvalue is {value!r}, but {strata.path} has no "
                    "column 'DOM1' of domains. Add it, or write 'all' for a target on all strata."
                )
            name, members = "all", np.ones(len(strata), bool)
        else:
            labels = strata.text(level)
            known = sorted(set(labels))
            # SamplingStrata numbers a lone domain 1, whatever the strata call it.
            if len(known) == 1 and (not value or (value == "1" and not known[0].isdigit())):
                value = known[0]
            if value not in known:
                raise InputError(
                    f"{table.place(row)}: the domainvalue {value!r} is not in column {level!r} of "
                    f"{strata.path}. {suggest(value, known)}"
                )
            name = value if level.upper() == "DOM1" else f"{level}={value}"
            members = labels == value
        if name in domains:
            raise InputError(f"{table.place(row)}: the domain {name!r} has two rows. Delete one.")
        domains[name] = members
    return list(domains.items())


def export(records: Sequence[Record], config: Config) -> dict[str, pd.DataFrame]:
    """Return a run's anticipated strata, the CVs planned for, and its variables' numbers."""
    listed = [(record.domain, row) for record in records for row in record.strata]
    columns = list(dict.fromkeys(name for _, row in listed for name in row.means))
    numbered = list(enumerate(columns, 1))
    least = min(record.min_sample or config.design.min_sample for record in records)
    strata = [
        {"STRATO": row.stratum, "N": row.N}
        | {f"M{number}": row.means.get(name, 0.0) for number, name in numbered}
        | {f"S{number}": row.variances.get(name, 0.0) ** 0.5 for number, name in numbered}
        | {"COST": row.cost, "CENS": int(row.take_all), "DOM1": domain}
        | {"RESPONSE_RATE": config.design.response_rate, "MIN": least}
        for domain, row in listed
    ]

    def cvs(targets: Mapping[str, float]) -> dict[str, str]:
        found = {
            n: targets.get(name, targets.get(re.sub(r"_\d{4}$", "", name))) for n, name in numbered
        }
        return {
            f"CV{number}": NO_TARGET if cv is None else repr(cv) for number, cv in found.items()
        }

    levels = [("DOM1", r.domain, config.targets_in(r.domain)) for r in records]
    levels.append((NATIONAL, NATIONAL, config.national_targets))
    planned: dict[str, dict[str, float]] = {}
    for row in (row for record in records for row in record.targets):
        if row.planned:
            planned.setdefault(row.domain, {})[row.variable] = row.planned
    targets = [
        {"DOM": level} | cvs(own | planned.get(name, {})) | {"domainvalue": name}
        for level, name, own in levels
        if own
    ]
    return {
        "strata": pd.DataFrame(strata),
        "targets": pd.DataFrame(targets),
        "variables": pd.DataFrame(numbered, columns=["number", "variable"]),
    }
