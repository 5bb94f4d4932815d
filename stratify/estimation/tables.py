"""The tables of estimates."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stratify.estimation.measuring import TOTAL_FIGURES, Sums
from stratify.estimation.totals import margins_of
from stratify.estimation.variance import Moments

KEYS = ["domain", "by", "group"]
NOTHING_SEEN = "No sampled unit had any, which does not show that there is none."
NO_RESPONDENT = "A domain has no respondent, apart from any take-all units."


def total_table(sums: Sums, domains: Sequence[str], variables: Sequence[str]) -> pd.DataFrame:
    """Lay out the totals of the whole and of the subpopulations."""
    found = _long(sums, domains, TOTAL_FIGURES, variables, np.arange(len(variables)))
    table = _with_interval(found, "total", found["total"], found["variance"], found["instability"])
    # The frame holds at least what was seen, unless an answer can be negative.
    is_amount = found.groupby("variable")["negative"].transform("sum") == 0
    floor = np.minimum(found["seen"], found["total"]).where(is_amount, -np.inf)
    unseen = (found["nonzero"] == 0) & (found["uncertain"] > 0)
    return table.assign(
        lower=np.maximum(table["lower"], floor),
        upper=table["upper"].mask(unseen),
        estimator=np.where(found["calibrated"] > 0, "regression", "expansion"),
        expansion=found["expansion"],
        expansion_error=np.sqrt(found["expansion_variance"]),
        relative_efficiency=found["expansion_variance"] / found["variance"].replace(0, np.nan),
        units_with_any=found["nonzero"].astype(int),
        response_rate=found["respondents"] / found["sampled"],
        note=unseen.map({True: NOTHING_SEEN})
        .astype(object)
        .mask(found["total"].isna(), NO_RESPONDENT),
    )


def ratio_table(
    sums: Sums, domains: Sequence[str], ratios: Sequence[tuple[str, str]], first: int
) -> pd.DataFrame:
    """Lay out the ratios, whose three columns each begin at `first`.

    R = A/B has the variance of A − R·B over B². That of A + B gives the covariance.
    """
    names, starts = [f"{a}/{b}" for a, b in ratios], first + 3 * np.arange(len(ratios))
    top, bottom, both = (_long(sums, domains, TOTAL_FIGURES, names, starts + k) for k in range(3))
    ratio = top["total"] / bottom["total"].replace(0, np.nan)
    twice_covariance = both["variance"] - top["variance"] - bottom["variance"]
    variance = top["variance"] + ratio**2 * bottom["variance"] - ratio * twice_covariance
    variance = variance.clip(lower=0) / bottom["total"] ** 2
    instability = (top["instability"] * (variance / top["variance"]) ** 2).fillna(0)
    table = _with_interval(top, "ratio", ratio, variance, instability)
    is_amount = (top["negative"] + bottom["negative"]).groupby(top["variable"]).transform(
        "sum"
    ) == 0
    lower = table["lower"].mask(is_amount & (table["lower"] < 0), 0)
    return table.assign(
        lower=lower, upper=table["upper"].mask((top["nonzero"] == 0) & (top["uncertain"] > 0))
    )


def change_table(sums: Sums, domains: Sequence[str], variables: Sequence[str]) -> pd.DataFrame:
    """Lay out the changes, with last year's totals."""
    figures = (*Moments._fields, "previous")
    found = _long(sums, domains, figures, variables, np.arange(len(variables)))
    table = _with_interval(found, "change", *(found[name] for name in Moments._fields))
    unseen = (found[["totals", "variances", "previous"]] == 0).all(axis=1)
    table.loc[unseen, ["lower", "upper"]] = np.nan
    return table.drop(columns="cv").assign(
        previous=found["previous"].mask(found["totals"].isna()),
        relative_change=found["totals"] / found["previous"].abs().replace(0, np.nan),
    )


def unseen_notes(totals: pd.DataFrame) -> Iterator[str]:
    """Say where nothing was seen."""
    for variable, rows in totals[totals["note"] == NOTHING_SEEN].groupby("variable", sort=False):
        yield (
            f"No sampled unit had any {variable} in {', '.join(rows['domain'])}. That does not "
            "show that there is none, so there is no upper limit."
        )


def _long(
    sums: Sums,
    domains: Sequence[str],
    figures: Sequence[str],
    names: Sequence[str],
    columns: np.ndarray,
) -> pd.DataFrame:
    """Return a row for each domain, subpopulation and column."""
    order = {name: place for place, name in enumerate(domains)}
    keys = sorted((key for key in sums if key[0] in order), key=lambda key: (order[key[0]], key[1]))
    labels = [(domain, *subpopulation, name) for domain, subpopulation in keys for name in names]
    values = np.hstack([sums[key][:, columns] for key in keys]).T
    return pd.DataFrame(labels, columns=[*KEYS, "variable"]).join(
        pd.DataFrame(values, None, figures)
    )


def _with_interval(
    rows: pd.DataFrame, name: str, value: pd.Series, variance: pd.Series, instability: pd.Series
) -> pd.DataFrame:
    errors, margins = np.sqrt(variance), margins_of(variance.to_numpy(), instability.to_numpy())
    return rows[[*KEYS, "variable"]].assign(
        **{name: value},
        standard_error=errors,
        cv=errors / value.abs().replace(0, np.nan),
        lower=value - margins,
        upper=value + margins,
    )
