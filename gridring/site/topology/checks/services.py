"""Checks the services that units sell, alone or as a portfolio."""

from collections.abc import Iterator

from gridring.core.errors import Fault
from gridring.site.topology.schema import PORTFOLIO, Topology


def service_faults(topology: Topology) -> Iterator[Fault]:
    members, services = topology.members, topology.services()
    marketed = topology.marketed
    if topology.dispatch and topology.dispatch.service:
        if not members:
            yield "dispatch.service", "has no battery. Remove the service of each that shares it."
        if topology.engines and not topology.is_priced:
            yield "dispatch.rule", 'must be "price" for a portfolio and generators. Write that.'
    if members and PORTFOLIO in topology.units:
        yield f"units.{PORTFOLIO}", "this name is reserved for the portfolio. Rename the unit."
    for name in topology.stores:
        if name not in services:
            if not topology.trades:
                cure = "Add it, share one in dispatch.service, or give the grid a limit to keep"
                yield f"units.{name}.service", f"is missing. {cure}."
            continue
        service, facts = services[name]
        key = "dispatch.service" if name in members else f"units.{name}.service"
        yield from ((f"{key}.{below}", text) for below, text in service.faults(facts))
        if name not in marketed and (service.notice or service.signal_lasts_s):
            yield (
                f"units.{name}.ems",
                f"is missing, and {service.kind} needs it to reach its market. Add one, such as "
                '{ address = "127.0.0.1:15022" }.',
            )
    for name in (it for it in topology.engines if it in services and it not in marketed):
        cure = 'Add { address = "127.0.0.1:15022" }.'
        yield f"units.{name}.ems", f"is missing, and its orders arrive through it. {cure}"
    for index, (start_s, end_s) in enumerate(topology.plant.outages):
        if end_s <= start_s:
            yield f"plant.outages[{index}]", "must end after it starts: [start s, end s]."
    for index, (start_s, end_s, _) in enumerate(topology.plant.orders):
        if not marketed:
            yield "plant.orders", "has no EMS link to go over. Give the battery an ems."
        elif end_s <= start_s:
            yield f"plant.orders[{index}]", "must end after it starts: [start s, end s, kW]."
