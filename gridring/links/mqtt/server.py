"""An MQTT client that publishes telemetry and replies, and takes orders and regulation signals."""

import asyncio
import logging
import ssl
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import aiomqtt
import msgspec
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from gridring.core.messages.links import RemoteCommand
from gridring.links import peer_authentication
from gridring.links.connection import KEEPALIVE, Throttle
from gridring.links.context import OLDEST_S, LinkContext
from gridring.links.listener import RETRY_S, raise_if_cancelled
from gridring.links.mqtt.payloads import Id, OrderPayload, SignalPayload, id_in
from gridring.links.mqtt.settings import Mqtt
from gridring.links.points import OUTPUTS, CommandResult

_TIMEOUT_S = 5.0
_CHECK_S = 10
_MESSAGES_PER_S = 200
_QUEUE = 100
_LARGEST_BYTES = 4096
_REMEMBERED_IDS = 4000
"""How many order ids are kept to detect duplicates. Any older order is refused as stale anyway."""
_WHOLE = ("state", "result", "order_state")

logging.getLogger("mqtt").setLevel(logging.CRITICAL)


async def serve(table: Mqtt, context: LinkContext) -> None:
    await _Client(table, context).run()


class _Connection(aiomqtt.Client):
    """A client that keeps the broker's reason for refusing a message, which aiomqtt drops."""

    refusal: str | None = None

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason: Any, more: Any) -> None:
        if reason.is_failure:
            self.refusal = str(reason).lower()
        super()._on_publish(client, userdata, mid, reason, more)


