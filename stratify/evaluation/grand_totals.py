"""The precision of totals over all domains, whose strata are sampled independently."""

import math
from collections.abc import Iterable, Mapping, Sequence

from stratify.evaluation.figures import DomainPrecision, PrecisionRow
from stratify.inputs.frame import Column
from stratify.precision import NATIONAL


def known_sum(values: Iterable[float | None]) -> float | None:
    """Return the sum, or None if any value is unknown."""
    listed = list(values)
    return None if None in listed else sum(value or 0 for value in listed)


def national_rows(
    domains: Sequence[DomainPrecision], targets: Mapping[str, float]
) -> list[PrecisionRow]:
    """Add the domains' precision up, if there are several domains or national `targets`."""
    first = domains[0]
    if (len(domains) < 2 and not targets) or first.method == "multiway":
        return []
    groups: dict[Column, list[tuple[int, PrecisionRow]]] = {}
    for domain in domains:
        for row in domain.precision:
            column = Column(row.variable, row.year, row.role)
            groups.setdefault(column, []).append((domain.units, row))
    units, n = sum(domain.units for domain in domains), sum(domain.n for domain in domains)
    rows = []
    for column, group in groups.items():
        total = math.fsum(row.total or 0 for _, row in group)
        variance = math.fsum(row.variance or 0 for _, row in group)
        if len(group) < len(domains) or total == 0:
            continue
        squares = sum(
            (size - 1) * (row.unit_variance or 0)
            + size * ((row.total or 0) / size - total / units) ** 2
            for size, row in group
        )
        rate, finite = first.response_rate, not first.replacement
        simple = units * (units / (n * rate) - finite) * squares / max(units - 1, 1)
        theirs = known_sum(row.baseline_variance for _, row in group)
        rows.append(
            PrecisionRow(
                NATIONAL,
                column.variable,
                column.year,
                column.role,
                targets.get(column.variable),
                cv=variance**0.5 / abs(total),
                total=total,
                design_effect=variance / simple if simple > 0 else None,
                baseline_cv=None if theirs is None else theirs**0.5 / abs(total),
            )
        )
    return rows
