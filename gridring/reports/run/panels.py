"""Builds the chart data of a run's report, in the form that `page.html.j2` expects."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gridring.reports.page import figure
from gridring.reports.run.charts import SCORES, Chart
from gridring.reports.run.downsampling import Point
from gridring.reports.run.hourly import Hours, heat_map
from gridring.reports.run.months import Column

Curves = Mapping[str, list[Point]]
Panel = dict[str, Any]

_ROUNDING = 1e-3
"""The rounding step of recorded values. A curve that varies by no more than this counts as flat."""


def over_time(chart: Chart, curves: Curves, section: str) -> Panel:
    owners = [curve.partition(".")[0] for curve in chart.lines.values()]
    lines = [
        # A unit's only line takes the unit's colour. Several lines are coloured by name.
        {"name": name, "points": curves[curve], "of": owner if owners.count(owner) == 1 else name}
        for (name, curve), owner in zip(chart.lines.items(), owners, strict=True)
    ]
    return {"section": section, "title": chart.title, "marks": chart.marks, "lines": lines}


def is_flat(points: Sequence[Point]) -> bool:
    values = [value for _, value in points if value is not None]
    return not values or max(values) - min(values) <= _ROUNDING


def moves(chart: Chart, curves: Curves) -> bool:
    return not all(is_flat(curves[curve]) for curve in chart.lines.values())


def in_words(chart: Chart, curves: Curves) -> str:
    """Describe a chart whose curves are all flat, in one line of text."""
    values = {
        name: figure(next((value for _, value in curves[curve] if value is not None), None))
        for name, curve in chart.lines.items()
    }
    if len(set(values.values())) == 1:
        return f"{chart.title}: {next(iter(values.values()))}"
    return f"{chart.title}: {', '.join(f'{name} {it}' for name, it in values.items())}"


def heat_maps(chart: Chart, curves: Curves, hours: Mapping[str, Hours]) -> Iterator[Panel]:
    """Yield a heat map of the hourly means of each chart curve that is not constant.

    Only a decisive score gets one. It shows minimums where a few bad seconds forfeit an hour's pay.
    """
    is_score = chart.title.startswith(SCORES)
    for name, curve in chart.lines.items():
        if not is_flat(curves[curve]) and (curve in chart.decisive or not is_score):
            is_worst = chart.decisive.get(curve)
            own = ((wall, it.lowest if is_worst else it.mean) for wall, it in hours[curve].items())
            title = (
                f"{'Lowest' if is_worst else 'Mean'} score of each hour"
                if is_score
                else chart.title
            )
            middle = chart.marks[0] if len(chart.marks) == 1 else None
            yield map_panel(f"{title}: {name}", heat_map(own), middle, is_score=is_score)


def map_panel(title: str, cells: Panel, middle: float | None, *, is_score: bool = False) -> Panel:
    """Return a heat map's chart data. `middle` is the centre of a diverging colour scale."""
    look = {"kind": "map", "middle": middle, "is_score": is_score}
    return {"section": "maps", "title": title} | look | cells


def bars(title: str, columns: Mapping[str, Column], mode: str = "group") -> Panel:
    """Return the data of a monthly bar chart. `mode` is Plotly's barmode ("relative" stacks)."""
    lines = [{"name": name, "x": [*it], "y": [*it.values()]} for name, it in columns.items()]
    return {"section": "months", "kind": "bars", "title": title, "mode": mode, "lines": lines}
