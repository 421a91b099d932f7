"""A page that opens offline: one file, with its charts' library inside."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from pathlib import Path

import jinja2

from actors.console.plotly import plotly_file
from actors.errors import InputError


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


def write_files(texts: Mapping[str, str], out: Path, inputs: Iterable[Path] = ()) -> None:
    """Write each text under its name, whole or not at all, and over none of the `inputs`."""
    refuse_to_overwrite((out / name for name in texts), inputs)
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (part := out / f"{name}.part").write_text(text, "utf-8")
            part.replace(out / name)
    except OSError as error:
        raise unwritable(out, error) from None


def refuse_to_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    sources = {it.resolve() for it in inputs}
    if taken := [it for it in outputs if it.resolve() in sources]:
        raise InputError(f"{taken[0]}: is an input, and would be overwritten. Name another --out.")


def unwritable(out: Path, error: OSError) -> InputError:
    return InputError(
        f"{out}: cannot write here: {error.strerror}. Name another folder with --out."
    )


def figure(value: object) -> str:
    """A number as a reader wants it: no needless decimals, and a dash for none."""
    if isinstance(value, float | int):
        return f"{value:z,.{3 if abs(value) < 1 else 2}f}".rstrip("0").rstrip(".")
    return "-" if value is None else str(value)
