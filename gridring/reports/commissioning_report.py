"""Writes the results of a commissioning test: `report.html`, `commission.json` and `plant.toml`."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from actors.commissioner.findings import Findings
from actors.commissioner.recording import Recording
from gridring.reports.output_folder import json_text, write_files
from gridring.reports.page import page

LABELS = {
    "sign": "Sign",
    "dead_time_s": "Dead time, s",
    "rise_time_s": "Rise time, 10 to 90 %, s",
    "gain": "Gain",
    "gain_error": "Its standard error",
    "reactive_sign": "Sign of reactive power",
    "reactive_gain": "Gain of reactive power",
    "idle_loss_kw": "Loss at rest, kW",
    "load_loss_kw": "More loss at the test's power, kW",
    "meter_refresh_s": "Meter's refresh, s",
    "meter_noise_kw": "Meter's noise, kW",
    "watchdog_s": "Watchdog with the link closed, s",
    "watchdog_while_read_s": "Watchdog while it is read, s",
}


def plant_table(unit: str, keys: dict[str, float]) -> str:
    lines = [f"{key} = {value:g}\n" for key, value in keys.items()]
    name = unit if unit.isascii() else json.dumps(unit, ensure_ascii=False)
    return f"[units.{name}.plant]\n{''.join(lines)}" if lines else ""


def write(site: str, unit: str, record: Recording, found: Findings, out: Path) -> None:
    figures, table = found.figures, plant_table(unit, found.figures["plant"])
    began_s = record.samples[0][0] if record.samples else 0.0

    def line(name: str, points: Any, shape: str = "hv") -> dict[str, Any]:
        times_s = [round(at_s - began_s, 3) for at_s, _ in points]
        return {"name": name, "x": times_s, "y": [round(kw, 3) for _, kw in points], "shape": shape}

    ending = (
        [(record.samples[-1][0], record.setpoints[-1][1])]
        if record.samples and record.setpoints
        else []
    )
    lines = [
        line("meter", record.samples),
        line("setpoint", [*record.setpoints, *ending]),
        line("fitted", found.fitted, "dots"),
    ]
    silences = [
        {"name": f"no writes, {mode}", "from": it.last_write_at_s - began_s, "for": it.waited_s}
        for mode, it in record.watchdog_tests.items()
    ]
    html = page(
        "commissioning.html.j2",
        datetime.now(UTC),
        site=site,
        unit=unit,
        figures=figures,
        labels={key: label for key, label in LABELS.items() if key in figures},
        table=table,
        panels=[{"lines": lines, "silences": silences}] if record.samples else [],
    )
    summary = json_text(figures)
    write_files({"report.html": html, "commission.json": summary, "plant.toml": table}, out)
