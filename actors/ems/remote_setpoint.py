"""Holds a remote operator's setpoint, and repeats it to the controller until it expires.

The ems actor and the controller both hold it in memory, so it survives a restart of either one.
"""

from collections.abc import Callable

from msgspec.structs import replace

from actors.ems.order_queue import REPEAT_S, QueuedOrder
from gridring.core.actor import Host
from gridring.core.messages.links import RemoteSetpoint
from gridring.core.messages.orders import Answer
from gridring.links.points import CommandResult

_GIVE_UP_S = 1.5
_TICK_S = 1e-6


class HeldSetpoint:
    def __init__(self, host: Host, controller: str, on_change: Callable[[], None]) -> None:
        self.latest: RemoteSetpoint | None = None
        self._host, self._controller, self._on_change = host, controller, on_change
        self._ticket = QueuedOrder(CommandResult.NOTHING_YET)
        self._is_watched = False

    @property
    def standing(self) -> RemoteSetpoint | None:
        remote_setpoint = self.latest
        return (
            remote_setpoint
            if remote_setpoint and self._host.now_s < remote_setpoint.expires_at_s
            else None
        )

    def set(self, link: str, power_kw: float, hold_s: float) -> QueuedOrder:
        """Send the controller a setpoint that lasts `hold_s`. Zero seconds ends the current one."""
        if hold_s and not self.standing:
            self._host.log("info", f"follows the setpoints of {link}", "order", link)
        self._send(link, power_kw, hold_s)
        # An earlier setpoint that is still unanswered gets this one's result.
        if self._ticket.result is not CommandResult.PENDING:
            self._ticket = ticket = QueuedOrder()
            self._host.after(_GIVE_UP_S, lambda: self._give_up(ticket))
        if not self._is_watched:
            self._watch_later()
        return self._ticket

    def adopt(self, remote_setpoint: RemoteSetpoint) -> None:
        """Take over a setpoint that the controller got before this actor restarted."""
        if not self.latest:
            self.latest = replace(remote_setpoint, id="")
            self._watch_later()

    def hear(self, answer: Answer) -> None:
        if self.latest and self.latest.id and answer.id == self.latest.id:
            self.latest = replace(self.latest, id="")
            if self._ticket.result is CommandResult.PENDING:
                self._ticket.result = CommandResult.TAKEN
                self._on_change()

    def _send(self, link: str, power_kw: float, hold_s: float) -> None:
        now_s = self._host.now_s
        # Two setpoints made in one instant still need distinct stamps.
        if self.latest and self.latest.made_at_s >= now_s:
            now_s = self.latest.made_at_s + _TICK_S
        self.latest = RemoteSetpoint(f"setpoint {now_s!r}", link, power_kw, now_s, now_s + hold_s)
        self._host.send(self._controller, self.latest)

    def _give_up(self, ticket: QueuedOrder) -> None:
        """Report an unanswered setpoint as not taken, and end it so that it cannot act later."""
        if ticket.result is CommandResult.PENDING and self.latest:
            ticket.result = CommandResult.NO_ANSWER
            self._send(self.latest.link, 0.0, 0.0)
            self._on_change()

    def _watch_later(self) -> None:
        self._is_watched = True
        self._host.after(REPEAT_S, self._watch)

    def _watch(self) -> None:
        """Resend the setpoint until it ends, in case the controller has restarted."""
        remote_setpoint = self.latest
        assert remote_setpoint
        if self.standing or remote_setpoint.id:
            self._host.send(self._controller, remote_setpoint)
            self._watch_later()
            return
        self._is_watched = False
        how = (
            "has lapsed"
            if remote_setpoint.expires_at_s > remote_setpoint.made_at_s
            else "has ended"
        )
        self._host.log(
            "info", f"the setpoint of {remote_setpoint.link} {how}", "order", remote_setpoint.link
        )
        self._on_change()
