"""The page of `areaframe compare`, after Figures 2 and 3 of Zimmer et al."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from pipelines.findings import amount
from pipelines.report import drawing
from pipelines.report.charts import Style, legend_below, panels
from pipelines.report.drawing import label, picture
from pipelines.report.pages import render
from stratify.methods import METHODS

COLOURS = ("RED", "ORANGE", "PINK", "BLUE", "GREEN", "BLACK", "SKY", "GREY", "BLUE")
STYLES: dict[str, Style] = {
    method: {"color": getattr(drawing, colour), "marker": marker, "label": method}
    for method, colour, marker in zip(METHODS, COLOURS, "os^vD*PXh", strict=True)
}
SIZES = {
    "n_real": "Allocated",
    "needed_design": "Needed on design years",
    "needed_holdout": "Needed on hold-out years",
}
ROLES = {"design": "design years", "holdout": "hold-out years"}
MOST_VARIABLES = 9


def render_comparison(
    sizes: pd.DataFrame,
    precision: pd.DataFrame,
    estimators: pd.DataFrame,
    skipped: Mapping[str, str],
    provenance: Mapping[str, Any],
) -> str:
    """Return the page, for the sum of all domains."""
    best = _best(sizes)
    keys = ["method", "strata_asked", "domain"]
    effects = precision.merge(best[keys], on=keys)
    effects = effects[effects["role"].isin(list(ROLES))].astype({"design_effect": float})
    headers, rows = summary_table(sizes)
    images = [_size_chart(_overall(sizes)), *([_effect_chart(effects)] if len(effects) else [])]
    return render(
        "comparison.html",
        provenance,
        headers=headers,
        rows=rows,
        skipped=skipped,
        images=images,
        estimators=size_rows(estimators, "estimator") if len(estimators) > 1 else None,
    )


def summary_table(sizes: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """Return the headers and rows of each method's best number of strata."""
    return size_rows(_best(sizes), "method")


def size_rows(best: pd.DataFrame, kind: str) -> tuple[list[str], list[list[str]]]:
    """Return the headers and rows of some designs, which the column `kind` names."""
    shown = [key for key in ("needed_design", "needed_holdout") if best[key].notna().any()]
    rows = [
        [
            row[kind],
            *(amount(None if pd.isna(row[key]) else row[key]) for key in ("strata", "n", *shown)),
        ]
        for row in best.to_dict("records")
    ]
    return [kind.capitalize(), "Strata", "Sample", *(SIZES[key] for key in shown)], rows


def _overall(sizes: pd.DataFrame) -> pd.DataFrame:
    """Keep the sums over domains, which come last, or the one domain."""
    return sizes[sizes["domain"] == sizes["domain"].iloc[-1]]


def _best(sizes: pd.DataFrame) -> pd.DataFrame:
    """Choose each method's number of strata, without looking at the hold-out years."""
    return (
        _overall(sizes).sort_values(["n", "needed_design"], kind="stable").drop_duplicates("method")
    )


@picture("svg")
def _size_chart(sizes: pd.DataFrame) -> tuple[Figure, str]:
    shown = [key for key in SIZES if sizes[key].notna().any()]
    figure, axes = panels(len(shown), 3.4, 1.0)
    for key, panel in zip(shown, axes, strict=True):
        for method, rows in sizes.groupby("method", sort=False):
            values = rows[key].to_numpy(float)
            if rows["strata_asked"].isna().all():
                panel.axhline(values[0], color=STYLES[method]["color"], linestyle="--", linewidth=1)
            else:
                panel.plot(
                    rows["strata_asked"], values, markersize=4, linewidth=1, **STYLES[method]
                )
        panel.set(title=SIZES[key], xlabel="Strata in each domain", yscale="log")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        low, high = panel.get_ylim()
        panel.yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(5)
        )
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.yaxis.set_minor_formatter(NullFormatter())
    axes[0].set_ylabel("Units, real-valued (log scale)")
    fixed = {"percent_cultivated": {"marker": "", "linestyle": "--"}}
    legend_below(figure, [STYLES[m] | fixed.get(m, {}) for m in sizes["method"].unique()])
    return (
        figure,
        "Sample size against number of strata for each method. comparison.csv has the values.",
    )


@picture("svg")
def _effect_chart(effects: pd.DataFrame) -> tuple[Figure, str]:
    variables = effects["variable"].unique()[:MOST_VARIABLES]
    methods = [method for method in METHODS if method in set(effects["method"])]
    means = effects.groupby(["variable", "role", "method"])["design_effect"].mean()
    figure, axes = panels(len(variables), 2.6, 0.85, left=0.17)
    styles = {"design": drawing.BLUE, "holdout": drawing.ORANGE}
    roles = [role for role in ROLES if role in set(effects["role"])]
    places = np.arange(len(methods))
    for variable, panel in zip(variables, axes, strict=True):
        for index, role in enumerate(roles):
            values = [means.get((variable, role, method), np.nan) for method in methods]
            panel.barh(
                places + (index - (len(roles) - 1) / 2) * 0.4, values, 0.38, color=styles[role]
            )
        first = panel.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        panel.set_yticks(places, methods if first else [""] * len(methods))
        panel.set(
            title=label(variable), xlabel="Design effect (ratio)", ylim=(len(methods) - 0.5, -0.5)
        )
        panel.grid(False, axis="y")
    legend_below(
        figure, [{"color": styles[role], "linewidth": 6, "label": ROLES[role]} for role in roles]
    )
    return figure, "Design effects by variable and method. comparison_precision.csv has the values."
