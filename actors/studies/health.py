"""What the nodes of a running site say of themselves."""

from typing import Any

from msgspec import structs

from actors.config.load import Config
from actors.config.schema import GRID
from actors.messages import (
    ActorStatus,
    AreaState,
    ControlState,
    DispatchState,
    NodeStatus,
    PcsState,
    Reading,
    StatusQuery,
)
from actors.runtime.live.query import ask
from actors.studies.rehearsal import running_addresses

_ANSWER_S = 1.5
_OF_AREAS = ("soc_pct", "cars", "charge_capacity_kwh", "discharge_capacity_kwh")


def survey(config: Config) -> dict[str, Any]:
    """A value that is no longer fresh is None."""
    running = running_addresses(config)
    addresses = {node: running[node] for node in config.layout.nodes}
    answers = ask(dict.fromkeys(addresses.values(), StatusQuery()), _ANSWER_S)
    nodes = []
    heard: dict[str, ActorStatus] = {}
    for node, address in addresses.items():
        answer, trouble = answers.get(address), None
        if not isinstance(answer, NodeStatus):
            trouble = f"nothing answers at {address}. Start it with gridring run or demo"
        elif (answer.site, answer.node) != (config.name, node):
            trouble = f"{address} is node {answer.node} of another site, {answer.site}"
        else:
            oldest_s = answer.taken_at_s - config.topology.timing.timeout_s
            for actor in answer.actors:
                stale = actor.state is None or actor.state.taken_at_s < oldest_s
                heard[actor.name] = structs.replace(actor, state=None) if stale else actor
        nodes.append({"name": node, "address": address, "up": not trouble, "trouble": trouble})
    actors = {
        place.name: heard.get(place.name) or ActorStatus(place.name, place.kind, place.node)
        for place in config.layout.actors
    }
    return {
        "site": config.name,
        "nodes": nodes,
        "actors": [
            {key: value for key, value in structs.asdict(actor).items() if key != "state"}
            for actor in actors.values()
        ],
        "units": {
            name: _unit(name, config.topology.head(name), actors) for name in config.topology.units
        },
        "grid": {"import_kw": _reading(actors, GRID).import_kw},
        "dispatch": {
            name: {"units": state.units, "demand_kw": state.demand_kw, "successor": state.successor}
            for name, actor in actors.items()
            if isinstance(state := actor.state, DispatchState)
        },
        "console_url": None,
    }


def _reading(actors: dict[str, ActorStatus], owner: str) -> Reading:
    meter = actors.get(f"{owner}.meter")
    return meter.state if meter and isinstance(meter.state, Reading) else Reading(0.0)


def _unit(name: str, head: str, actors: dict[str, ActorStatus]) -> dict[str, Any]:
    meter = _reading(actors, name)
    control, pcs = actors[head].state, actors.get(f"{name}.pcs", actors[head]).state
    area = {key: getattr(pcs, key) for key in _OF_AREAS} if isinstance(pcs, AreaState) else {}
    pcs = pcs if isinstance(pcs, PcsState) else None
    control = control if isinstance(control, ControlState) else None
    return {
        "power_kw": pcs.power_kw if pcs and pcs.power_kw is not None else meter.power_kw,
        "frequency_hz": meter.frequency_hz,
        "soc_pct": pcs and pcs.soc_pct,
        "demand_kw": meter.demand_kw,
        "voltage_v": meter.voltage_v,
        "reactive_kvar": pcs and pcs.reactive_kvar,
        "setpoint_kw": control and control.setpoint_kw,
        "outcome": pcs and pcs.outcome,
        "authority": control and control.authority,
        "reason": control and control.reason,
    } | area
