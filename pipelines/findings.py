"""What a run's records say, in the rows and sentences that the terminal and the report share."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from stratify.precision import NATIONAL

Row = dict[str, Any]
Record = Mapping[str, Any]

SIMULATED = "These data are simulated. The figures say nothing about any real place."
MOST_VERDICTS = 20


def national_rows(records: Sequence[Record], targets: Mapping[str, float]) -> list[Row]:
    """Add the domains' precision up to the grand totals. Strata are sampled independently."""
    if (len(records) < 2 and not targets) or records[0]["method"] == "multiway":
        return []
    groups: dict[tuple[Any, ...], list[tuple[Record, Row]]] = {}
    for record in records:
        for row in record["precision"]:
            groups.setdefault((row["variable"], row["year"], row["role"]), []).append((record, row))
    units, n = (sum(record[key] for record in records) for key in ("units", "n"))
    rows = []
    for (variable, year, role), group in groups.items():
        total, variance = (math.fsum(row[key] for _, row in group) for key in ("total", "variance"))
        if len(group) < len(records) or total == 0:
            continue
        squares = sum(
            (part["units"] - 1) * row["unit_variance"]
            + part["units"] * (row["total"] / part["units"] - total / units) ** 2
            for part, row in group
        )
        rate, finite = records[0]["response_rate"], not records[0]["replacement"]
        simple = units * (units / (n * rate) - finite) * squares / max(units - 1, 1)
        theirs = known_sum(row["baseline_variance"] for _, row in group)
        rows.append(
            {"domain": NATIONAL, "variable": variable, "year": year, "role": role}
            | {"cv": variance**0.5 / abs(total), "target": targets.get(variable), "total": total}
            | {"design_effect": variance / simple if simple > 0 else None}
            | {"baseline_cv": None if theirs is None else theirs**0.5 / abs(total)}
        )
    return rows


@dataclass(frozen=True)
class Verdict:
    """How one variable fared in one domain.

    Attributes:
        promised: The forecast CV or, without a model, the largest of the design years.
        holdout: The root mean square of the hold-out CVs.
        missed, years: The hold-out years above the target, and how many were judged.
    """

    domain: str
    variable: str
    target: float | None
    promised: float | None
    holdout: float | None
    missed: tuple[int, ...]
    years: int

    @property
    def failed(self) -> bool:
        """Whether the target is missed by the design, or on average in the hold-out years."""
        return _above(self.promised, self.target) or _above(self.holdout, self.target)

    @property
    def strain(self) -> float:
        """The larger of the promised and the hold-out CV, as a share of the target."""
        return max(self.promised or 0, self.holdout or 0) / (self.target or math.inf)

    @property
    def words(self) -> str:
        """The verdict in a few words."""
        if self.target is None:
            return "no target"
        if _above(self.promised, self.target):
            return "MISSED by the design"
        if not self.years:
            return "met by the design"
        if not self.missed:
            return "held in every year"
        years = ", ".join(map(str, self.missed))
        return (
            f"MISSED on average, and in {years}"
            if self.failed
            else f"held on average; missed in {years}"
        )


def verdicts(rows: Iterable[Row]) -> list[Verdict]:
    """Judge each variable of each domain."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        if row["cv"] is not None:
            groups.setdefault((row["domain"], row["variable"]), []).append(row)
    found = []
    for (domain, variable), group in groups.items():
        design, forecast, later = (
            [row for row in group if row["role"] == role]
            for role in ("design", "forecast", "holdout")
        )
        target = group[0]["target"]
        promised = max((row["cv"] for row in forecast or design), default=None)
        missed = tuple(row["year"] for row in later if _above(row["cv"], target))
        holdout = root_mean_square(row["cv"] for row in later)
        found.append(Verdict(domain, variable, target, promised, holdout, missed, len(later)))
    return found


def closest(judged: Sequence[Verdict]) -> list[Verdict]:
    """Shorten a long list to national verdicts, misses, and each variable's nearest to missing."""
    if len(judged) <= MOST_VERDICTS or len({verdict.domain for verdict in judged}) == 1:
        return list(judged)
    local = [verdict for verdict in judged if verdict.domain != NATIONAL]
    nearest = {v.variable: v for v in sorted(local, key=lambda verdict: verdict.strain)}
    return [v for v in judged if v.domain == NATIONAL or v.failed or nearest[v.variable] is v]


