"""Works out a site's power flows from one second of meter readings."""

from collections.abc import Iterable, Mapping
from typing import Any

from actors.console.settings import GRID, ConsoleSettings
from gridring.core.messages.history import HistoryRow
from gridring.hosts.live.client.health import meters_of

HistoryRows = Mapping[str, HistoryRow]
"""The history rows of one second, by unit or connection name. A missing row means unknown."""


def present_rows(health: dict[str, Any]) -> HistoryRows:
    history_rows = {
        name: HistoryRow(name, 0, import_kw=it["import_kw"])
        for name, it in ({GRID: health["grid"]} | health["sites"]).items()
    }
    for name, unit in health["units"].items():
        power_kw = unit["power_kw"] if unit["metered_kw"] is None else unit["metered_kw"]
        history_rows[name] = HistoryRow(name, 0, power_kw=power_kw, demand_kw=unit["demand_kw"])
    return history_rows


def flows(settings: ConsoleSettings, history_rows: HistoryRows) -> dict[str, Any]:
    """Return the site's power and fuel flows. A sum is None if any of its parts is unknown."""
    units = settings.units
    outputs_kw = {name: _value(history_rows, name, "power_kw") for name in units}
    fuels_kw = {
        name: (power_kw := outputs_kw[name]) and engine.fuel_kw(power_kw)
        for name, unit in units.items()
        if (engine := unit.engine)
    }
    electric = [name for name, unit in units.items() if not unit.bus]
    return {
        "connections": {
            name: _connection(settings, history_rows, name, electric)
            for name in settings.connections
        },
        "outputs_kw": outputs_kw,
        "kinds_kw": {
            kind: _total(outputs_kw[name] for name in electric if units[name].kind == kind)
            for kind in dict.fromkeys(units[name].kind for name in electric)
        },
        "fuels_kw": fuels_kw,
    }


def _total(values: Iterable[float | None]) -> float | None:
    parts = list(values)
    known = [it for it in parts if it is not None]
    return sum(known) if len(known) == len(parts) else None


def _connection(
    settings: ConsoleSettings, history_rows: HistoryRows, name: str, electric: list[str]
) -> dict[str, float | None]:
    """Return a grid connection's import and the load behind it, deriving one from the other.

    If neither is metered, the load counts as zero.
    """
    behind = [it for it in electric if name in (GRID, settings.units[it].site)]
    output_kw = _total(_value(history_rows, it, "power_kw") for it in behind)
    if settings.connections[name].is_metered:
        imports_kw = (_value(history_rows, it, "import_kw") for it in meters_of(name))
        import_kw = next((it for it in imports_kw if it is not None), None)
        return {"import_kw": import_kw, "load_kw": _total([import_kw, output_kw])}
    loads = (it for it in behind if settings.units[it].meters_a_load)
    load_kw = _total(_value(history_rows, it, "demand_kw") for it in loads)
    return {"import_kw": _total([load_kw, output_kw and -output_kw]), "load_kw": load_kw}


def _value(history_rows: HistoryRows, owner: str, quantity: str) -> float | None:
    value: float | None = getattr(history_rows.get(owner), quantity, None)
    return value
