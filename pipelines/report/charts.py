"""The charts of a run's report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from pipelines.report.drawing import BLACK, BLUE, GREEN, GREY, ORANGE, RED, label, picture
from stratify.evaluation import PointsRow, PrecisionRow, Verdict

Style = dict[str, Any]

WIDTH = 9.0
ROLES: dict[str, Style] = {
    "design": {"color": BLUE, "marker": "o", "label": "design years"},
    "holdout": {"color": ORANGE, "marker": "s", "label": "hold-out years"},
    "ground": {"color": RED, "marker": "D", "label": "on the ground"},
}
TARGET: Style = {"color": BLACK, "linestyle": "--", "linewidth": 1, "label": "target"}
FORECAST: Style = {"color": GREEN, "linewidth": 2.5, "zorder": 1.5, "label": "forecast"}
RANGE: Style = {"color": GREEN, "alpha": 0.2, "linewidth": 8, "label": "its 80% range"}
BASELINE: Style = {
    "color": GREY,
    "marker": "x",
    "linestyle": "",
    "label": "baseline, same cost",
}


def panels(
    count: int, height: float = 2.4, below: float = 0.85, left: float = 0.08
) -> tuple[Figure, list[Axes]]:
    """Return a figure with up to three panels a row, and `below` inches for a legend."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    tall = rows * height + below
    figure = Figure(figsize=(WIDTH, tall))
    margins = {"left": left, "right": 0.98, "top": 1 - 0.3 / tall, "bottom": below / tall}
    grid = figure.add_gridspec(rows, columns, wspace=0.25, hspace=0.55, **margins)
    return figure, [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]


def legend_below(figure: Figure, styles: Sequence[Style]) -> None:
    """Put one legend under all panels."""
    handles = [Line2D([], [], **style) for style in styles]
    figure.legend(
        handles=handles, loc="lower center", ncols=len(handles) if len(handles) <= 6 else 4
    )


@picture("svg")
def cv_by_year(rows: Sequence[PrecisionRow]) -> tuple[Figure, str]:
    """Draw each variable's CV in each year, with its target, its forecast and the baseline."""
    variables = list(dict.fromkeys(row.variable for row in rows if row.year))
    figure, axes = panels(len(variables))
    used = {}
    for variable, panel in zip(variables, axes, strict=True):
        own = [row for row in rows if row.variable == variable]
        dated = [row for row in own if row.year]
        series = [
            (style, [r for r in dated if r.role == role], "cv") for role, style in ROLES.items()
        ]
        for style, chosen, key in [
            *series,
            (BASELINE, [r for r in dated if r.baseline_cv], "baseline_cv"),
        ]:
            if chosen:
                panel.plot(
                    [r.year or 0 for r in chosen],
                    [100 * getattr(r, key) for r in chosen],
                    markersize=5,
                    **style,
                )
                used[style["label"]] = style
        years = {row.year: row.role for row in own if row.year}
        first, last = min(years) - 0.5, max(years) + 0.5
        for row in own:
            if row.role == "forecast" and row.cv is not None:
                start = max([min(years), *(y for y in years if years[y] == "design")]) + 0.5
                last = max(last, start + 1)
                panel.plot([start, last], [100 * row.cv] * 2, **FORECAST)
                used["forecast"] = FORECAST
                if row.cv_low is not None and row.cv_high is not None:
                    band: Style = RANGE | {"linewidth": 0}
                    panel.fill_between([start, last], 100 * row.cv_low, 100 * row.cv_high, **band)
                    used["range"] = RANGE
        if target := own[0].target:
            panel.plot([first, last], [100 * target] * 2, **TARGET)
            used["target"] = TARGET
        panel.set(title=label(variable), xlabel="Year", ylabel="CV (%)", xlim=(first, last))
        panel.set_ylim(0, 1.08 * panel.get_ylim()[1])
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        panel.yaxis.set_major_locator(MaxNLocator(4))
        panel.ticklabel_format(useOffset=False)
    legend_below(figure, list(used.values()))
    return (
        figure,
        "The CV of each variable by year, beside its target. The next table has the values.",
    )


