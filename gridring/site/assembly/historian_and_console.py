"""Builds the blueprints of the historian and the console, which only a live site has."""

from collections.abc import Mapping
from pathlib import Path

from actors.console.plotly_script import plotly_file
from actors.console.settings import ConnectionFacts, ConsoleSettings, LinkFacts, UnitFacts
from actors.historian.actor import HistorianSettings
from gridring.core.messages.history import HistoryBatch
from gridring.core.messages.orders import DemoEvent
from gridring.core.quantities import clamp
from gridring.hosts.access.keyring import CONSOLE
from gridring.hosts.access.site_directory import DEMO
from gridring.hosts.blueprint import Blueprint
from gridring.site.topology.buses import least_load_kw
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.load import Config
from gridring.site.topology.schema import GRID, Topology
from gridring.site.topology.sellers import sellers_of
from gridring.site.topology.unit_table import ELECTRICITY, UnitTable

_STEP_HZ = 0.2


def observers(
    config: Config, history: Path, demo: str | None = None, logins: Mapping[str, str] = {}
) -> list[Blueprint]:
    """Return the blueprints of the historian and the web console. In a demo, `demo` is the address
    to which the console sends simulated events, such as an outage."""
    topology, layout = config.topology, config.layout
    if not (node := topology.console_node):
        return []
    supervisors = {f"{name}.supervisor": address for name, address in layout.nodes.items()}
    places = {place.name: place.address for place in layout.actors}
    processes = {place.kind: place.process for place in layout.actors}
    owners = {it.name.partition(".")[0]: f"{it.node}.supervisor" for it in layout.actors}
    historian = Blueprint(
        name=f"{node}.historian",
        kind="historian",
        process=processes["historian"],
        node=node,
        actor_class="actors.historian.actor:Historian",
        settings=HistorianSettings(
            file=str(history),
            keep_days=topology.history.keep_days,
            owners=owners,
            supervisor=f"{node}.supervisor",
        ),
        address=places[f"{node}.historian"],
        peers=supervisors,
        accepts=dict.fromkeys(supervisors, (HistoryBatch.__name__,)),
    )
    links = {(it.source, it.target) for it in layout.links if it.source in places}
    notifier = next((it.name for it in layout.actors if it.kind == "notifier"), None)
    settings = ConsoleSettings(
        directory=config.directory(CONSOLE),
        timezone=topology.site.timezone,
        units={name: _unit_facts(unit) for name, unit in topology.units.items()},
        awards=sellers_of(topology),
        links=sorted(it for it in links if it[::-1] not in links or it < it[::-1]),
        ring=layout.ring,
        history_file=str(history),
        plotly_file=str(plotly_file()),
        address=layout.servers[f"{node}.console"],
        hosts=topology.console.hosts,
        tls=config.console_tls,
        logins={name: it.password for name, it in topology.operators.items()} | dict(logins),
        is_demo=bool(demo),
        has_operators=bool(topology.operators),
        notifier=notifier,
        connections=_connections(topology),
        outside=_outside(config),
        currency=topology.site.currency or "",
        mishaps=mishaps(config) if demo else (),
        step_hz=_step_hz(topology),
        states_zone=config.states_zone,
        billing=billing_terms(topology),
        least_load_kw=least_load_kw(topology),
    )
    console = Blueprint(
        name=f"{node}.console",
        kind="console",
        process=processes["console"],
        node=node,
        actor_class="actors.console.actor:Console",
        settings=settings,
        address=places[f"{node}.console"],
        peers=({DEMO: demo} if demo else {}) | ({notifier: places[notifier]} if notifier else {}),
    )
    return [historian, console]


def mishaps(config: Config) -> tuple[DemoEvent, ...]:
    """Return the simulated events, such as a grid outage, that a user may trigger in a demo."""
    topology, units = config.topology, config.topology.units.values()
    has_loads = topology.plant.loads or config.has_recorded_load
    sold = topology.services().items()
    services = (service for name, (service, _) in sold if topology.units[name].answers_frequency)
    # A service that follows a signal ignores frequency, unless it stacks both.
    answers = (it.takes_setpoint or not it.signal_lasts_s for it in services)
    fits: dict[DemoEvent, object] = {
        "frequency": topology.supports or any(answers),
        "demand": has_loads,
        "cloud": any(unit.needs_sun for unit in units),
        "outage": topology.grid or any(unit.answers_frequency for unit in units),
    }
    return tuple(mishap for mishap, it in fits.items() if it)


def _step_hz(topology: Topology) -> float:
    """Return the size of a demo's frequency step, enough to trigger EV frequency support."""
    engage_pu = max((it.engage_pu for it in topology.supports.values()), default=0.0)
    needed_hz = round(1.2 * engage_pu * topology.site.nominal_hz, 1)
    return _STEP_HZ if topology.services() else clamp(needed_hz, _STEP_HZ, 2.0)


def _unit_facts(unit: UnitTable) -> UnitFacts:
    return UnitFacts(
        unit.kind,
        unit.range_kw,
        unit.soc_range_pct,
        bus=None if unit.outlet == ELECTRICITY else unit.outlet,
        draws_from=tuple(bus for bus, kw in unit.flows_kw(unit.power_kw).items() if kw < 0),
        site=unit.site,
        engine=unit.engine,
        fuel_per_kwh=unit.fuel_per_kwh,
        is_capped=unit.runs_by_itself,
        meters_a_load=unit.meter is not None and unit.measures == "demand_kw",
    )


def _connections(topology: Topology) -> dict[str, ConnectionFacts]:
    return {GRID: ConnectionFacts()} | {
        name: ConnectionFacts(
            is_metered=True,
            import_limit_kw=it.import_limit_kw,
            export_limit_kw=it.export_limit_kw,
            has_spot=it.has_spot,
        )
        for name, it in topology.connections.items()
    }


def _outside(config: Config) -> dict[str, LinkFacts]:
    found = {
        f"{name}.ems": LinkFacts(
            name="EMS",
            protocol="modbus",
            title="Modbus TCP",
            serves=name,
            addresses=(config.layout.servers[f"{name}.ems"],),
            may=("command",) if ems.commands else (),
        )
        for name, ems in config.topology.linked.items()
    }
    for actor, link in config.links.items():
        table = link.table
        found[actor] = LinkFacts(
            name=link.name,
            protocol=table.protocol,
            title=table.title,
            serves=link.serves,
            addresses=(config.layout.servers[actor],) if table.listens_at else table.dials,
            has_tls=bool(table.certificate or table.authority),
            may=("command",) * table.may_command + ("cap",) * table.may_cap,
        )
    return found