class _Client:
    def __init__(self, table: Mqtt, context: LinkContext) -> None:
        self._table, self._context = table, context
        self._born_utc_s = context.utc_s
        self._results: dict[Id, CommandResult] = {}
        self._answers: deque[dict[str, Any]] = deque(maxlen=_QUEUE)
        self._has_answers, self._echoed = asyncio.Event(), asyncio.Event()
        self._throttle = Throttle(_MESSAGES_PER_S, lambda: context.complain("messages flood it"))

    async def run(self) -> None:
        address, context = self._table.address, self._context
        while True:
            try:
                async with self._client() as client:
                    await self._talk(client)
            except* (aiomqtt.MqttError, OSError) as group:
                error = group.exceptions[0]
                why = (
                    peer_authentication.why_not(error)
                    if isinstance(error, OSError)
                    else _words(str(error))
                )
                context.note_outage(address, f"cannot reach the broker at {address}: {why}")
            context.note_peer(address, False)
            raise_if_cancelled()
            await asyncio.sleep(RETRY_S)

    def _client(self) -> _Connection:
        """Return a client with a clean session, so that the broker stores no orders for it."""
        table, is_new = self._table, self._table.version == "5"
        host, _, port = table.address.rpartition(":")
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = _LARGEST_BYTES
        password = (
            Path(table.password_file).read_text("utf-8-sig", "replace")
            if table.password_file
            else None
        )
        return _Connection(
            host,
            int(port),
            identifier=table.client_id,
            username=table.username,
            password=password and password.rstrip("\r\n"),
            protocol=aiomqtt.ProtocolVersion.V5 if is_new else aiomqtt.ProtocolVersion.V311,
            clean_session=None if is_new else True,
            properties=properties if is_new else None,
            will=aiomqtt.Will(f"{table.topic}/online", "false", qos=1, retain=True),
            keepalive=table.keepalive_s,
            timeout=_TIMEOUT_S,
            max_queued_incoming_messages=_QUEUE,
            tls_context=self._tls_context(),
            socket_options=KEEPALIVE,
        )

    def _tls_context(self) -> ssl.SSLContext | None:
        """Return a TLS context that checks the broker before any password is sent to it."""
        table = self._table

        class Vouching(ssl.SSLSocket):
            def do_handshake(self, block: bool = False) -> None:
                super().do_handshake(block)
                peer_authentication.check_peer(table, self.getpeername()[0], self.getpeercert())

        if context := peer_authentication.context_of(table, is_server=False):
            context.sslsocket_class = Vouching
        return context

    async def _talk(self, client: _Connection) -> None:
        table, online = self._table, f"{self._table.topic}/online"
        for name, qos in (("order", 1), ("signal", 0)):
            # MQTT 5 can keep the retain flag on messages that arrive while subscribed.
            options = (
                SubscribeOptions(qos, retainAsPublished=True) if table.version == "5" else None
            )
            granted = await client.subscribe(
                f"{table.topic}/{name}", 0 if options else qos, options
            )
            if _is_refused(granted):
                self._context.complain(f"the broker does not let it read {table.topic}/{name}")
        await client.publish(online, "true", qos=1, retain=True)
        raise_if_cancelled()
        self._context.note_outage(table.address, None)
        self._context.note_peer(table.address, True)
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._tell(client))
                group.create_task(self._answer(client))
                group.create_task(self._check(client))
                async for message in client.messages:
                    self._take(message)
                    await self._throttle.spend(1)
        finally:  # A broker does not publish the will after a clean disconnect.
            with suppress(aiomqtt.MqttError):
                await client.publish(online, "false", retain=True, timeout=0.5)

    async def _tell(self, client: _Connection) -> None:
        """Publish telemetry each second. In MQTT 5, use QoS 1 at times to see if it is refused."""
        loop, context = asyncio.get_running_loop(), self._context
        for second in count():
            values = context.values()
            points = {n: _shown(n, values.get(n)) for n in context.points if n in OUTPUTS}
            telemetry = msgspec.json.encode({"utc_s": round(context.utc_s, 3)} | points)
            qos = int(self._table.version == "5" and second % _CHECK_S == 0)
            await client.publish(f"{self._table.topic}/telemetry", telemetry, qos)
            raise_if_cancelled()
            await asyncio.sleep(1 - loop.time() % 1)

    async def _check(self, client: _Connection) -> None:
        """Keep an alarm raised for as long as the broker drops this client's messages."""
        topic = self._table.topic
        while True:
            if self._table.version == "5":
                await asyncio.sleep(1)
                why, client.refusal = client.refusal, None
                why = why and f"the broker refuses what it publishes ({why}). Let it write"
            else:
                is_heard = await self._hears_itself(client)
                why = (
                    None if is_heard else "its telemetry does not come back. Let it write and read"
                )
            self._context.note_outage(self._table.address, why and f"{why} {topic}/#")
            await asyncio.sleep(_CHECK_S)

    async def _hears_itself(self, client: _Connection) -> bool:
        """Return whether our own telemetry comes back, as MQTT 3.1.1 reports no refused publish."""
        self._echoed.clear()
        granted = await client.subscribe(telemetry := f"{self._table.topic}/telemetry")
        if _is_refused(granted):
            return True  # The echo cannot be tested.
        with suppress(TimeoutError):
            await asyncio.wait_for(self._echoed.wait(), _TIMEOUT_S)
        await client.unsubscribe(telemetry)
        raise_if_cancelled()
        return self._echoed.is_set()

    async def _answer(self, client: _Connection) -> None:
        while True:
            await self._has_answers.wait()
            self._has_answers.clear()
            while self._answers:
                answer = msgspec.json.encode(self._answers.popleft())
                await client.publish(f"{self._table.topic}/answer", answer, qos=1)
                raise_if_cancelled()

    def _take(self, message: aiomqtt.Message) -> None:
        if message.topic.value.endswith("/telemetry"):
            self._echoed.set()
            return
        is_order = message.topic.value.endswith("/order")
        payload = message.payload[:_LARGEST_BYTES]
        if not payload:  # An empty payload only clears a retained message.
            return
        name = id_in(payload) if is_order else None
        if name in self._results:
            if (result := self._results[name]) is not CommandResult.PENDING:
                self._reply(name, result, "it is a repeat")
            return
        try:
            remote_command, sent_utc_s = _command_in(payload, is_order)
        except (ValueError, RecursionError) as error:
            self._context.refused("a message", CommandResult.NOT_UNDERSTOOD)
            self._reply(name, CommandResult.NOT_UNDERSTOOD, str(error)[:300])
            return
        if why := self._staleness(message, sent_utc_s):
            self._context.refused(
                f"a retained {remote_command.kind}" if message.retain else remote_command.kind,
                CommandResult.STALE,
            )
            self._settle(name, CommandResult.STALE, why)
            return
        self._remember(name, CommandResult.PENDING)
        self._context.submit(remote_command, partial(self._settle, name))

    def _staleness(self, message: aiomqtt.Message, sent_utc_s: float) -> str | None:
        utc_s = self._context.utc_s
        if message.retain:
            return "it is retained"
        if abs(utc_s - sent_utc_s) > OLDEST_S:
            return f"it was sent {utc_s - sent_utc_s:.0f} s ago by the site's clock"
        # The link may have taken the command before a restart, which forgets the ids.
        return (
            "it was sent before the link began" if sent_utc_s < self._born_utc_s <= utc_s else None
        )

    def _settle(self, name: Id | None, result: CommandResult, why: str | None = None) -> None:
        """Record a command's result and publish it. A regulation signal gets only refusals."""
        self._remember(name, result)
        if name is not None or result is not CommandResult.TAKEN:
            self._reply(name, result, why)

    def _remember(self, name: Id | None, result: CommandResult) -> None:
        if name is not None:
            self._results[name] = result
            if len(self._results) > _REMEMBERED_IDS:
                del self._results[next(iter(self._results))]

    def _reply(self, name: Id | None, result: CommandResult, why: str | None) -> None:
        answer = {"id": name, "taken": result is CommandResult.TAKEN, "result": result.words}
        self._answers.append(answer | {"code": int(result), "why": why})
        self._has_answers.set()


def _is_refused(granted: Iterable[Any]) -> bool:
    return any(getattr(it, "value", it) >= 0x80 for it in granted)


def _command_in(payload: bytes, is_order: bool) -> tuple[RemoteCommand, float]:
    if is_order:
        order = msgspec.json.decode(payload, type=OrderPayload)
        return order.remote_command(), order.sent_utc_s
    signal = msgspec.json.decode(payload, type=SignalPayload)
    return RemoteCommand("signal", signal.value), signal.sent_utc_s


def _shown(name: str, value: float | None) -> float | bool | None:
    if value is None:
        return None
    if OUTPUTS[name].is_binary:
        return bool(value)
    return int(value) if name in _WHOLE else round(value, 4) + 0.0


def _words(text: str) -> str:
    return (text.partition("] ")[2] or text).partition(" (_ssl")[0]
