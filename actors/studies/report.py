"""`report.html`: one file that opens offline, with the verdict first and then the charts."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from actors.config.load import Config
from actors.studies.scenario import Scenario
from actors.studies.summary import Summary
from actors.studies.thinning import Point

Curves = Mapping[str, list[Point]]


def render(config: Config, scenario: Scenario, summary: Summary, curves: Curves) -> str:
    start = datetime.fromtimestamp(scenario.start_utc_s, config.topology.site.zone)
    figures = summary.figures()
    verdicts = {name: unit.scorer.verdict() for name, unit in summary.units.items()}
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
        passed=not figures["violations"] and all(v.passed for v in verdicts.values()),
        # Plotly knows no time zones, so the axis keeps the offset with which the run began.
        origin_ms=1000 * (start.timestamp() + (start.utcoffset() or timedelta()).total_seconds()),
        panels=_panels(config, summary, curves),
        plotly=_plotly_js(),
    )


def figure(value: object) -> str:
    """A number as a reader wants it: no needless decimals, and a dash for none."""
    if isinstance(value, float | int):
        return f"{value:,.2f}".rstrip("0").rstrip(".")
    return "-" if value is None else str(value)


def _panels(config: Config, summary: Summary, curves: Curves) -> list[dict[str, Any]]:
    units = config.topology.units

    def panel(title: str, lines: Mapping[str, str], marks: set[float]) -> dict[str, Any]:
        drawn = [{"name": name, "points": curves[key]} for name, key in lines.items()]
        return {"title": title, "lines": drawn, "marks": sorted(marks)}

    scores = {
        f"{name}: {curve}": f"{name}.{curve}"
        for name, unit in summary.units.items()
        for curve in unit.scorer.curves
    }
    limits = {limit for unit in units.values() for limit in (unit.soc_min_pct, unit.soc_max_pct)}
    return [
        panel("Frequency, Hz", {"grid": "frequency_hz"}, {config.topology.site.nominal_hz}),
        panel("Power into the grid, kW", {name: f"{name}.power_kw" for name in units}, {0}),
        panel("State of charge and its limits, %", {n: f"{n}.soc_pct" for n in units}, limits),
        panel("Score of each second", scores, set()),
    ]


def _plotly_js() -> str:
    """Read from the installed package, which takes longer to import than a report to make."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
