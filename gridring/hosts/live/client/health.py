"""Collects the status of a running site's nodes, actors and units."""

import math
from typing import Any

import msgspec
from msgspec import structs

from gridring.core.awards import Period
from gridring.core.bid_curve import as_shown
from gridring.core.caps import UNCAPPED_KW, Cap
from gridring.core.messages.autopilot import AutopilotState
from gridring.core.messages.fleet import DispatchState
from gridring.core.messages.links import LinkState
from gridring.core.messages.orders import Answer
from gridring.core.messages.status import ActorStatus, NodeStatus, StatusQuery
from gridring.core.messages.unit import ControlState, PcsState, Reading
from gridring.core.version import VERSION
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.hosts.live.query import ask

_PHASES = {"voltages_v": "voltage{}_v", "currents_a": "current{}_a"}


def survey(
    directory: SiteDirectory, wait_s: float = 1.5, *, with_outlook: bool = False
) -> dict[str, Any]:
    """Query every node, and return the site's status as a dict. Stale values are None."""
    answers = ask(directory, dict.fromkeys(directory.nodes, StatusQuery()), wait_s)
    nodes = []
    heard: dict[str, ActorStatus] = {}
    for node, address in directory.nodes.items():
        answer, trouble, status = answers.get(node), None, NodeStatus("", node, 0.0, ())
        if isinstance(answer, Answer):
            trouble = f"{answer.refusal}. Run one version of Gridring on all nodes"
        elif not isinstance(answer, NodeStatus):
            cure = ", or check the keys" if directory.keys else " or demo"
            trouble = f"nothing answers at {address}. Start it with gridring run{cure}"
        elif (answer.site, answer.node) != (directory.site, node):
            trouble = f"{address} is node {answer.node} of another site, {answer.site}"
        elif answer.is_demo and not directory.is_demo:
            trouble = f"a demo, not the real site, answers at {address}. End that demo"
        else:
            oldest_s, status = answer.taken_at_s - directory.timeout_s, answer
            for actor in answer.actors:
                stale = actor.state is None or actor.state.taken_at_s < oldest_s
                heard[actor.name] = structs.replace(actor, state=None) if stale else actor
        nodes.append(
            {"name": node, "address": address, "up": not trouble}
            | {"trouble": trouble or _difference(directory, status)}
            | {key: getattr(status, key) for key in ("kept_stops", "fingerprint", "version")}
        )
    actors = {
        name: heard.get(name) or ActorStatus(name, it.kind, it.node)
        for name, it in directory.actors.items()
    }
    return {
        "site": directory.site,
        **directory.label,
        "nodes": nodes,
        "actors": [
            {key: value for key, value in structs.asdict(actor).items() if key != "state"}
            for actor in actors.values()
        ],
        "units": {name: _unit(name, head, actors) for name, head in directory.heads.items()},
        "grid": _connection("grid", actors) | _supply(actors),
        "sites": {name: _connection(name, actors) for name in directory.sites},
        "dispatch": {
            name: {"units": state.units, "demand_kw": state.demand_kw, "successor": state.successor}
            | ({} if state.price is None else {"price_per_kwh": as_shown(state.price)})
            for name, actor in actors.items()
            if isinstance(state := actor.state, DispatchState)
        },
        "links": {
            name: {"protocol": state.protocol, "peers": state.peers, "result": state.result}
            for name, actor in actors.items()
            if isinstance(state := actor.state, LinkState)
        },
        "autopilots": {
            name: {
                "is_active": state.is_active,
                "doing": state.doing,
                "planned_utc_s": state.planned_utc_s,
            }
            | ({"outlook": state.outlook} if with_outlook else {})
            for name, actor in actors.items()
            if isinstance(state := actor.state, AutopilotState)
        },
        "console_url": directory.console_url,
    }


def _difference(directory: SiteDirectory, status: NodeStatus) -> str | None:
    # Check the version first, as each version computes a different fingerprint of the same files.
    if status.version != VERSION:
        return f"runs Gridring {status.version}, but this command is {VERSION}. Finish the upgrade"
    if status.fingerprint != directory.fingerprint:
        return (
            f"runs a different topology ({status.fingerprint}, where this one is "
            f"{directory.fingerprint}). Copy the same files to every node, and run gridring reload"
        )
    return None


def _reading(actors: dict[str, ActorStatus], owner: str) -> Reading:
    meter = actors.get(f"{owner}.meter")
    return meter.state if meter and isinstance(meter.state, Reading) else Reading(0.0)


