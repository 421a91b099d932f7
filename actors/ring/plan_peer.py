"""The actor that represents one unit in a ring of peers whose units follow a dispatch plan.

Each peer stores every unit's schedules. Once a second it tells the next live peer which plans it
has, and gets back one that it lacks. So a plan that is given to any peer reaches them all.
"""

from msgspec.structs import replace

from actors.ring.successor import Successor
from gridring.control.fleet_timing import FleetTiming
from gridring.control.plan_distributor import PlanDistributor, PlanDistributorSettings
from gridring.core.actor import Host
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import DispatchState, PlanHandover, PlansHeld
from gridring.core.unit_schedule import MOST_PARTS, PlanVersion, UnitSchedule

_PACE = FleetTiming(poll_s=1.0, timeout_s=2.0)


class PlanPeerSettings(PlanDistributorSettings, frozen=True, kw_only=True):
    peers: tuple[str, ...]
    rank: int


class PlanPeer(PlanDistributor):
    Settings = PlanPeerSettings

    def __init__(self, host: Host, settings: PlanPeerSettings) -> None:
        super().__init__(host, settings)
        self._successor = Successor(settings.peers, settings.rank, _PACE)

    def start(self) -> None:
        super().start()
        self.host.every(_PACE.poll_s, self._ask)

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, PlanHandover):
            self._take_over(sender, message)
        elif isinstance(message, PlansHeld) and sender not in self._settings.units:
            self.host.send(sender, PlanHandover(message.taken_at_s, self._lacking(message.issues)))
        else:
            super().receive(sender, message)

    def state(self) -> DispatchState:
        return replace(super().state(), successor=self._successor.find(self.host.now_s)[0])

    def _plans(self) -> dict[PlanVersion, dict[str, UnitSchedule]]:
        plans: dict[PlanVersion, dict[str, UnitSchedule]] = {}
        for unit, timetable in self._timetables.items():
            for part in timetable:
                plans.setdefault(part.issue, {})[unit] = part
        return plans

    def _ask(self) -> None:
        holding = PlansHeld(self.host.now_s, tuple(self._plans()))
        for peer in self._successor.to_greet(holding.taken_at_s):
            self.host.send(peer, holding)

    def _lacking(self, held: tuple[PlanVersion, ...]) -> dict[str, UnitSchedule]:
        """Return an unexpired plan that is not in `held`, other than the topology's own plan."""
        for issue, parts in self._plans().items():
            is_given, has_room = issue[0], len(held) < MOST_PARTS or issue > min(held)
            is_due = any(it.steps[-1].end_utc_s > self.host.utc_s for it in parts.values())
            if is_given and has_room and is_due and issue not in held:
                return parts
        return {}

    def _take_over(self, sender: str, handover: PlanHandover) -> None:
        self._successor.hear(sender, handover.quoted_at_s, self.host.now_s)
        before = dict(self._timetables)
        self._add({unit: it for unit, it in handover.parts.items() if unit in before})
        if self._timetables != before:
            self.host.log("info", f"received a plan from {sender}")
            self._save()
