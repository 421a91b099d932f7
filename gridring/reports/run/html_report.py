"""Renders a run's `report.html`, with the pass or fail results first and then the charts."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from gridring.core.daily_windows import DAY_S
from gridring.reports.page import page
from gridring.reports.run import months, panels
from gridring.reports.run.charts import Chart
from gridring.reports.run.hourly import Hours
from gridring.reports.run.panels import Curves, Panel
from gridring.reports.summary.site import (
    BILL,
    BUSES,
    CONNECTION,
    COST,
    ISLAND,
    Summary,
    money_heading,
)
from gridring.simulation.plant.scenario import Scenario
from gridring.site.topology.load import Config

_LONG_S = 3 * DAY_S
"""The run length above which line charts are too dense to read, so heat maps are added."""
_ZOOM = 4
"""An event's close-up chart covers at most 1 / `_ZOOM` of the run's duration."""
_SHORTEST_EVENT_S = 60
_OF_AN_EVENT = ("frequency_hz", "signal", "power_kw", "import_kw")


class ReportEvent(NamedTuple):
    at_s: int
    curves: Curves


def render(
    config: Config,
    scenario: Scenario,
    summary: Summary,
    charts: Sequence[Chart],
    curves: Curves,
    hours: Mapping[str, Hours] = {},
    event: ReportEvent | None = None,
    alarms: Sequence[str] = (),
) -> str:
    zone = config.topology.site.zone
    start = datetime.fromtimestamp(scenario.start_utc_s, zone)
    figures = summary.figures()
    verdicts = {name: unit.scorer.verdict() for name, unit in summary.awards.items()}
    groups = summary.verdicts()
    moving = [it for it in charts if panels.moves(it, curves)]
    shown = [panels.over_time(it, curves, "whole") for it in moving]
    if event:
        shown += _zoomed(moving, event, summary.duration_s)
    by_month: dict[str, months.Column] = {}
    if hours and summary.duration_s > _LONG_S:
        earned, energies = months.earnings(summary, zone), months.energies(hours)
        by_month = earned | months.scores(summary, hours) | energies
        columns = {"Earnings by month": earned, "Energy by month, kWh": energies}
        has_several = len(months.as_rows(by_month)) > 1
        shown += [panels.bars(title, it) for title, it in columns.items() if it and has_several]
        shown += [it for chart in moving for it in panels.heat_maps(chart, curves, hours)]
    return page(
        "report.html.j2",
        start,
        site=config.name,
        duration=timedelta(seconds=summary.duration_s),
        scenario=scenario,
        figures=figures,
        verdicts=verdicts,
        awards=summary.awards,
        passed=not figures["violations"]
        and all(v.passed for v in (*verdicts.values(), *groups.values())),
        is_scored=all(it.is_scored for it in verdicts.values()),
        alarms=alarms,
        groups=groups,
        kinds=summary.groups,
        tables={
            "Plan": ("accounts", "Unit by unit, in the plan's currency"),
            CONNECTION: ("kinds", "Kind by kind"),
            COST: ("cost", "Account by account, in the plan's currency"),
            BILL: ("bill", "Account by account, and the saving by cause"),
            BUSES: ("buses", "Bus by bus"),
            ISLAND: ("outages", "Each outage"),
        }
        | {money_heading(it): (f"money-{it}", "From promise to profit") for it in summary.awards}
        | {group.heading: group.table for group in summary.groups},
        owners=list(config.topology.units),
        panels=shown,
        flat=[panels.in_words(it, curves) for it in charts if it not in moving],
        months=months.as_rows(by_month),
        event_time=event and datetime.fromtimestamp(scenario.start_utc_s + event.at_s, zone),
    )


def _zoomed(charts: Sequence[Chart], event: ReportEvent, duration_s: int) -> Iterator[Panel]:
    if (length_s := duration_s // _ZOOM) < _SHORTEST_EVENT_S:
        return
    curves = {
        name: [it for it in points if it[0] >= event.at_s - length_s // 6][:length_s]
        for name, points in event.curves.items()
    }
    for chart in charts:
        tells = any(it.rpartition(".")[2] in _OF_AN_EVENT for it in chart.lines.values())
        if tells and panels.moves(chart, curves):
            yield panels.over_time(chart, curves, "event")
