"""Relays OCPP calls in both directions between one charger and the operator's billing backend.

The backend handles authorisation, transactions and billing. Gridring watches the calls, and adds
its own charging profiles. While the charger or the backend is offline, the relay answers for it.
"""

import asyncio
import hashlib
import ssl
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress

from msgspec import Struct
from websockets import ConnectionClosed

from gridring.core.chargers import HASHED, Backend, BillingStatus, ChargerEvent
from gridring.core.quantities import clamp
from gridring.devices.ocpp.backend_connection import BackendConnection, BackendDownError
from gridring.devices.ocpp.backend_filter import BackendFilter
from gridring.devices.ocpp.billing_journal import BillingJournal, JournalEntry
from gridring.devices.ocpp.billing_queue import BILLED, BillingQueue
from gridring.devices.ocpp.calls import (
    CLOSED,
    MALFORMED,
    TIMEOUT,
    CallError,
    Payload,
    is_accepted,
    stamp,
)
from gridring.devices.ocpp.charger_connection import ChargerConnection
from gridring.devices.ocpp.driver import ChargerDriver
from gridring.devices.ocpp.local_responses import card_of, verdict
from gridring.devices.ocpp.rpc import Frame, Tap

_PATIENCE_S = 8.0
"""How long to wait for the backend's answer before answering the charger locally."""
_CHARGER_S = 25.0
_LINGERS_S = 300.0
"""How long a charger may be offline before its backend connection is closed to signal that."""
_BOOT_RETRY_S = 30.0
_REPORT_S = 1.0
_HEARD_LATE = ("BootNotification", "StartTransaction")
"""The OCPP calls that the driver cannot process until it knows the backend's answer."""
_OF_THE_MOMENT = (
    *("Authorize", "BootNotification", "Heartbeat", "StatusNotification"),
    *("NotifyEVChargingNeeds", "NotifyEVChargingSchedule"),
)
"""The calls that are not queued while the backend is down, because they soon go out of date."""


class OwedCalls(Struct):
    """The charger's latest boot and status notifications that the backend has not received."""

    version: str = ""
    boot: Payload | None = None
    statuses: dict[str, Payload] = {}


