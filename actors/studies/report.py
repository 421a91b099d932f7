"""`report.html`: one file that opens offline, with the verdict first and then the charts."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from importlib.util import find_spec
from pathlib import Path

import jinja2

from actors.config.load import Config
from actors.studies.charts import Chart
from actors.studies.scenario import Scenario
from actors.studies.summary import Summary
from actors.studies.thinning import Point

Curves = Mapping[str, list[Point]]


def render(
    config: Config, scenario: Scenario, summary: Summary, charts: Sequence[Chart], curves: Curves
) -> str:
    start = datetime.fromtimestamp(scenario.start_utc_s, config.topology.site.zone)
    figures = summary.figures()
    verdicts = {name: unit.scorer.verdict() for name, unit in summary.awards.items()}
    groups = summary.verdicts()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["figure"] = figure
    return environment.get_template("report.html.j2").render(
        site=config.name,
        start=start,
        duration=timedelta(seconds=summary.duration_s),
        scenario=scenario,
        figures=figures,
        verdicts=verdicts,
        awards=summary.awards,
        generators=list(summary.generators),
        passed=not figures["violations"]
        and all(v.passed for v in (*verdicts.values(), *groups.values())),
        groups=groups,
        areas=summary.areas,
        # Plotly knows no time zones, so the axis keeps the offset with which the run began.
        origin_ms=1000 * (start.timestamp() + (start.utcoffset() or timedelta()).total_seconds()),
        panels=[
            chart._asdict()
            | {"lines": [{"name": n, "points": curves[c]} for n, c in chart.lines.items()]}
            for chart in charts
        ],
        plotly=_plotly_js(),
    )


def figure(value: object) -> str:
    """A number as a reader wants it: no needless decimals, and a dash for none."""
    if isinstance(value, float | int):
        return f"{value:z,.{3 if abs(value) < 1 else 2}f}".rstrip("0").rstrip(".")
    return "-" if value is None else str(value)


def _plotly_js() -> str:
    """Read from the installed package, which takes longer to import than a report to make."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
