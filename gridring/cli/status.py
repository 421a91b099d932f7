from typing import Any

import click
from rich.text import Text

from gridring.cli import options
from gridring.cli.output import number, out, print_json, table, tell
from gridring.core.errors import printable
from gridring.core.messages.unit import DevicePhase, SetpointOutcome
from gridring.hosts.live.client.health import survey
from gridring.site.discovery import running
from gridring.site.topology.load import load

_COLUMNS = {
    "power_kw": ("kW", 1),
    "setpoint_kw": ("set kW", 1),
    "demand_kw": ("load kW", 1),
    "reactive_kvar": ("kvar", 1),
    "voltage_v": ("V", 1),
    "frequency_hz": ("Hz", 3),
    "soc_pct": ("SoC %", 2),
    "cars": ("cars", 0),
}
_CHARGER_HEADINGS = (
    "charger",
    "area",
    "OCPP",
    "car",
    "kW",
    "cap kW",
    "set kW",
    "phases",
    "SoC %",
    "",
)


@click.command("status")
@click.argument("topology")
@options.demo
@options.overrides
@options.as_json
def command(topology: str, demo: bool, overrides: tuple[str, ...], as_json: bool) -> None:
    """Show the state of every actor, unit and charger.

    The exit status is 1 if any actor is down.
    """
    health = survey(running(load(topology, overrides), demo=demo, tell=tell))
    if as_json:
        print_json(health)
    else:
        _show(health)
    if not all(actor["up"] for actor in health["actors"]):
        raise SystemExit(1)


def _charger(unit: str, it: dict[str, Any]) -> tuple[str, ...]:
    remarks = [f"withdrawn: it {it['withdrawn']}"] if it["withdrawn"] else []
    remarks += [f"not held: it {it['unheld']}"] if it["unheld"] else []
    remarks += [it["backend"]] if it["backend"] else []
    socs = number(it["soc_pct"], 0) + (
        "" if it["target_pct"] is None else f" of {it['target_pct']:g}"
    )
    return (
        *(it["name"], unit, it["protocol"] or "-", it["car"] or "-"),
        *(number(it[key], 1) for key in ("power_kw", "cap_kw", "setpoint_kw")),
        *(number(it["phases"], 0), socs, printable("; ".join(remarks))),
    )


def _show(health: dict[str, Any]) -> None:
    actors = (
        (
            actor["name"],
            actor["node"],
            Text("up", "green") if actor["up"] else Text("down", "bold red"),
            str(actor["pid"] or "-"),
            str(actor["restarts"]),
        )
        for actor in health["actors"]
    )
    columns = {
        key: column
        for key, column in _COLUMNS.items()
        if key == "power_kw" or any(unit.get(key) is not None for unit in health["units"].values())
    }
    units = (
        (
            name,
            *(number(unit.get(key), decimals) for key, (_, decimals) in columns.items()),
            f"{unit['authority']}: {unit['reason']}" if unit["authority"] else "-",
        )
        for name, unit in health["units"].items()
    )
    out.print(table(("actor", "node", "state", "pid", "restarts"), actors))
    out.print()
    out.print(table(("unit", *(title for title, _ in columns.values()), "ruled by"), units))
    chargers = [
        _charger(name, it)
        for name, unit in health["units"].items()
        for it in unit.get("chargers", ())
    ]
    if chargers:
        out.print()
        out.print(table(_CHARGER_HEADINGS, chargers))
    fleet = [
        f"{name}: {state['units']} units in its plan"
        + ("" if (price := state.get("price_per_kwh")) is None else f", at {price:g} a kWh")
        + (f", and {state['successor']} comes next" if state["successor"] else "")
        for name, state in health["dispatch"].items()
    ]
    fleet += [
        f"{name}: its device is {unit['phase']}"
        for name, unit in health["units"].items()
        if unit["phase"] not in (None, DevicePhase.RUNNING)
    ]
    fleet += [
        f"{name}: a grid operator caps its {way} at {round(size_kw, 1):g} kW"
        for name, unit in health["units"].items()
        for way, size_kw in unit["caps_kw"].items()
    ]
    fleet += [
        f"{name}: {it['protocol']}, with {', '.join(it['peers']) or 'nobody'}. "
        f"Its last command: {it['result']}"
        for name, it in health["links"].items()
    ]
    fleet += [
        f"{name}: it {it['doing'].removeprefix('it ')}" for name, it in health["autopilots"].items()
    ]
    if (import_kw := health["grid"]["import_kw"]) is not None:
        fleet.append(f"Import from the grid: {number(import_kw, 1)} kW")
    if "buy_per_kwh" in (grid := health["grid"]):
        fleet.append(f"A kWh costs {grid['buy_per_kwh']:g}, and sells for {grid['sell_per_kwh']:g}")
    if "reactive_mode" in grid:
        fleet.append(
            f"Reactive power into the grid: {number(grid['reactive_kvar'], 1)} kvar, in the mode "
            f"{grid['reactive_mode']}, with a target of {number(grid['target_kvar'], 1)}"
        )
    if "peak_kw" in grid:
        held = "" if grid["held_kw"] is None else f", and it is held to {grid['held_kw']:,.1f} kW"
        fleet.append(f"The billing period's peak so far is {grid['peak_kw']:,.1f} kW{held}")
    if any(unit["outcome"] == SetpointOutcome.SHADOW for unit in health["units"].values()):
        fleet.append("Shadow mode: setpoints are worked out, and not written")
    if health["console_url"]:
        fleet.append(f"Console: {health['console_url']}")
    if fleet:
        click.echo("\n" + "\n".join(fleet))
    troubles = [f"{node['name']}: {node['trouble']}" for node in health["nodes"] if node["trouble"]]
    troubles += [
        f"{actor['name']}: {alarm} ({severity})"
        for wanted in ("critical", "warning")
        for actor in health["actors"]
        for alarm, severity in zip(actor["alarms"], actor["severities"], strict=True)
        if severity == wanted
    ]
    troubles += [
        f"{node['name']}: holds a stop for {head}, which has not taken it yet"
        for node in health["nodes"]
        for head in node["kept_stops"]
    ]
    if troubles:
        click.echo("\n" + "\n".join(troubles))
