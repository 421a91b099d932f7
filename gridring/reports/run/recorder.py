"""Records a run, and writes its `trace.csv`, `summary.json` and `report.html`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO, TypeVar

import numpy as np

from gridring.core.arrays import Floats, listed
from gridring.core.errors import block
from gridring.data.trace import READY, Row, TraceWriter
from gridring.data.trace_block import TraceBlock, minute_means
from gridring.hosts.virtual.fleet import LogLine
from gridring.reports.output_folder import REPORT, OutputFolder, json_text, one_run
from gridring.reports.page import figure
from gridring.reports.run import html_report
from gridring.reports.run.charts import charts
from gridring.reports.run.downsampling import DownsampledCurves
from gridring.reports.run.event_excerpt import EventExcerpt
from gridring.reports.run.hourly import HourlySummary
from gridring.reports.summary.site import Summary
from gridring.reports.summary.unit import Departures
from gridring.simulation.plant.scenario import Scenario
from gridring.site.topology.load import Config

Cell = TypeVar("Cell")

FORMAT = 1
_BLOCK_S = 900
"""How many rows may wait before they are summed up and written, which is quicker in blocks."""
_EVENT, _EVENT_HZ = 0.1, 0.05
"""The smallest steps that get a close-up chart: in power (fraction of rating) and in frequency."""


class Recorder:
    """Builds a run's trace, summary and report in blocks, without keeping every row in memory."""

    def __init__(
        self, config: Config, scenario: Scenario, columns: Sequence[str], departures: Departures
    ) -> None:
        summary = self._summary = Summary(config.topology, scenario, columns, departures)
        self._waiting: list[Row] = []
        self._first_waiting_s, self._block_s = 0, _BLOCK_S
        self.alarms: Sequence[LogLine] | None = None
        """A simulation's first alarms. None for a live site, whose alarms are in its history."""
        self._config = config
        self._scenario = scenario
        self._columns = columns
        self._ready_from = sum(not it.endswith(READY) for it in columns)
        self._trace: TraceWriter | None = None
        self._charts = charts(config.topology, summary, columns)
        self._curves = [curve for chart in self._charts for curve in chart.lines.values()]
        self._curves_at = [summary.curves.index(curve) for curve in self._curves]
        self._traced_at = [summary.curves.index(curve) for curve in summary.traced]
        self._thinned = DownsampledCurves(len(self._curves))
        self._hourly = HourlySummary(
            len(self._curves), scenario.start_utc_s, config.topology.site.zone
        )
        sizes = {f"{n}.power_kw": _EVENT * it.power_kw for n, it in config.topology.units.items()}
        sizes["frequency_hz"] = _EVENT_HZ
        self._excerpt = EventExcerpt(
            len(self._curves), {at: sizes[it] for at, it in enumerate(self._curves) if it in sizes}
        )

    @property
    def plant(self) -> str | None:
        return self._scenario.plant

    @property
    def summary(self) -> Summary:
        """The summary of every row added so far."""
        self.flush()
        return self._summary

    def add(self, elapsed_s: int, row: Row) -> None:
        if elapsed_s != self._first_waiting_s + len(self._waiting):
            self.flush()
            self._first_waiting_s = elapsed_s
        self._waiting.append(row)
        if len(self._waiting) >= self._block_s:
            self.flush()

    def flush(self) -> None:
        """Sum up and write the rows that are waiting."""
        if rows := self._waiting:
            first_s, self._waiting = self._first_waiting_s, []
            self._first_waiting_s += len(rows)
            self.add_block(TraceBlock.of(first_s, rows))

    def add_block(self, block: TraceBlock) -> None:
        curves = self._summary.add(block)
        if self._trace:
            self._write(self._trace, block, curves[self._traced_at])
            charted = curves[self._curves_at]
            self._thinned.add(charted)
            self._hourly.add(charted)
            self._excerpt.add(charted)

    def _write(self, trace: TraceWriter, block: TraceBlock, traced: Floats) -> None:
        if not block.rows:
            columns = np.array(self._laid_out(list(block.columns), list(traced)))
            minutes_s, means = minute_means(block.first_s, columns)
            trace.write(minutes_s, map(listed, means.T))
        elif len(traced):
            cells = zip(*map(listed, traced), strict=True)
            trace.write(block.seconds, map(self._laid_out, block.rows, cells))
        else:
            trace.write(block.seconds, block.rows)

    def add_unscored(self, elapsed_s: int, row: Row) -> None:
        """Write a row to the trace file but not to the summary, for use during shutdown."""
        if self._trace:
            blanks: Row = [None] * len(self.summary.traced)
            self._trace.write([elapsed_s], [self._laid_out(row, blanks)])

    def _laid_out(self, row: Sequence[Cell], traced: Sequence[Cell]) -> list[Cell]:
        return [*row[: self._ready_from], *traced, *row[self._ready_from :]]

    def figures(self) -> dict[str, Any]:
        zone = self._config.topology.site.zone
        return {
            "format": FORMAT,
            "site": self._config.name,
            "input": self._scenario.source,
            "realism": self._scenario.realism,
            **({"plant": changed} if (changed := self._scenario.changed_figures) else {}),
            **({"fast_step_s": step_s} if (step_s := self._scenario.fast_step_s) else {}),
            "start": datetime.fromtimestamp(self._scenario.start_utc_s, zone).isoformat(),
            "warnings": self._scenario.warnings,
            **self.summary.figures(),
            **({} if self.alarms is None else {"first_alarms": self._first_alarms()}),
        }

    def _first_alarms(self) -> list[dict[str, Any]]:
        return [
            {"elapsed_s": round(it.elapsed_s, 1), "actor": it.actor, "text": it.text}
            for it in self.alarms or ()
        ]

    def _shown_alarms(self) -> list[str]:
        return [_alarm_text(it) for it in (self.alarms or ())[:10]]

    def trace_into(self, file: TextIO) -> None:
        """Start writing rows to `file`, and start collecting them for the report's charts."""
        zone = self._config.topology.site.zone
        columns = self._laid_out(self._columns, self.summary.traced)
        self._trace = TraceWriter(file, columns, self._scenario.start_utc_s, zone)

    def texts(self) -> dict[str, str]:
        self.flush()
        curves = dict(zip(self._curves, self._thinned.curves(), strict=True))
        hours = dict(zip(self._curves, self._hourly.curves(), strict=True))
        event = None
        if (at_s := self._excerpt.at_s) is not None:
            event = html_report.ReportEvent(
                at_s, {it: self._excerpt.curve(at) for at, it in enumerate(self._curves)}
            )
        page = html_report.render(
            self._config,
            self._scenario,
            self.summary,
            self._charts,
            curves,
            hours,
            event,
            self._shown_alarms(),
        )
        return {"summary.json": json_text(self.figures()), "report.html": page}

    @property
    def is_scored(self) -> bool:
        """Whether every service that the site sells was judged by its market's rules."""
        return all(it.scorer.verdict().is_scored for it in self.summary.awards.values())

    def shortfalls(self) -> list[str]:
        awards = {name: it.scorer.verdict() for name, it in self.summary.awards.items()}
        texts = [f"{name}: {it.text}" for name, it in awards.items() if not it.passed]
        if self.alarms and not self.is_scored:  # Alarms are then the only sign of a shortfall.
            texts.append(f"It raised alarms. The first was {_alarm_text(self.alarms[0])}.")
        return texts + [it.text for it in self.summary.verdicts().values() if not it.passed]

    def verdict(self) -> str:
        """Return the run's results, safety violations and first alarms as text for the terminal."""
        figures, blocks = self.figures(), []
        for name, award in self.summary.awards.items():
            verdict = award.scorer.verdict()
            lines = {label: figure(value) for label, value in verdict.figures.items()}
            blocks.append(block(f"{name}: {verdict.text}", lines | award.totals()))
        for verdict in self.summary.verdicts().values():
            lines = {label: figure(value) for label, value in verdict.figures.items()}
            blocks.append(block(verdict.text, lines))
        blocks.append(f"Safety violations in {figures['duration_s']:,} s: {figures['violations']}")
        for broken in figures["first_violations"][:10]:
            blocks.append("  at {elapsed_s} s, {unit} {what} ({rule})".format(**broken))
        if alarms := self._shown_alarms():
            blocks += ["The first alarms:", *(f"  {it}" for it in alarms)]
        if self.plant and figures["input"]:
            blocks.append(f"It ran on {figures['input']}.")
        if self.plant:
            blocks.append(f"These figures are of {self.plant}.")
        return "\n".join(blocks)

    @contextmanager
    def writing(self, out: Path, *, live: bool) -> Iterator[OutputFolder]:
        """Write the trace to `out` during the `with` block, and the summary and report after it.

        If `live`, the trace can be read as it grows. Otherwise old files stay until the run ends.
        """
        with one_run(out, (Path(it.file) for it in self._config.inputs.values())) as folder:
            trace = folder.file("trace.csv") if live else folder.part("trace.csv")
            for name in ("summary.json", REPORT) if live else ():
                folder.file(name).unlink(missing_ok=True)
            with trace.open("w", encoding="utf-8", newline="", buffering=1 if live else -1) as file:
                self.trace_into(file)
                self._block_s = 1 if live else _BLOCK_S
                yield folder
                self.flush()
            folder.write(self.texts())


def _alarm_text(alarm: LogLine) -> str:
    return f"at {round(alarm.elapsed_s, 1):.10g} s, {alarm.actor}: {alarm.text}"
