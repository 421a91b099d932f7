"""Stores one charger's billing messages and delivers them to the backend in order.

Each message is on disk before it is answered, and stays until the backend accepts it. The charger
gets the backend's answer if that comes in time, and otherwise a local one. A repeated message is
recognised by its content, gets the same answer, and is not forwarded twice.

If the backend's answer is lost, the message is resent with the same call id, as a charger would do.
After an error answer it is resent with a new id, because some backends refuse a reused id.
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
"""The delays between retries after a backend error. After the last, the message is rejected."""
_DISK_RETRY_S = 1.0


class BillingQueue:
    def __init__(
        self,
        name: str,
        journal: BillingJournal,
        uplink: BackendConnection,
        on_delivered: Callable[[JournalEntry, Payload, Payload | None], Awaitable[None]],
    ) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._name, self._journal, self._backend_connection = name, journal, uplink
        self._on_delivered = on_delivered
        self._work = asyncio.Event()
        self._awaited: dict[int, asyncio.Future[None]] = {}
        self._rejected: set[str] = set()
        """The OCPP actions whose last message the backend rejected. The next message with such an
        action is tried only twice, so that repeated rejections do not hold up the queue."""

    async def take(self, action: str, payload: Payload, ours: Payload, within_s: float) -> Payload:
        """Queue a message and return the answer for the charger. A disk failure raises OSError."""
        digest = _digest(action, payload) if action in BILLED else token_hex(16)
        number, is_open = await self._journal.add(self._name, digest, action, payload)
        self._work.set()
        if is_open and within_s > 0:
            outcome = self._awaited.setdefault(number, asyncio.get_running_loop().create_future())
            await asyncio.wait([outcome], timeout=within_s)
            self._awaited.pop(number, None)
        return await self._journal.tell(number, ours)

    def stop_waiting(self) -> None:
        """Stop waiting for the backend's answers, so that the charger gets local ones at once."""
        for number in list(self._awaited):
            self._conclude(number)

    async def pass_on(self) -> None:
        """Deliver queued messages until cancelled. Raises BackendDownError."""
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
        """Record a delivery, retrying on disk errors so that the message is not resent."""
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
    """Hash a message to detect duplicates, ignoring the `offline` flag that a resend may add."""
    content = {key: value for key, value in payload.items() if key != "offline"}
    return hashlib.sha256(msgspec.json.encode([action, content], order="sorted")).hexdigest()[:32]
