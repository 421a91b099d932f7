"""Builds a parameter sweep's `sweep.csv`, `report.html` and, for back-tests, `months.csv`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from gridring.data.csv_text import csv_text
from gridring.data.history.export import as_text
from gridring.reports.headings import heading
from gridring.reports.page import page
from gridring.reports.run.months import Column
from gridring.reports.run.panels import bars

Figures = dict[str, float | None]


class SweepRun(NamedTuple):
    varied: Mapping[str, str]
    figures: Figures
    warnings: list[str]
    plant: str | None = None
    months: Mapping[str, Figures] = {}
    """The run's results for each month. Empty unless the run is a back-test."""
    currency: str = ""
    shortfalls: Sequence[str] = ()
    """A description of each check that the run failed."""
    is_scored: bool = True

    @property
    def settings(self) -> str:
        return ", ".join(f"{key.rpartition('.')[2]} = {it}" for key, it in self.varied.items())


def warnings_of(runs: Sequence[SweepRun]) -> list[str]:
    """Return the distinct warnings, each labelled with its run's settings unless common to all."""
    said = Counter(text for run in runs for text in {*run.warnings})
    texts = (
        text if said[text] == len(runs) else f"with {run.settings}: {text}"
        for run in runs
        for text in run.warnings
    )
    return list(dict.fromkeys(texts))


def shortfalls_of(runs: Sequence[SweepRun]) -> list[str]:
    return [f"With {it.settings}: {' '.join(it.shortfalls)}" for it in runs if it.shortfalls]


def unscored_note(runs: Sequence[SweepRun]) -> str:
    if unscored := sum(not it.is_scored for it in runs):
        return (
            f"{unscored:,} were not scored, and may fail their market's rules even with no alarm."
        )
    return ""


def names(runs: Sequence[SweepRun]) -> list[str]:
    return list({name: 0 for run in runs for name in run.figures})


def sweep_table(runs: Sequence[SweepRun]) -> str:
    columns, rows = names(runs), []
    for run in runs:
        settings = (it if _is_number(it) else as_text(it) for it in run.varied.values())
        rows.append([*settings, *map(run.figures.get, columns)])
    return csv_text(map(as_text, [*runs[0].varied, *columns]), rows)


def months_table(runs: Sequence[SweepRun]) -> str:
    return sweep_table(
        [
            run._replace(varied={**run.varied, "month": month}, figures=figures)
            for run in runs
            for month, figures in run.months.items()
        ]
    )


def sweep_page(
    site: str, runs: Sequence[SweepRun], shown: Sequence[str], foresight: str = ""
) -> str:
    """Render the sweep's HTML report. `foresight` describes what back-tests knew in advance."""
    along = next(iter(runs[0].varied))
    return page(
        "sweep.html.j2",
        datetime.now(UTC),
        site=site,
        along=heading(along),
        is_numeric=all(_is_number(run.varied[along]) for run in runs),
        plants=list(dict.fromkeys(run.plant for run in runs if run.plant)),
        broken=sum(bool(run.figures["violations"]) for run in runs),
        table=[
            # The suffix avoids a clash between a setting and a figure with the same heading.
            {f"{heading(key)} (varied)": value for key, value in run.varied.items()}
            | {heading(name): run.figures.get(name) for name in (*shown, "violations")}
            for run in runs
        ],
        short=shortfalls_of(runs),
        unscored=unscored_note(runs),
        warnings=warnings_of(runs),
        foresight=foresight,
        currency=runs[0].currency,
        panels=[
            *(
                {"section": "runs", "kind": "runs", "title": heading(name)}
                | {"lines": _lines(runs, along, name)}
                for name in shown
                if len({run.figures.get(name) for run in runs}) > 1
            ),
            *_monthly(runs),
        ],
    )


def _monthly(runs: Sequence[SweepRun]) -> Iterator[dict[str, Any]]:
    if len(runs[0].months) < 2:
        return

    def column(run: SweepRun, name: str) -> Column:
        return {month: it.get(name) or 0.0 for month, it in run.months.items()}

    gain = "profit" if "profit" in runs[0].figures else "saving"
    yield bars(f"{heading(gain)} by month", {run.settings: column(run, gain) for run in runs})
    best = max(runs, key=lambda run: run.figures[gain] or 0.0)
    products = [name for name in best.figures if name.startswith("products.")]
    yield bars(
        f"Revenue by month and product, with {best.settings}",
        {heading(name.partition(".")[2]): column(best, name) for name in products},
        "relative",
    )


def _lines(runs: Sequence[SweepRun], along: str, name: str) -> list[dict[str, Any]]:
    """Return lines of result `name` against setting `along`, one per combination of the others."""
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
