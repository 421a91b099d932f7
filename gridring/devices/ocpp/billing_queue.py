"""One charger's billing messages, on their way to the backend.

Each is on disk before anyone answers it, and they go on in their order. The charger gets the
backend's own answer if that comes in time, and otherwise ours. One that the charger sends again is
known by its content, gets the same answer, and is not passed on twice.

If the backend's answer is lost, the message is sent again with the same id and content. That is all
that OCPP allows, and all that a charger itself would do. After an error it has a new id, since some
backends refuse one that they have seen. No message is deleted before the backend has taken it.
"""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable
from contextlib import suppress
from secrets import token_hex

import msgspec

from gridring.devices.ocpp.backend_connection import BackendConnection
from gridring.devices.ocpp.billing_journal import BillingJournal, JournalEntry
from gridring.devices.ocpp.calls import CallError, Payload

BILLED = (
    *("StartTransaction", "StopTransaction", "TransactionEvent", "MeterValues"),
    *("NotifySettlement", "SecurityEventNotification"),
)
_RETRIES_S = (1.0, 10.0, 60.0)
"""After the backend answers with an error. Then the message is set aside, and the rest go on."""
_DISK_RETRY_S = 1.0


class BillingQueue:
    def __init__(
        self,
        name: str,
        journal: BillingJournal,
        uplink: BackendConnection,
        on_delivered: Callable[[JournalEntry, Payload, Payload | None], Awaitable[None]],
    ) -> None:
        """`on_delivered` gets the backend's answer, and any that the charger has had before it."""
        self.on_change: Callable[[], None] = lambda: None
        self._name, self._journal, self._backend_connection = name, journal, uplink
        self._on_delivered = on_delivered
        self._work = asyncio.Event()
        self._awaited: dict[int, asyncio.Future[None]] = {}
        self._rejected: set[str] = set()
        """The actions whose last message was rejected. The next is tried only twice, so that a
        stream of them does not hold up the rest."""

    async def take(self, action: str, payload: Payload, ours: Payload, within_s: float) -> Payload:
        """The answer for the charger. Raises OSError of the disk."""
        digest = _digest(action, payload) if action in BILLED else token_hex(16)
        number, is_open = await self._journal.add(self._name, digest, action, payload)
        self._work.set()
        if is_open and within_s > 0:
            outcome = self._awaited.setdefault(number, asyncio.get_running_loop().create_future())
            await asyncio.wait([outcome], timeout=within_s)
            self._awaited.pop(number, None)
        return await self._journal.tell(number, ours)

    def stop_waiting(self) -> None:
        """The backend is down."""
        for number in list(self._awaited):
            self._conclude(number)

    async def pass_on(self) -> None:
        """Until it is cancelled, or raises Down."""
        while True:
            self._work.clear()
            try:
                entry = await self._journal.oldest(self._name)
                await (self._deliver(entry) if entry else self._work.wait())
            except OSError:
                await asyncio.sleep(_DISK_RETRY_S)

    async def _deliver(self, entry: JournalEntry) -> None:
        payload = dict(entry.payload)
        if self._backend_connection.version == "1.6" and "transactionId" in payload:
            payload["transactionId"] = await self._journal.transaction_id(
                self._name, payload["transactionId"], for_backend=True
            )
        call_id = entry.digest
        for wait_s in (*_RETRIES_S[: 1 if entry.action in self._rejected else None], None):
            try:
                said = await self._backend_connection.call(entry.action, payload, call_id)
            except CallError:
                if entry.action in BILLED:
                    call_id = ""
                    await asyncio.sleep(wait_s or 0)
                    continue
                said = {}  # The backend has no use for this report.
            self._rejected.discard(entry.action)
            await asyncio.shield(self._note(entry, said))
            return
        self._rejected.add(entry.action)
        await self._journal.reject(entry.number)
        self._conclude(entry.number)
        self.on_change()

    async def _note(self, entry: JournalEntry, said: Payload) -> None:
        """Until the disk has it, as otherwise the message would be sent again."""
        while True:
            with suppress(OSError):
                told = await self._journal.deliver(entry.number, said)
                break
            await asyncio.sleep(_DISK_RETRY_S)
        self._conclude(entry.number)
        await self._on_delivered(entry, said, told)

    def _conclude(self, number: int) -> None:
        if (outcome := self._awaited.pop(number, None)) and not outcome.done():
            outcome.set_result(None)


def _digest(action: str, payload: Payload) -> str:
    """It serves as the call's id too. A charger may mark a repeat as `offline`."""
    content = {key: value for key, value in payload.items() if key != "offline"}
    return hashlib.sha256(msgspec.json.encode([action, content], order="sorted")).hexdigest()[:32]
