"""The page of `areaframe estimate`."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from pipelines import findings
from pipelines.engine.provenance import file_hash, made_by
from pipelines.estimation.fieldwork import Fieldwork
from pipelines.estimation.request import Request
from pipelines.report.charts import Style, legend_below, panels
from pipelines.report.drawing import BLACK, BLUE, GREY, ORANGE, RED, label, picture
from pipelines.report.pages import templates
from stratify import Estimates
from stratify.evaluation import NATIONAL

MOST_PANELS, MOST_ROWS, MOST_NAMED = 9, 300, 5
MARKS: dict[str, Style] = {
    "total": {"color": BLUE, "marker": "o", "label": "estimate, with its 95% interval"},
    "expansion": {"color": GREY, "marker": "x", "linestyle": "", "label": "by expansion alone"},
    "mapped": {"color": ORANGE, "marker": "s", "linestyle": "", "label": "the map's own total"},
}


def leading_rows(totals: pd.DataFrame) -> pd.DataFrame:
    """Return the grand totals if there are any, and else every domain's."""
    national = totals[totals["domain"] == NATIONAL]
    return national if len(national) else totals


def render_estimates(
    found: Estimates, field: Fieldwork, request: Request, inputs: Sequence[Path]
) -> str:
    """Return the page. It names files without their folders, since it may be published."""
    pairs, weights = found.against_map, found.weights
    outlying = None
    if pairs is not None:
        worst = pairs[pairs["outlying"]].sort_values("effect", key=abs, ascending=False)
        outlying = worst.groupby("variable").head(MOST_NAMED).sort_values("variable", kind="stable")
    options = {name: v.name if isinstance(v, Path) else v for name, v in vars(request).items() if v}
    return (
        templates()
        .get_template("estimates.html")
        .render(
            config={"title": f"{field.title}: estimates"},
            provenance=made_by()
            | {"inputs": [(path.name, file_hash(path)) for path in dict.fromkeys(inputs)]},
            settings=json.dumps(options, indent=1, ensure_ascii=False),
            simulated_notice=findings.SIMULATED if field.simulated else None,
            found=found,
            request=request,
            leading=leading_rows(found.totals),
            domains=_by_domain(found),
            outlying=outlying,
            most_rows=MOST_ROWS,
            totals_chart=_totals_chart(found.totals),
            map_chart=None if pairs is None else _map_chart(pairs, outlying),
            weight_chart=_weight_chart(weights)
            if np.ptp(weights["weight"] / weights["design_weight"]) > 1e-9
            else None,
        )
    )


def _by_domain(found: Estimates) -> pd.DataFrame:
    """Sum up each domain's response and weights."""
    counts = found.response.groupby("domain", sort=False)[["sampled", "respondents"]].sum()
    weights = found.weights[["domain", "weight"]].assign(
        factor=found.weights["weight"] / found.weights["design_weight"]
    )
    spread = weights.groupby("domain").agg(
        least=("weight", "min"),
        median=("weight", "median"),
        most=("weight", "max"),
        least_factor=("factor", "min"),
        most_factor=("factor", "max"),
    )
    return counts.join(spread).reset_index()


@picture("svg")
def _totals_chart(totals: pd.DataFrame) -> tuple[Figure, str]:
    variables = totals["variable"].unique()[:MOST_PANELS]
    own = totals[totals["domain"] != NATIONAL]
    own = own if own["domain"].nunique() <= 12 else leading_rows(totals)
    count, shown = own["domain"].nunique(), {"total": MARKS["total"]}
    figure, axes = panels(len(variables), 1.0 + 0.28 * count, left=0.12)
    for variable, panel in zip(variables, axes, strict=True):
        rows, places = own[own["variable"] == variable], np.arange(count)
        panel.hlines(places, rows["lower"], rows["upper"].fillna(rows["total"]), BLUE)
        for column, style in MARKS.items():
            if (
                column == "total"
                or not (rows[column].isna() | (rows[column] == rows["total"])).all()
            ):
                panel.plot(rows[column], places, style["marker"], color=style["color"])
                shown[column] = style
        first = panel.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        panel.set_yticks(places, [label(name) * first for name in rows["domain"]])
        panel.set(title=label(variable), ylim=(count - 0.5, -0.5))
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.xaxis.set_major_formatter(EngFormatter())
    legend_below(figure, list(shown.values()))
    return figure, "Each total with its 95% interval. The tables have the values."


@picture("png")
def _map_chart(pairs: pd.DataFrame, outlying: pd.DataFrame) -> tuple[Figure, str]:
    variables = pairs["variable"].unique()[:MOST_PANELS]
    figure, axes = panels(len(variables), 3.0, 0.5)
    for variable, panel in zip(variables, axes, strict=True):
        rows, named = (table[table["variable"] == variable] for table in (pairs, outlying))
        panel.axline((0, 0), slope=1, color=BLACK, linewidth=0.8, linestyle="--")
        panel.plot(rows["mapped"], rows["reported"], ".", color=BLUE, alpha=0.5)
        panel.plot(named["mapped"], named["reported"], "o", color=RED)
        panel.set(title=label(variable), xlabel="Mapped", ylabel="Reported")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(EngFormatter())
    return figure, "Each unit's answer against the map. The next table names the outlying units."


@picture("svg")
def _weight_chart(weights: pd.DataFrame) -> tuple[Figure, str]:
    figure, (panel,) = panels(1, 2.0, 0.5)
    factors = weights["weight"] / weights["design_weight"]
    panel.stairs(*np.histogram(factors, 30), fill=True, color=BLUE)
    panel.set(xlabel="Final weight ÷ design weight", ylabel="Respondents")
    return figure, f"The weights were multiplied by {factors.min():.2f} to {factors.max():.2f}."
