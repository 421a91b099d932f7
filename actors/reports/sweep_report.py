"""The two outputs of a sweep: `sweep.csv` and `report.html`."""

import csv
import io
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from actors.history.export import as_text
from actors.reports.page import page, write_files

Figures = dict[str, float | None]


class Run(NamedTuple):
    varied: Mapping[str, str]
    figures: Figures
    warnings: list[str]
    plant: str | None = None


def names(runs: Sequence[Run]) -> list[str]:
    return list({name: 0 for run in runs for name in run.figures})


def write_table(runs: Sequence[Run], out: Path) -> None:
    write_files({"sweep.csv": sweep_table(runs)}, out)


def write_page(site: str, runs: Sequence[Run], shown: Sequence[str], out: Path) -> None:
    write_files({"report.html": sweep_page(site, runs, shown)}, out)


def sweep_table(runs: Sequence[Run]) -> str:
    columns = names(runs)
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(as_text, [*runs[0].varied, *columns]))
    for run in runs:
        settings = (it if _is_number(it) else as_text(it) for it in run.varied.values())
        writer.writerow([*settings, *map(run.figures.get, columns)])
    return text.getvalue()


def sweep_page(site: str, runs: Sequence[Run], shown: Sequence[str]) -> str:
    along = next(iter(runs[0].varied))
    return page(
        "sweep.html.j2",
        datetime.now(UTC),
        site=site,
        along=along,
        is_numeric=all(_is_number(run.varied[along]) for run in runs),
        plants=list(dict.fromkeys(run.plant for run in runs if run.plant)),
        broken=sum(bool(run.figures["violations"]) for run in runs),
        table=[
            {
                name.replace(".", ".\u200b"): run.varied.get(name) or run.figures.get(name)
                for name in (*run.varied, *shown, "violations")
            }
            for run in runs
        ],
        panels=[{"title": name, "lines": _lines(runs, along, name)} for name in shown],
    )


def _lines(runs: Sequence[Run], along: str, name: str) -> list[dict[str, Any]]:
    """One for each combination of the other settings."""
    lines: dict[str, dict[str, Any]] = {}
    for run in runs:
        others = (
            f"{key.rpartition('.')[2]} {it}" for key, it in run.varied.items() if key != along
        )
        line = lines.setdefault(label := ", ".join(others), {"name": label, "x": [], "y": []})
        line["x"].append(run.varied[along])
        line["y"].append(run.figures.get(name))
    return list(lines.values())


def _is_number(text: str) -> bool:
    return text.removeprefix("-").replace(".", "", 1).isdecimal()
