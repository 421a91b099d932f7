"""Sends an operator's orders to running actors, and waits for their answers."""

import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Annotated, Literal
from uuid import uuid4

from msgspec import Meta, Struct, structs

from gridring.core.messages.orders import (
    Answer,
    Cancel,
    Dispatch,
    HoldStops,
    Order,
    Refusal,
    Reset,
    Resume,
    Stop,
    SwitchSession,
)
from gridring.core.messages.status import NodeStatus, StatusQuery
from gridring.core.messages.unit import DevicePhase, PcsState
from gridring.core.quantities import LAST_UTC_S
from gridring.hosts.access.site_directory import OrderOutcome, SiteDirectory
from gridring.hosts.live import wire_format
from gridring.hosts.live.client.confirm_stop import watch
from gridring.hosts.live.query import ask, credentials
from gridring.hosts.live.socket_authentication import seal

LONGEST_NOTE = 500
NO_START = "a {} acts at once, and takes no start. Leave that out, and give it when it is due"

_ASK_S = 0.5
_LEAST_WATCH_S = 5.0
"""The shortest time in which an output can be seen to ramp down."""
_LEAST_RESET_S = 12.0
"""The shortest wait for a fault reset. Most devices' own reset timeouts are shorter."""
_SWITCHES = ("start", "end")
_LEAST_SWITCH_S = 10.0

_LOOK_S = 0.1


def faults_left(
    directory: SiteDirectory,
    units: Iterable[str],
    wait_s: float,
    ask: Callable[[set[str]], Mapping[str, NodeStatus]],
) -> dict[str, str | None]:
    """Wait for fault resets to finish, and return each unit's remaining fault, or None."""
    nodes = {unit: directory.actors[f"{unit}.pcs"].node for unit in units}
    left: dict[str, str | None] = dict.fromkeys(nodes, "its device cannot be read")
    began_s: dict[str, float] = {}
    deadline_s = time.monotonic() + wait_s
    while nodes and time.monotonic() < deadline_s:
        statuses = ask(set(nodes.values()))
        for unit in [it for it in nodes if nodes[it] in statuses]:
            status = statuses[nodes[unit]]
            state = next((it.state for it in status.actors if it.name == f"{unit}.pcs"), None)
            since_s = began_s.setdefault(unit, status.taken_at_s)
            if not isinstance(state, PcsState) or state.taken_at_s < since_s:
                continue
            if state.phase is DevicePhase.RESETTING:
                left[unit] = f"the reset is still under way, and {state.fault or 'not confirmed'}"
            else:
                left[unit] = state.fault
                del nodes[unit]
        time.sleep(_LOOK_S if nodes else 0)
    return left


