"""Checks the topology's `dispatch` table, which says how the units share power."""

from collections.abc import Iterator

from gridring.core.daily_windows import window_faults
from gridring.core.errors import Fault
from gridring.site.topology.actor_layout import grid_reader
from gridring.site.topology.checks import price_dispatch
from gridring.site.topology.schema import CentralDispatch, RingDispatch, Topology
from gridring.site.topology.type_check import unknown

_OR_PRICE = 'or write rule = "price"'


def dispatch_faults(topology: Topology) -> Iterator[Fault]:
    dispatch, generators = topology.dispatch, topology.engines
    nodes = topology.nodes or dict.fromkeys(unit.node for unit in topology.units.values())
    yield from price_dispatch.faults(topology, nodes)
    is_planned = dispatch and dispatch.rule == "plan" and not dispatch.service
    if topology.planned and not is_planned:
        cure = 'Write kind = "ring", or "central" with coordinators, and rule = "plan".'
        yield "dispatch", f"must hand {next(iter(topology.planned))} its plan. {cure}"
        return
    if not dispatch or topology.is_priced:
        return
    if dispatch.rule == "plan":
        if not topology.planned:
            yield "dispatch.rule", 'has no unit. Give a unit a law or a service of the kind "plan".'
    elif topology.supports and (generators or dispatch.service):
        yield "dispatch", 'cannot run parking areas and other units at once. Write rule = "price".'
    elif not (generators or dispatch.service or topology.supports):
        yield (
            "dispatch",
            f"has no generator, no parking area and no service to share. Add one, {_OR_PRICE}.",
        )
    elif generators and topology.grid and topology.grid.node in nodes and not grid_reader(topology):
        yield "grid.node", "has no generator to pass its readings on. Name a generator's node."
    if topology.grid and topology.stores and generators and not is_planned:
        yield (
            "grid",
            f"would have the generators undo what the batteries deliver. Remove it, {_OR_PRICE}.",
        )
    if isinstance(dispatch, CentralDispatch):
        for key, text in unknown("dispatch.coordinators", dispatch.coordinators, nodes, "a node"):
            yield key, f"{text} A node with no unit must be listed in nodes."
    else:
        led = topology.planned or topology.dispatched
        yield from unknown("dispatch.order", dispatch.order, led, "a dispatched unit")
    for name, helpers in dispatch.priority.items():
        yield from unknown(f"dispatch.priority.{name}", [name, *helpers], generators, "a generator")
    if isinstance(dispatch.import_kw, tuple):
        yield from window_faults("dispatch.import_kw", dispatch.import_kw)


def dispatch_warnings(topology: Topology) -> Iterator[str]:
    yield from price_dispatch.warnings(topology)
    if not (dispatch := topology.dispatch):
        return
    fleet, usual = topology.fleet(), RingDispatch()
    applies = {
        "rule": fleet or topology.planned or topology.is_priced,
        "import_kw": fleet,
        "priority": fleet and fleet.rule == "priority",
        "switch_after_s": topology.is_priced or (fleet and fleet.rule == "optimal"),
        "minority": topology.members,
    }
    for key, does in applies.items():
        if not does and getattr(dispatch, key) != getattr(usual, key):
            yield f"dispatch.{key} has no effect on these units under this rule"
