"""Renders a report as one HTML file with Plotly embedded, so that it opens offline."""

from datetime import datetime, timedelta

import jinja2

from actors.console.plotly_script import plotly_file


def page(template: str, start: datetime, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["figure"] = figure
    environment.globals["owners"] = ()
    return environment.get_template(template).render(
        start=start,
        # Plotly has no time zones, so the whole axis uses the UTC offset at the start.
        origin_ms=1000 * (start.timestamp() + (start.utcoffset() or timedelta()).total_seconds()),
        plotly=plotly_file().read_text("utf-8"),
        **values,
    )


def figure(value: object) -> str:
    if isinstance(value, float | int):
        return f"{value:z,.{3 if abs(value) < 1 else 2}f}".rstrip("0").rstrip(".")
    return "-" if value is None else str(value)
