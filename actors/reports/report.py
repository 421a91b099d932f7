"""`report.html`: one file that opens offline, with the verdict first and then the charts."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from actors.config.load import Config
from actors.plant.scenario import Scenario
from actors.reports.charts import Chart
from actors.reports.page import page
from actors.reports.summary import BUSES, CONNECTION, COST, ISLAND, Summary, money_heading
from actors.reports.thinning import Point

Curves = Mapping[str, list[Point]]


def render(
    config: Config, scenario: Scenario, summary: Summary, charts: Sequence[Chart], curves: Curves
) -> str:
    start = datetime.fromtimestamp(scenario.start_utc_s, config.topology.site.zone)
    figures = summary.figures()
    verdicts = {name: unit.scorer.verdict() for name, unit in summary.awards.items()}
    groups = summary.verdicts()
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
        groups=groups,
        kinds=summary.groups,
        tables={
            "Plan": ("accounts", "Unit by unit, in the plan's currency"),
            CONNECTION: ("kinds", "Kind by kind"),
            COST: ("cost", "Account by account, in the plan's currency"),
            BUSES: ("buses", "Bus by bus"),
            ISLAND: ("outages", "Each outage"),
        }
        | {money_heading(it): (f"money-{it}", "From promise to profit") for it in summary.awards}
        | {group.heading: group.table for group in summary.groups},
        panels=[
            chart._asdict()
            | {"lines": [{"name": n, "points": curves[c]} for n, c in chart.lines.items()]}
            for chart in charts
        ],
    )
