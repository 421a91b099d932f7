"""The blueprints of the historian and the console. Only a live site has them."""

from collections.abc import Mapping
from pathlib import Path

from actors.access.directory import DEMO
from actors.access.keyring import CONSOLE
from actors.config.load import Config
from actors.config.sellers import sellers_of
from actors.console.plotly import plotly_file
from actors.console.settings import ConsoleSettings, UnitFacts
from actors.historian.actor import HistorianSettings
from actors.messages import Batch
from actors.runtime.blueprint import Blueprint

awards_of = sellers_of


def observers(
    config: Config, history: Path, demo: str | None = None, logins: Mapping[str, str] = {}
) -> list[Blueprint]:
    """`demo` is the address at which one takes pokes, and `logins` are its own operators."""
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
            file=str(history), keep_days=topology.history.keep_days, owners=owners
        ),
        address=places[f"{node}.historian"],
        peers=supervisors,
        accepts=dict.fromkeys(supervisors, (Batch.__name__,)),
    )
    links = {(it.source, it.target) for it in layout.links if it.source in places}
    notifier = next((it.name for it in layout.actors if it.kind == "notifier"), None)
    settings = ConsoleSettings(
        directory=config.directory(CONSOLE),
        timezone=topology.site.timezone,
        units={
            name: UnitFacts(unit.kind, unit.range_kw, unit.soc_range_pct)
            for name, unit in topology.units.items()
        },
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
        notifier=notifier,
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