class BackendRelay:
    def __init__(
        self,
        driver: ChargerDriver,
        backend: Backend,
        context: ssl.SSLContext | None,
        journal: BillingJournal,
        tell: Callable[[ChargerEvent], None],
        utc: Callable[[], float],
        tap: Tap | None = None,
    ) -> None:
        self.owed = OwedCalls()
        self.on_change: Callable[[], None] = lambda: None
        self._driver, self._backend, self._journal = driver, backend, journal
        self._tell, self._utc = tell, utc
        self._backend_connection = BackendConnection(
            driver.name, backend, context, self._from_backend, tap
        )
        self._backend_connection.on_change = self._on_down
        self._billing_queue = BillingQueue(
            driver.name, journal, self._backend_connection, self._on_delivered
        )
        self._overruling = BackendFilter(driver, utc)
        self._link: ChargerConnection | None = None
        self._link_changed, self._review, self._settled = (asyncio.Event() for _ in range(3))
        """`_settled` is set once the backend is known to be either ready or down."""
        self._billing_queue.on_change = self._review.set
        self._is_ready = self._is_stalled = self._is_pending = False
        """`_is_pending` is true while the backend has not accepted the BootNotification."""
        self._boot_again = asyncio.Event()
        self._disk_error: str | None = None

    def attach(self, link: ChargerConnection) -> None:
        """Start relaying a charger's connection. Its credentials are reused for the backend, unless
        a backend password is configured."""
        assert link.socket.request
        uplink, own = self._backend_connection, self._driver.station.backend_password
        before = uplink.version, uplink.authorization
        given = next(iter(link.socket.request.headers.get_all("Authorization")), "")
        uplink.version, uplink.authorization = link.version, self._proof(own) if own else given
        if before != (uplink.version, uplink.authorization):
            uplink.hang_up()
        if self.owed.version != link.version:
            self.owed = OwedCalls(link.version)
            self.on_change()
        self._link, link.handle, link.peer.on_one_way = link, self._from_charger, self._one_way
        self._link_changed.set()

    def detach(self, link: ChargerConnection) -> None:
        if self._link is link:
            self._link = None
            self._link_changed.set()

    async def run(self) -> None:
        """Relay until cancelled. Queued messages are delivered even if the charger is offline."""
        station = self._driver.station
        password = station.backend_password or station.password
        async with asyncio.TaskGroup() as group:
            group.create_task(self._report())
            is_due = not password.startswith(HASHED) and await self._has_waiting()
            if is_due and not self._link:
                self._backend_connection.version = self.owed.version or "1.6"
                self._backend_connection.authorization = self._proof(password) if password else ""
            while True:
                while not (self._link or is_due):
                    await self._link_change()
                connecting = group.create_task(self._backend_connection.run(self._while_up))
                while (
                    self._link or await self._link_change(_LINGERS_S) or await self._has_waiting()
                ):
                    if self._link:
                        await self._link_change()
                connecting.cancel()
                self._is_ready, self._backend_connection.trouble, is_due = False, None, False
                self._settled.clear()
                self._review.set()

    async def _link_change(self, within_s: float | None = None) -> bool:
        self._link_changed.clear()
        with suppress(TimeoutError):
            return await asyncio.wait_for(self._link_changed.wait(), within_s)
        return False

    async def _has_waiting(self) -> bool:
        with suppress(OSError):
            return bool(await self._journal.oldest(self._driver.name))
        return False

    def _proof(self, password: str) -> str:
        return "Basic " + b64encode(f"{self._driver.name}:{password}".encode()).decode()

    # Calls from the charger.

    async def _from_charger(self, action: str, payload: Payload) -> Payload:
        driver, ours = self._driver, None
        with suppress(CallError):
            ours = driver.reply(action, payload)
        if action not in _HEARD_LATE:
            driver.hear(action, payload, {})
        with suppress(TimeoutError):
            await asyncio.wait_for(self._settled.wait(), _PATIENCE_S)
        if action in BILLED and ours is not None:
            answer = await self._bill(action, payload, await self._judged(action, payload, ours))
        elif (said := await self._ask(action, payload)) is not None:
            answer = said
        elif ours is None:
            raise CallError("GenericError", "the backend cannot be reached")
        elif action not in _OF_THE_MOMENT:
            answer = await self._bill(action, payload, ours)
        else:
            self._owe(action, payload)
            answer = await self._judged(action, payload, ours)
        if action in _HEARD_LATE:
            driver.hear(action, payload, answer)
        return answer

    async def _bill(self, action: str, payload: Payload, ours: Payload) -> Payload:
        """Queue a billing message and return the answer for the charger. If it can be neither
        stored nor delivered, raise CallError so that the charger sends it again."""
        within_s = _PATIENCE_S if self._is_ready and not self._is_stalled else 0.0
        try:
            answer = await self._billing_queue.take(action, payload, ours, within_s)
            self._disk_error = None
        except OSError as error:
            self._disk_error = str(error)
            if await self._has_waiting() or (said := await self._ask(action, payload)) is None:
                raise CallError("InternalError", "it cannot be stored. Send it again") from None
            answer = said
        finally:
            self._review.set()
        return answer

    async def _ask(self, action: str, payload: Payload) -> Payload | None:
        """Return the backend's answer, or None if none comes in time. An error raises CallError."""

        async def ask() -> Payload | CallError | None:
            try:
                said = await self._backend_connection.call(action, payload)
            except BackendDownError:
                return None
            except CallError as error:
                return error
            finally:
                self._is_stalled = False
            await self._note_card(payload, said)
            return said

        is_asked_for = self._is_pending and action not in (*_OF_THE_MOMENT, *BILLED)
        if not (self._is_ready or is_asked_for) or self._is_stalled:
            return None
        asking = asyncio.create_task(ask())
        await asyncio.wait([asking], timeout=_PATIENCE_S)
        if not asking.done():  # Leave the call open: the backend takes one call at a time.
            self._is_stalled = True
            return None
        if isinstance(said := asking.result(), CallError):
            raise said
        return said

    async def _one_way(self, frame: Frame) -> None:
        if self._is_ready and self._backend_connection.peer:
            with suppress(ConnectionClosed):
                await self._backend_connection.peer.send(frame)

    def _owe(self, action: str, payload: Payload) -> None:
        if action == "BootNotification":
            self.owed.boot = payload
            self._boot_again.set()
        elif action == "StatusNotification" and len(self.owed.statuses) < 100:
            self.owed.statuses[f"{payload.get('evseId')}/{payload.get('connectorId')}"] = payload
        else:
            return
        self.on_change()
        if self._is_ready:  # The backend has stalled. A new connection sends owed calls first.
            self._backend_connection.hang_up()

    async def _judged(self, action: str, payload: Payload, ours: Payload) -> Payload:
        """Return the local answer `ours`, with the RFID card's last known status from the backend.

        An unknown card may be refused in Authorize, but never once its charging session has begun.
        """
        if (card := card_of(payload)) is None or action == "StopTransaction":
            return ours
        status = None
        with suppress(OSError):
            status = await self._journal.card(_digest(card))
        is_let_in = action != "Authorize" or self._backend.admits_strangers
        version = self._driver.talk.version
        answer = verdict(version, status or ("Accepted" if is_let_in else "Invalid"))
        if action == "Authorize":
            key = "expiryDate" if version == "1.6" else "cacheExpiryDateTime"
            next(iter(answer.values()))[key] = stamp(self._utc() + _LINGERS_S)
        return ours | answer

    async def _note_card(self, payload: Payload, said: Payload) -> None:
        card, status = card_of(payload), _status(said)
        if card is not None and status not in (None, "ConcurrentTx"):
            with suppress(OSError):
                await self._journal.note_card(_digest(card), str(status))

    # The backend's connection and calls.

    async def _while_up(self) -> None:
        """Send the backend what it missed: BootNotification, statuses, then billing messages."""
        self._review.set()
        self._is_stalled = False
        while (boot := self.owed.boot) is not None:
            self._is_pending, retry_s = True, _BOOT_RETRY_S
            self._boot_again.clear()
            with suppress(CallError, *MALFORMED):
                if is_accepted(
                    said := await self._backend_connection.call("BootNotification", boot)
                ):
                    self.owed.boot = None if self.owed.boot is boot else self.owed.boot
                    continue
                retry_s = clamp(float(said["interval"]) or retry_s, 1.0, retry_s)
            self._backend_connection.trouble = "has not accepted its boot"
            self._settled.set()
            self._review.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._boot_again.wait(), retry_s)
        while self.owed.statuses:
            key, status = next(iter(self.owed.statuses.items()))
            with suppress(CallError):
                await self._backend_connection.call("StatusNotification", status)
            if self.owed.statuses.get(key) is status:
                del self.owed.statuses[key]
        self.on_change()
        self._is_ready, self._is_stalled, self._backend_connection.trouble = True, False, None
        self._settled.set()
        self._review.set()
        await self._billing_queue.pass_on()

    def _on_down(self) -> None:
        self._is_ready = self._is_pending = False
        self._billing_queue.stop_waiting()
        self._settled.set()
        self._review.set()

    async def _on_delivered(self, entry: JournalEntry, said: Payload, told: Payload | None) -> None:
        """Record the backend's verdict on an RFID card, and end its session if now refused."""
        self._review.set()
        await self._note_card(entry.payload, said)
        if told is None or _status(said) in (None, "Accepted") or _status(told) != "Accepted":
            return
        with suppress(*MALFORMED):
            session = str(entry.payload.get("transactionInfo", told)["transactionId"])
            if number := self._driver.talk.sessions.holding(session):
                self._driver.switch(number, starts=False)

    async def _from_backend(self, action: str, payload: Payload) -> Payload:
        if not (link := self._link):
            raise CallError("GenericError", "the charger is offline")
        if self._backend_connection.version == "1.6":
            payload = await self._with_own_number(payload)
        if (answer := self._overruling.before(action, payload)) is not None:
            return answer
        try:
            answer = await link.peer.call(action, payload, _CHARGER_S)
        except ConnectionClosed:
            raise CallError("GenericError", "the charger is offline") from None
        except CallError as error:
            if error.code in (TIMEOUT, CLOSED):
                raise CallError("GenericError", "the charger gave no answer") from None
            raise
        return self._overruling.after(action, payload, answer)

    async def _with_own_number(self, payload: Payload) -> Payload:
        if isinstance(profile := payload.get("csChargingProfiles"), dict):
            return payload | {"csChargingProfiles": await self._with_own_number(profile)}
        if "transactionId" in payload:
            name, given = self._driver.name, payload["transactionId"]
            with suppress(OSError):
                own = await self._journal.transaction_id(name, given, for_backend=False)
                return payload | {"transactionId": own}
        return payload

    async def _report(self) -> None:
        point, told, path = next(iter(self._driver.station.points)), None, self._journal.path
        while True:
            waiting = rejected = 0
            with suppress(OSError):
                waiting, rejected = await self._journal.counts(self._driver.name)
            words = []
            if self._backend_connection.trouble:
                words.append(f"the backend {self._backend_connection.trouble}")
                words += [f"{waiting:,} billing messages wait"] if waiting else []
            if rejected:
                words.append(
                    f"the backend rejected {rejected:,} billing messages, which are kept in {path}"
                )
            if self._disk_error:
                words.append(f"billing messages cannot be stored: {self._disk_error}")
            if (trouble := ", and ".join(words) or None) != told:
                self._tell(BillingStatus(point, told := trouble))
            await self._review.wait()
            await asyncio.sleep(_REPORT_S)
            self._review.clear()


def _status(answer: Payload) -> object:
    info = answer.get("idTagInfo") or answer.get("idTokenInfo")
    return info.get("status") if isinstance(info, dict) else None


def _digest(card: str) -> str:
    return hashlib.sha256(card.encode(errors="replace")).hexdigest()
