"""Passes remote commands to a unit's controller, and its telemetry back to remote operators.

This actor serves Modbus itself. Each IEC 104, DNP3 or MQTT link has an actor of its own.
"""

import math

from actors.ems.modbus_registers import EmsRegisters
from actors.ems.order_queue import QueuedOrder
from actors.ems.point_store import PointStore
from actors.ems.settings import EmsSettings
from gridring.control.standing_orders import is_fresh
from gridring.core.actor import Actor, AlarmCondition, Host
from gridring.core.caps import UNCAPPED_KW
from gridring.core.messages.base import Message
from gridring.core.messages.history import LinkSample
from gridring.core.messages.links import PointValues, RemoteCommand, RemoteCommands, Telemetry
from gridring.core.messages.orders import Answer, Curtail
from gridring.core.quantities import clamp
from gridring.links.points import CommandResult

_UNHEARD_S = 1.5


class Ems(Actor):
    Settings = EmsSettings

    def __init__(self, host: Host, settings: EmsSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._store = PointStore(host, settings, self._on_result, self._on_saved)
        self._registers = EmsRegisters(host, settings, self._store, self._review_order)
        self._commands: dict[str, dict[str, QueuedOrder]] = {link: {} for link in settings.holds_s}
        self._turns: dict[str, tuple[float, int]] = {}

    def start(self) -> None:
        self._store.start()
        self.host.serve(self._registers.read, self._registers.write)
        if self._settings.declares_share:
            self.host.every(1.0, self._watch_share)

    def state(self) -> None:
        return None

    def sample(self) -> LinkSample | None:
        return self._store.carried() if self._settings.has_market else None

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, Telemetry):
            self._store.hear_telemetry(message)
            self._tell_links()
        elif isinstance(message, Answer):
            self._store.hear_answer(message)
            self._hear_of_cap(message)
        elif isinstance(message, RemoteCommands):
            self._take(sender, message)

    def _take(self, link: str, asked: RemoteCommands) -> None:
        """Carry out each command from an operator link only once, however often it is resent."""
        if not is_fresh(asked.quoted_at_s, self.host.now_s):
            self._tell(link)  # Give the link a fresh stamp to quote.
            return
        if (turn := (asked.quoted_at_s, asked.number)) <= self._turns.get(link, (-math.inf, 0)):
            return
        self._turns[link], known = turn, self._commands[link]
        tickets = self._commands[link] = {
            key: known.get(key) or self._grant(link, remote_command)
            for key, remote_command in asked.remote_commands.items()
        }
        for key, remote_command in asked.remote_commands.items():
            if remote_command.kind == "cap" and tickets[key].result is CommandResult.PENDING:
                export_kw, import_kw = (
                    _as_cap(it) for it in (remote_command.export_kw, remote_command.import_kw)
                )
                site_kw = remote_command.site_export_kw, remote_command.site_import_kw
                order = Curtail(
                    key,
                    self.host.now_s,
                    export_kw,
                    import_kw,
                    *site_kw,
                    remote_command.is_pooled,
                    by=link,
                )
                self.host.send(self._settings.controller, order)
        if any(it.result is not CommandResult.PENDING for it in tickets.values()):
            self._tell(link)

    def _grant(self, link: str, remote_command: RemoteCommand) -> QueuedOrder:
        settings = self._settings
        if link not in (settings.capping if remote_command.kind == "cap" else settings.commanding):
            return QueuedOrder(CommandResult.NOT_ALLOWED)
        if remote_command.kind == "cap":
            return QueuedOrder()
        return self._store.command(link, remote_command, settings.holds_s[link])

    def _hear_of_cap(self, answer: Answer) -> None:
        """Tell an operator link that the controller has accepted its power cap."""
        for link, tickets in self._commands.items():
            if (ticket := tickets.get(answer.id)) and not answer.refusal:
                ticket.result = CommandResult.TAKEN
                self._tell(link)

    def _on_result(self) -> None:
        self._review_order()
        self._tell_links()

    def _tell_links(self) -> None:
        for link in self._commands:
            self._tell(link)

    def _tell(self, link: str) -> None:
        values, lasts_s = self._store.points(link)
        results = {key: int(it.result) for key, it in self._commands[link].items()}
        self.host.send(link, PointValues(self.host.now_s, lasts_s, values, results))

    def _review_order(self) -> None:
        result = self._registers.order.result
        if result is CommandResult.TAKEN:
            self.clear_alarm("order", "the EMS's orders are accepted again")
        elif result not in (CommandResult.NOTHING_YET, CommandResult.PENDING):
            text = f"the EMS's last order was not accepted: {result.words}"
            self.raise_alarm("order", text, "critical")

    def _watch_share(self) -> None:
        seconds = self._store.seconds
        is_heard = seconds and self.host.now_s - seconds[0].taken_at_s < _UNHEARD_S
        text = "its controller is silent, so the market is not told of the site's share"
        self.review_troubles(
            {} if is_heard else {"share": AlarmCondition(text, "critical", _UNHEARD_S)}
        )

    def _on_saved(self, error: str | None) -> None:
        self.note_save("its record of orders and base points", error)


def _as_cap(size_kw: float | None) -> float | None:
    return None if size_kw is None else clamp(size_kw, 0.0, UNCAPPED_KW)
