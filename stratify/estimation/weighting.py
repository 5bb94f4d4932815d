"""The final weights with their replicates, and an account of how they were made."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stratify.arrays import Bools, Floats
from stratify.estimation import jackknife
from stratify.estimation.answers import WHOLE
from stratify.estimation.measuring import Year
from stratify.estimation.variance import Estimator
from stratify.precision import NATIONAL


def final_weights(year: Year, responds: Bools) -> Floats:
    """Return each sampled unit's weight, which is 0 unless it responds."""
    weights = np.zeros(len(responds))
    for number, group in enumerate(year.groups):
        estimator = year.estimator(number, responds)
        weights[group.rows[estimator.respondents.rows]] = estimator.weights
    return weights


def replicate_weights(year: Year, count: int) -> Floats:
    """Return (n, G) weights that repeat the adjustment and the calibration."""
    drawn, responds = year.drawn, year.answers.responds
    count = min(count, int(responds.sum()))
    if count < 2:
        return np.zeros((len(drawn), 0))
    rng = np.random.default_rng(0)
    multipliers = jackknife.multipliers(drawn.strata, drawn.probabilities, responds, count, rng)
    weights = np.zeros(multipliers.shape)
    for group, estimator in zip(year.groups, _estimators(year), strict=True):
        own, calibration = estimator.respondents, estimator.calibration
        weigh = own.weights if calibration is None else calibration.replicate
        weights[group.rows[own.rows]] = np.column_stack([*map(weigh, multipliers[group.rows].T)])
    return weights


def weight_table(year: Year, replicates: Floats) -> pd.DataFrame:
    """Return a row for each respondent."""
    drawn, responds = year.drawn, year.answers.responds
    table = pd.DataFrame(np.array(drawn.stratum_names)[drawn.strata], columns=["domain", "stratum"])
    table.insert(0, "unit_id", drawn.ids)
    table = table.assign(
        design_weight=1 / drawn.probabilities, weight=final_weights(year, responds)
    )
    names = [f"jackknife_{number + 1}" for number in range(replicates.shape[1])]
    return table.join(pd.DataFrame(replicates, columns=names))[responds].reset_index(drop=True)


def item_weight_table(year: Year, variables: Sequence[str]) -> pd.DataFrame | None:
    """Return the respondents' weights for each item that has gaps, if any has."""
    responds = year.answers.responds
    columns = {
        name: final_weights(year, known)[responds]
        for name, known in zip(variables, year.answers.known.T, strict=False)
        if (known != responds).any()
    }
    return pd.DataFrame({"unit_id": year.drawn.ids[responds]} | columns) if columns else None


def jackknife_errors(year: Year, replicates: Floats, variables: Sequence[str]) -> pd.Series:
    """Return the errors that the replicates give, by domain and item. One with gaps has none."""
    drawn, answers, columns = year.drawn, year.answers, np.arange(len(variables))
    values = answers.of(np.arange(len(drawn))).sums(WHOLE, columns)
    weights = final_weights(year, answers.responds)
    errors: dict[tuple[str, str], float] = {}
    domains = {name: drawn.domains == d for d, name in enumerate(drawn.domain_names)}
    for domain, own in (domains | {NATIONAL: drawn.domains >= 0}).items():
        found = np.full(len(variables), np.nan)
        if replicates.size:
            found = jackknife.replicate_errors(
                weights[own] @ values[own], replicates[own].T @ values[own]
            )
        is_complete = (answers.known[own][:, columns] == answers.responds[own, None]).all(axis=0)
        errors |= {
            (domain, v): e
            for v, e in zip(variables, np.where(is_complete, found, np.nan), strict=True)
        }
    return pd.Series(errors)


def response_table(year: Year) -> pd.DataFrame:
    """Return each stratum's response, and the stratum that it joined for want of respondents."""
    rows = []
    for group, estimator in zip(year.groups, _estimators(year), strict=True):
        names = [year.drawn.stratum_names[h] for h in np.unique(year.drawn.strata[group.rows])]
        own = estimator.respondents
        for name, asked, answered, host in zip(
            names, own.asked, own.answered, own.hosts, strict=True
        ):
            joined = None if names[host] == name else names[host][1]
            rows.append((*name, asked, answered, answered / asked, joined))
    columns = ["domain", "stratum", "sampled", "respondents", "response_rate", "joined_to"]
    return pd.DataFrame(rows, columns=columns)


def weighting_notes(year: Year) -> Iterator[str]:
    """Say which domains were pooled, and which predictors were used or dropped."""
    domains: dict[str, list[str]] = {}
    for group, estimator in zip(year.groups, _estimators(year), strict=True):
        for name in np.array(group.domains)[estimator.respondents.silent]:
            yield f"No unit of {name} responded, so it and the grand totals have no estimates."
        if (calibration := estimator.calibration) is None or not estimator.uncertainty.any():
            continue
        if len(group.domains) > 1:
            yield (
                f"{', '.join(group.domains)} were calibrated together, since not each has enough "
                "respondents. That helps their sum more than their own estimates."
            )
        used = ", ".join(calibration.used)
        done = [
            f"The weights were calibrated to {used}" if used else "The weights were not calibrated"
        ]
        done += [
            f"The predictor {n} was dropped, as {why}" for n, why in calibration.dropped.items()
        ]
        for text in done:
            domains.setdefault(text, []).extend(group.domains)
    for text, names in domains.items():
        yield (
            f"{text}."
            if len(names) == len(year.drawn.domain_names)
            else f"{', '.join(names)}: {text}."
        )


def _estimators(year: Year) -> list[Estimator]:
    return [year.estimator(number, year.answers.responds) for number in range(len(year.groups))]