@picture("svg")
def cv_against_target(judged: Sequence[Verdict]) -> tuple[Figure, str]:
    """Draw a bar for each promised CV, with a mark at its target."""
    several = len({verdict.domain for verdict in judged}) > 1
    names = [label(f"{v.domain}: {v.variable}" if several else v.variable) for v in judged]
    height = 0.24 * len(judged) + 0.9
    figure = Figure(figsize=(WIDTH, height))
    panel = figure.add_axes((0.24, 0.7 / height, 0.74, 1 - 0.8 / height))
    places = np.arange(len(judged))
    colours = [RED if verdict.failed else BLUE for verdict in judged]
    panel.barh(places, [100 * (verdict.promised or 0) for verdict in judged], 0.65, color=colours)
    mark: Style = {
        "color": BLACK,
        "marker": "|",
        "linestyle": "",
        "markersize": 13,
        "markeredgewidth": 2,
    }
    panel.plot([100 * (verdict.target or np.nan) for verdict in judged], places, **mark)
    ranged = [(k, v) for k, v in enumerate(judged) if v.promised_low and v.promised_high]
    for place, verdict in ranged:
        ends = [100 * (end or 0) for end in (verdict.promised_low, verdict.promised_high)]
        panel.plot(ends, [place] * 2, color=ORANGE, linewidth=2)
    panel.set_yticks(places, names)
    key = "; the black mark is the target" * any(verdict.target for verdict in judged)
    key += "; the line is the 80% range" * bool(ranged)
    panel.set(xlabel=f"CV (%){key}", ylim=(len(judged) - 0.5, -0.5))
    panel.grid(False, axis="y")
    return figure, "The CV of each total beside its target. The table of targets has the values."


@picture("svg")
def search_charts(
    curve: Sequence[Sequence[float]],
    chosen: tuple[int, float],
    trace: Sequence[Sequence[float]],
    trace_axes: tuple[str, str],
) -> tuple[Figure, str]:
    """Draw the sample against the number of strata, and the search's progress, or one of them."""
    figure, axes = panels(bool(curve) + bool(trace), 2.6, 0.5)
    words = []
    if curve:
        panel = axes[0]
        panel.plot(*zip(*curve, strict=True), "o-", color=BLUE, label="short searches")
        panel.plot(*chosen, "*", color=RED, markersize=13, label="this design")
        panel.set(
            title="Sample against number of strata", xlabel="Strata", ylabel="Units, real-valued"
        )
        panel.set_ylim(0)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        panel.legend()
        words.append(
            "; ".join(f"{count:.0f} strata need {n:,.0f} units" for count, n in curve) + "."
        )
    if trace:
        panel = axes[-1]
        panel.step(*zip(*trace, strict=True), where="post", color=BLUE)
        panel.set(title="Progress of the search", xlabel=trace_axes[0], ylabel=trace_axes[1])
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        panel.xaxis.set_major_formatter(EngFormatter())
        panel.ticklabel_format(axis="y", useOffset=False)
        words.append(f"The search's objective fell from {trace[0][1]:.4g} to {trace[-1][1]:.4g}.")
    return figure, " ".join(words)


@picture("svg")
def cost_by_points(rows: Sequence[PointsRow], points: float, cost: float) -> tuple[Figure, str]:
    """Draw the cost and the sample against the points in a unit, and mark this design's cost."""
    figure, (left, right) = panels(2, 2.6, 0.5)
    counts = [row.points for row in rows]
    left.plot(
        counts,
        [row.cost for row in rows],
        "o-",
        color=BLUE,
        markersize=3,
        label="the same in all strata",
    )
    left.plot(points, cost, "*", color=RED, markersize=13, label="this design, on average")
    left.set(title="Cost against points per unit", ylabel="Cost")
    left.legend()
    right.plot(counts, [row.n for row in rows], "o-", color=BLUE, markersize=3)
    right.set(title="Sample against points per unit", ylabel="Units, real-valued")
    for panel in (left, right):
        panel.set(xlabel="Points in a unit", ylim=(0, None))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure, "; ".join(f"{row.points} points cost {row.cost:,.0f}" for row in rows) + "."