def meters_of(connection: str) -> tuple[str, str]:
    return connection, f"{connection}-standby"


def _connection(name: str, actors: dict[str, ActorStatus]) -> dict[str, Any]:
    imports_kw = (_reading(actors, it).import_kw for it in meters_of(name))
    found: dict[str, Any] = {"import_kw": next((it for it in imports_kw if it is not None), None)}
    for reading in (_reading(actors, it) for it in reversed(meters_of(name))):
        if state := reading.reactive:
            found |= {"reactive_kvar": reading.reactive_kvar, "target_kvar": state.target_kvar}
            found["reactive_mode"] = state.terms.mode
    if terms := next(
        filter(None, (_reading(actors, it).grid_terms for it in meters_of(name))), None
    ):
        found |= {"buy_per_kwh": round(terms.buy, 6), "sell_per_kwh": round(terms.sell, 6)}
        if budget := terms.budget:
            held_kw = None if budget.target_kw is None else max(budget.target_kw, budget.peak_kw)
            found |= {"peak_kw": budget.peak_kw, "held_kw": held_kw}
    return found


def _supply(actors: dict[str, ActorStatus]) -> dict[str, Any]:
    readings = [it.state for it in actors.values() if isinstance(it.state, Reading)]
    frequency_hz = next((it.frequency_hz for it in readings if it.frequency_hz), None)
    return {
        "frequency_hz": frequency_hz,
        "is_islanded": any(it.is_islanded for it in readings),
        "is_dark": not frequency_hz and any(it.has_no_grid for it in readings),
    }


def _unit(name: str, head: str, actors: dict[str, ActorStatus]) -> dict[str, Any]:
    meter = _reading(actors, name)
    control, pcs = actors[head].state, actors.get(f"{name}.pcs", actors[head]).state
    stock = control.stock() if isinstance(control, ControlState) else {}
    points = control.points() if isinstance(control, ControlState) else ()
    pcs = pcs if isinstance(pcs, PcsState) else None
    control = control if isinstance(control, ControlState) else None
    reactive_kvar = pcs.reactive_kvar if pcs else None
    reactive_kvar = meter.reactive_kvar if reactive_kvar is None else reactive_kvar
    power_kw = pcs.power_kw if pcs and pcs.power_kw is not None else meter.power_kw
    has_factor = power_kw and reactive_kvar is not None
    return {
        "power_kw": power_kw,
        "metered_kw": meter.power_kw,
        "frequency_hz": meter.frequency_hz,
        "soc_pct": pcs and pcs.soc_pct,
        "level_pct": pcs and pcs.level_pct,
        "demand_kw": meter.demand_kw,
        "voltage_v": meter.voltage_v,
        "reactive_kvar": reactive_kvar,
        "power_factor": math.cos(math.atan2(reactive_kvar or 0, abs(power_kw or 0)))
        if has_factor
        else None,
        **{key: [getattr(meter, it.format(n)) for n in ("", 2, 3)] for key, it in _PHASES.items()},
        "max_charge_kw": pcs and pcs.max_charge_kw,
        "max_discharge_kw": pcs and pcs.max_discharge_kw,
        "setpoint_kw": control and control.setpoint_kw,
        "base_kw": control and control.base_kw,
        "signal": control and control.signal,
        "outcome": pcs and pcs.outcome,
        "phase": pcs and pcs.phase,
        "fault": pcs and pcs.fault,
        "authority": control and control.authority,
        "reason": control and control.reason,
        "unheard": control.unheard if control else (),
        "orders": msgspec.to_builtins(control.bookings) if control else [],
        "caps_kw": _caps_kw(control.cap) if control and control.cap else {},
        "order_states": control.order_statuses if control else {},
        "plan": [structs.asdict(step) for step in control.steps] if control else [],
        "awards": [_period(it) for it in control.awards] if control else [],
        **({"chargers": [structs.asdict(it) for it in points]} if points else {}),
    } | stock


def _caps_kw(cap: Cap) -> dict[str, float]:
    sizes_kw = {"export": cap.export_kw, "import": cap.import_kw}
    sizes_kw |= {"site's export": cap.site_export_kw, "site's import": cap.site_import_kw}
    return {way: size_kw for way, size_kw in sizes_kw.items() if size_kw < UNCAPPED_KW}


def _period(period: Period) -> dict[str, Any]:
    products = {product: structs.asdict(sale) for product, sale in period.sold.items()}
    return {"start_utc_s": period.start_utc_s, "end_utc_s": period.end_utc_s, "products": products}