def headline(
    records: Sequence[Record], judged: Sequence[Verdict], is_share: bool = False
) -> list[str]:
    """Answer a manager's three questions: how many, how many fewer, and did it hold.

    `is_share` marks one domain's part of a national allocation.
    """
    n, units = (sum(record[key] for record in records) for key in ("n", "units"))
    groups = "planned domains" if records[0]["method"] == "multiway" else "strata"
    count = sum(len(record["strata"]) for record in records)
    frame = f"{units:,} units" if units > 1 else "1 unit"
    lines = [f"Sample {n:,} of {frame}, in {count:,} {groups if count > 1 else 'stratum'}."]
    name = " or ".join(sorted({record["baseline"]["name"] for record in records}))
    if theirs := known_sum(record["baseline"]["n"] for record in records):
        difference = (
            f"{abs(theirs - n):,} {'fewer' if n < theirs else 'more'} ({abs(1 - n / theirs):.0%})"
        )
        lines.append(
            f"That is {'no fewer' if n == theirs else difference} than the {theirs:,} needed with "
            f"{name} for the same {'national' if is_share else 'target'} precision."
        )
    lines.extend(_targets_sentences([verdict for verdict in judged if verdict.target is not None]))
    needed = known_sum(record["needed"] for record in records)
    if needed and (other := known_sum(record["baseline"]["needed"] for record in records)):
        lines.append(
            f"In hindsight, the hold-out years needed {needed:,.0f} units with these strata, and "
            f"{other:,.0f} with {name}."
        )
    return lines


def _targets_sentences(judged: Sequence[Verdict]) -> Iterator[str]:
    several = len({verdict.domain for verdict in judged}) > 1

    def listed(chosen: list[Verdict]) -> str:
        names = [f"{v.variable} ({v.domain})" if several else v.variable for v in chosen]
        return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")

    unmet = [verdict for verdict in judged if _above(verdict.promised, verdict.target)]
    tested = [verdict for verdict in judged if verdict.years]
    untested = [verdict for verdict in judged if not verdict.years]
    every = "Every tested target" if untested else "Every target"
    if unmet:
        yield f"MISSED by the design: {len(unmet)} of {len(judged)} targets, for {listed(unmet)}."
    if failed := [verdict for verdict in tested if _above(verdict.holdout, verdict.target)]:
        share = f"{len(failed)} of {len(tested)} targets"
        yield f"MISSED on average over the hold-out years: {share}, for {listed(failed)}."
    elif shaky := [verdict for verdict in tested if verdict.missed]:
        yield f"{every} held on average, but single hold-out years missed for {listed(shaky)}."
    elif tested:
        yield f"{every} held in every hold-out year."
    if tested and untested:
        yield f"No hold-out year could test {listed(untested)}."
    elif untested and not unmet:
        yield "The design meets every target. There are no hold-out years to test that on."


def root_mean_square(values: Iterable[float | None]) -> float | None:
    """Return the root mean square of the values that are known, if any is."""
    known = [value for value in values if value is not None]
    return math.sqrt(sum(value**2 for value in known) / len(known)) if known else None


def percent(value: float | None, digits: int = 2) -> str:
    """Write a fraction as a percentage."""
    return "–" if value is None else f"{value:z.{digits}%}"


def amount(value: float | None, digits: int = 0) -> str:
    """Write a number with thousands separators."""
    return "–" if value is None else f"{value:z,.{digits}f}"


def _above(cv: float | None, target: float | None) -> bool:
    return cv is not None and target is not None and cv > target * (1 + 1e-9)


def known_sum(values: Iterable[float | None]) -> Any:
    """Return the sum, or None if any value is unknown."""
    listed = list(values)
    return None if None in listed else sum(value or 0 for value in listed)


def grouped_notes(records: Sequence[Record]) -> list[str]:
    """Return each distinct note once, with the domains that it is about."""
    domains: dict[str, list[str]] = {}
    for record in records:
        for note in dict.fromkeys(record["notes"]):
            domains.setdefault(note, []).append(record["domain"])
    return [
        note if len(names) == len(records) else f"{', '.join(names)}: {note}"
        for note, names in domains.items()
    ]
