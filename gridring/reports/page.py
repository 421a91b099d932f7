"""A page that opens offline: one file, with its charts' library inside."""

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
        # Plotly knows no time zones, so the axis keeps the offset of the start.
        origin_ms=1000 * (start.timestamp() + (start.utcoffset() or timedelta()).total_seconds()),
        plotly=plotly_file().read_text("utf-8"),
        **values,
    )


def figure(value: object) -> str:
    """A number as a reader wants it: no needless decimals, and a dash for none."""
    if isinstance(value, float | int):
        return f"{value:z,.{3 if abs(value) < 1 else 2}f}".rstrip("0").rstrip(".")
    return "-" if value is None else str(value)
