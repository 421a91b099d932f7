"""Simulates who sends orders in a chaos run: operators, the EMS, and nodes that relay a stop."""

import math
from collections.abc import Callable
from functools import partial

from gridring.control.standing_orders import ORDER_LIFE_S
from gridring.core.messages.base import KEEPER, OPERATOR
from gridring.core.messages.orders import Answer, Cancel, Dispatch, Order, Reset, Resume, Stop
from gridring.hosts.virtual.fleet import VirtualFleet
from gridring.links.ems_map import ORDER, STATUS
from gridring.links.points import CommandResult
from gridring.simulation.chaos.expected_orders import LAST_RESUME_S, addressees, is_by_ems
from gridring.simulation.chaos.observations import Observations
from gridring.simulation.chaos.random_faults import HEALED_S
from gridring.site.topology.fault_kinds import ORDERS, PlantFault
from gridring.site.topology.load import Config

_LOOK_S, _LOOKS_AN_ASK = 0.1, 5
_TOMORROW_S, _BOOKED_S = 80_000, 600

Make = Callable[[str, float], Order]


class OrderSenders:
    """Sends a trial's orders, repeats each until it is accepted, and records when that happens."""

    def __init__(
        self, config: Config, fleet: VirtualFleet, observed: Observations, start_utc_s: float
    ) -> None:
        self._topology, self._fleet, self._observed = config.topology, fleet, observed
        self._start_utc_s = start_utc_s
        self._latest_of_ems: dict[str, PlantFault] = {}
        for act in observed.faults:
            if act.kind in ORDERS:
                self._at(act.at_s, partial(self._give, act))
            # The person who switched the device off resets it once all faults have ended.
            elif act.kind == "panel":
                reset = partial(Reset, is_named=True)
                self._at(HEALED_S, partial(self._ask, act, "reset", reset, math.inf))

    def _give(self, act: PlantFault) -> None:
        start_utc_s, end_utc_s = (self._start_utc_s + it for it in (act.at_s, act.end_s))
        if act.kind == "booking":
            start_utc_s, end_utc_s = (
                start_utc_s + _TOMORROW_S,
                start_utc_s + _TOMORROW_S + _BOOKED_S,
            )
        if is_by_ems(act):
            terms = (0, 0, 0) if act.kind == "cancel" else (act.size, start_utc_s, end_utc_s)
            units = addressees(self._topology, act)
            self._latest_of_ems |= dict.fromkeys(units, act)
            self._write(act, ORDER.encode(*map(round, terms)), dict.fromkeys(units, False))
        elif act.kind == "cancel":
            self._ask(act, "", Cancel, act.end_s)
        elif act.kind in ("dispatch", "booking"):
            times = start_utc_s, end_utc_s
            self._ask(
                act,
                "",
                lambda name, at_s: Dispatch(name, at_s, act.size, *times, force=True),
                act.end_s,
            )
        else:
            self._stop(act)

    def _stop(self, act: PlantFault) -> None:
        if act.kind == "stop":
            self._ask(act, "", Stop, act.end_s)
        else:  # Send the resume only once, so that no retry of it comes after the stop.
            resume = partial(Resume, issued_utc_s=self._start_utc_s + act.at_s + act.size)
            self._ask(act, "before", resume, act.at_s + _LOOK_S)
            held = partial(self._ask, act, "", Stop, act.end_s, KEEPER)
            self._at(act.at_s + ORDER_LIFE_S + _LOOK_S, held)
        for at_s in (act.end_s, LAST_RESUME_S):
            self._at(at_s, partial(self._ask, act, f"resume {at_s}", Resume, math.inf))

    def _at(self, at_s: float, event: Callable[[], None]) -> None:
        self._fleet.clock.call_at(at_s, self._fleet, event)

    def _ask(
        self,
        act: PlantFault,
        suffix: str,
        make: Make,
        until_s: float,
        sender: str = OPERATOR,
        looks: int = 0,
    ) -> None:
        fleet, order_id, now_s = self._fleet, f"{act}{suffix}", self._fleet.clock.now_s
        answers = [it for it in fleet.answers if isinstance(it, Answer) and it.id == order_id]
        # A node drops a stop that it holds after any answer, even a refusal.
        if any(sender == KEEPER or it.refusal is None for it in answers):
            if not suffix:
                self._observed.acknowledged_s[act] = now_s
        elif now_s < until_s:
            if not looks % _LOOKS_AN_ASK:
                target = act.targets[0]
                head = target if target in self._observed.homes else self._topology.head(target)
                stamp_s = fleet.computers[self._observed.homes[head]].now_s(now_s)
                fleet.post(sender, head, make(order_id, stamp_s))
            again = partial(self._ask, act, suffix, make, until_s, sender, looks + 1)
            self._at(now_s + _LOOK_S, again)

    def _write(self, act: PlantFault, registers: list[int], written: dict[str, bool]) -> None:
        """Write an order to its units' EMS links until accepted. Resend a cancel every second."""
        now_s = self._fleet.clock.now_s
        if now_s >= act.end_s or any(self._latest_of_ems[unit] != act for unit in written):
            return
        for unit, is_written in list(written.items()):
            if not (link := self._fleet.server(f"{unit}.ems")) or self._is_frozen(unit):
                continue
            result = STATUS.decode(link.read(STATUS.address, STATUS.count) or ())[3]
            if is_written and result == CommandResult.TAKEN:
                del written[unit]
            elif not is_written or result not in (CommandResult.PENDING, CommandResult.NO_ANSWER):
                written[unit] = link.write(ORDER.address, registers)
        if written:
            self._at(now_s + _LOOK_S, partial(self._write, act, registers, written))
            return
        self._observed.acknowledged_s.setdefault(act, now_s)
        if act.kind == "cancel":
            again = dict.fromkeys(addressees(self._topology, act), False)
            self._at(now_s + 1, partial(self._write, act, registers, again))

    def _is_frozen(self, unit: str) -> bool:
        own = f"{unit}.ems", self._topology.units[unit].node
        now_s = self._fleet.clock.now_s
        freezes = (it for it in self._observed.faults if it.kind in ("freeze", "pause"))
        return any(it.targets[0] in own and it.at_s <= now_s <= it.end_s for it in freezes)
