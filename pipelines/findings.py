"""What a run's records say, in the sentences that the terminal and the report share."""

from collections.abc import Iterator, Sequence

from stratify.evaluation import NATIONAL, Figures, Verdict, is_above, known_sum

SIMULATED = "These data are simulated. The figures say nothing about any real place."
MOST_VERDICTS = 20


def in_words(verdict: Verdict) -> str:
    """Put a verdict in a few words."""
    if verdict.target is None:
        return "no target"
    if is_above(verdict.promised, verdict.target):
        return "MISSED by the design"
    if not verdict.years:
        return "met by the design"
    if not verdict.missed:
        return "held in every year"
    years = ", ".join(map(str, verdict.missed))
    return (
        f"MISSED on average, and in {years}"
        if verdict.failed
        else f"held on average; missed in {years}"
    )


def closest(judged: Sequence[Verdict]) -> list[Verdict]:
    """Shorten a long list to national verdicts, misses, and each variable's nearest to missing."""
    if len(judged) <= MOST_VERDICTS or len({verdict.domain for verdict in judged}) == 1:
        return list(judged)
    local = [verdict for verdict in judged if verdict.domain != NATIONAL]
    nearest = {v.variable: v for v in sorted(local, key=lambda verdict: verdict.strain)}
    return [v for v in judged if v.domain == NATIONAL or v.failed or nearest[v.variable] is v]


def headline(
    records: Sequence[Figures], judged: Sequence[Verdict], is_share: bool = False
) -> list[str]:
    """Answer a manager's three questions: how many, how many fewer, and did it hold.

    `is_share` marks one domain's part of a national allocation.
    """
    n, units = sum(record.n for record in records), sum(record.units for record in records)
    groups = "planned domains" if records[0].method == "multiway" else "strata"
    count = sum(len(record.strata) for record in records)
    frame = f"{units:,} units" if units > 1 else "1 unit"
    lines = [f"Sample {n:,} of {frame}, in {count:,} {groups if count > 1 else 'stratum'}."]
    name = " or ".join(sorted({record.baseline.name for record in records}))
    if theirs := known_sum(record.baseline.n for record in records):
        difference = (
            f"{abs(theirs - n):,} {'fewer' if n < theirs else 'more'} ({abs(1 - n / theirs):.0%})"
        )
        lines.append(
            f"That is {'no fewer' if n == theirs else difference} than the {theirs:,} needed with "
            f"{name} for the same {'national' if is_share else 'target'} precision."
        )
    lines.extend(_targets_sentences([verdict for verdict in judged if verdict.target is not None]))
    needed = known_sum(record.needed for record in records)
    if needed and (other := known_sum(record.baseline.needed for record in records)):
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

    unmet = [verdict for verdict in judged if is_above(verdict.promised, verdict.target)]
    tested = [verdict for verdict in judged if verdict.years]
    untested = [verdict for verdict in judged if not verdict.years]
    every = "Every tested target" if untested else "Every target"
    if unmet:
        yield f"MISSED by the design: {len(unmet)} of {len(judged)} targets, for {listed(unmet)}."
    if failed := [verdict for verdict in tested if is_above(verdict.holdout, verdict.target)]:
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


def percent(value: float | None, digits: int = 2) -> str:
    """Write a fraction as a percentage."""
    return "–" if value is None else f"{value:z.{digits}%}"


def amount(value: float | None, digits: int = 0) -> str:
    """Write a number with thousands separators."""
    return "–" if value is None else f"{value:z,.{digits}f}"


def grouped_notes(records: Sequence[Figures]) -> list[str]:
    """Return each distinct note once, with the domains that it is about."""
    domains: dict[str, list[str]] = {}
    for record in records:
        for note in dict.fromkeys(record.notes):
            domains.setdefault(note, []).append(record.domain)
    return [
        note if len(names) == len(records) else f"{', '.join(names)}: {note}"
        for note, names in domains.items()
    ]