class OrderRequest(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An operator's order, for one unit or (if `unit` is None) for all units."""

    kind: Literal["stop", "resume", "dispatch", "cancel", "reset", "start", "end"]
    unit: str | None = None
    charger: Annotated[str, Meta(max_length=100)] | None = None
    """The charging point at which to start or end a charging session."""
    note: Annotated[str, Meta(max_length=LONGEST_NOTE)] = ""
    power_kw: Annotated[float, Meta(ge=-1e9, le=1e9)] | None = None
    start_utc_s: Annotated[float, Meta(ge=0, le=LAST_UTC_S)] | None = None
    for_s: Annotated[float, Meta(gt=0, le=1e8)] = 3600.0
    force: bool = False
    """Whether to accept a dispatch order that leaves too little power for a market award."""
    no_wait: bool = False
    """Whether to return as soon as a stop order is acknowledged, without watching output fall."""

    def __post_init__(self) -> None:
        if self.kind == "dispatch" and None in (self.unit, self.power_kw):
            raise ValueError("a dispatch needs a unit and power_kw")
        if self.kind in _SWITCHES and None in (self.unit, self.charger):
            raise ValueError(f"the {self.kind} of a session needs a unit and a charger")
        if self.kind not in _SWITCHES and self.charger is not None:
            raise ValueError(f"a {self.kind} is for a whole unit, and takes no charger")
        if self.kind != "dispatch" and self.start_utc_s is not None:
            raise ValueError(NO_START.format(self.kind))


def outcome_of(answers: Mapping[str, Answer]) -> OrderOutcome:
    unsaved = {n: it.refusal or "" for n, it in answers.items() if it.code is Refusal.UNSAVED}
    return OrderOutcome(
        {name: None if name in unsaved else it.refusal for name, it in answers.items()},
        notices={name: it.notice for name, it in answers.items() if it.notice},
        unsaved=unsaved,
    )


def give(
    directory: SiteDirectory,
    actors: Iterable[str],
    make: Callable[[str, str, NodeStatus], Order],
    wait_s: float,
) -> dict[str, Answer]:
    """Resend an order until each actor answers or time runs out, and return the answers.

    `make` builds the order from its id, the actor's name and the status of the actor's node.
    """
    order_id, entries = uuid4().hex, {name: directory.actors[name] for name in actors}
    answers: dict[str, Answer] = {}
    deadline_s = time.monotonic() + wait_s
    while (waiting := entries.keys() - answers.keys()) and time.monotonic() < deadline_s:
        statuses = statuses_of(directory, {entries[name].node for name in waiting})
        orders = {
            name: make(order_id, name, status)
            for name in waiting
            if (status := statuses.get(entries[name].node))
        }
        heard = ask(directory, orders, _ASK_S)
        for name in waiting:
            answer = heard.get(name)
            if isinstance(answer, Answer) and answer.code is not Refusal.STALE:
                answers[name] = answer
        if len(answers) < len(entries):
            time.sleep(_ASK_S / 10)
    return {name: answers.get(name) or Answer(order_id, "no answer") for name in entries}


def statuses_of(directory: SiteDirectory, nodes: Iterable[str]) -> dict[str, NodeStatus]:
    """Return the status of each given node that answers and belongs to this site."""
    heard = ask(directory, dict.fromkeys(nodes, StatusQuery()), _ASK_S)
    return {
        node: it
        for node, it in heard.items()
        if isinstance(it, NodeStatus)
        and (it.site, it.node, it.is_demo) == (directory.site, node, directory.is_demo)
    }


def carry_out(
    directory: SiteDirectory, request: OrderRequest, by: str, wait_s: float
) -> OrderOutcome:
    """Send an operator's order, and return its outcome.

    If a unit misses a stop order, every node resends it until it is answered or withdrawn. After a
    stop, each unit's output is watched for a further `wait_s`, unless `request.no_wait` is set.
    """
    if request.kind == "reset":
        return _reset(directory, request, by, wait_s)
    if request.kind in _SWITCHES:
        return _switch(directory, request, by, wait_s)
    heads = {unit: head for unit, head in directory.heads.items() if request.unit in (None, unit)}
    note, issued_utc_s, start_utc_s = request.note, time.time(), request.start_utc_s

    holders = statuses_of(directory, directory.nodes) if request.kind == "resume" else {}

    def make(name: str, head: str, node: NodeStatus) -> Order:
        nonlocal start_utc_s
        if request.kind == "resume":
            ends = tuple({it.kept_ids[head] for it in holders.values() if head in it.kept_ids})[:32]
            return Resume(name, node.taken_at_s, ends, by=by, note=note, issued_utc_s=issued_utc_s)
        if request.kind != "dispatch":
            kind = Stop if request.kind == "stop" else Cancel
            return kind(name, node.taken_at_s, by=by, note=note, issued_utc_s=issued_utc_s)
        assert request.power_kw is not None
        start_utc_s = node.utc_s if start_utc_s is None else start_utc_s
        times_s = start_utc_s, start_utc_s + request.for_s
        return Dispatch(
            name, node.taken_at_s, request.power_kw, *times_s, force=request.force, by=by, note=note
        )

    answers = give(directory, heads.values(), make, wait_s)
    outcome = outcome_of({unit: answers[head] for unit, head in heads.items()})
    if request.kind == "resume":
        unsent = dict.fromkeys(heads.values(), b"")
        ask(directory, dict.fromkeys(holders, HoldStops(unsent, by)), 2 * _ASK_S)
        return structs.replace(outcome, unsent=unsent)
    if request.kind != "stop":
        return outcome
    if missed := [head for head, answer in answers.items() if answer.refusal]:
        nodes = statuses_of(directory, directory.nodes)
        issued_utc_s = max([issued_utc_s, *(it.utc_s for it in nodes.values())])
        stop = Stop(uuid4().hex, 0.0, by=by, note=note, issued_utc_s=issued_utc_s)
        unsent = {head: _wrapped(directory, head, stop) for head in missed}
        heard = ask(directory, dict.fromkeys(nodes, HoldStops(unsent, by)), 2 * _ASK_S)
        saved = [n for n in nodes if isinstance(it := heard.get(n), Answer) and not it.refusal]
        outcome = structs.replace(outcome, unsent=unsent, keepers=saved * any(unsent.values()))
    if request.no_wait:
        return outcome
    stopped = [unit for unit, why in outcome.refusals.items() if not why]
    ask_nodes = partial(statuses_of, directory)
    stopping = watch(directory, stopped, max(wait_s, _LEAST_WATCH_S), ask_nodes)
    return structs.replace(outcome, stopping=stopping)


def _reset(directory: SiteDirectory, request: OrderRequest, by: str, wait_s: float) -> OrderOutcome:
    units = [it for it in directory.heads if request.unit in (None, it)]
    actors = {unit: f"{unit}.pcs" for unit in units if f"{unit}.pcs" in directory.actors}
    if not actors:
        return OrderOutcome(dict.fromkeys(units, "it has no PCS or generator to reset"))

    def make(name: str, _: str, node: NodeStatus) -> Order:
        return Reset(name, node.taken_at_s, request.unit is not None, by=by, note=request.note)

    answers = give(directory, actors.values(), make, min(wait_s, _LEAST_RESET_S))
    refusals = {unit: answers[actor].refusal for unit, actor in actors.items()}
    taken = [unit for unit, why in refusals.items() if not why]
    ask_nodes = partial(statuses_of, directory)
    faults = faults_left(directory, taken, max(wait_s, _LEAST_RESET_S), ask_nodes)
    return OrderOutcome(refusals, faults=faults)


def _switch(
    directory: SiteDirectory, request: OrderRequest, by: str, wait_s: float
) -> OrderOutcome:
    unit, point = request.unit or "", request.charger or ""
    if point not in directory.points.get(unit, ()):
        return OrderOutcome({point: f"{unit} has no such charging point"})

    def make(name: str, _: str, node: NodeStatus) -> Order:
        starts = request.kind == "start"
        return SwitchSession(name, node.taken_at_s, point, starts, by=by, note=request.note)

    head = directory.heads[unit]
    answer = give(directory, [head], make, max(wait_s, _LEAST_SWITCH_S))[head]
    return OrderOutcome({point: answer.refusal})


def _wrapped(directory: SiteDirectory, head: str, stop: Stop) -> bytes:
    """Encode a stop order for nodes to relay to the actor `head`, encrypted if keys are in use."""
    data = wire_format.encode(head, stop)
    if not directory.keys:
        return data
    secret, keys = credentials(directory)
    key = keys.get(directory.actors[head].node)
    return seal(data, secret, key) if key else b""
