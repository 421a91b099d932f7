"""The WebSocket server that a parking area's chargers connect to, at `<any path>/<id>`."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import msgspec
from websockets.asyncio.server import ServerConnection, serve

from gridring.core.chargers import BillingStatus, CentralSystem
from gridring.devices.modbus.port_retry import keep_trying
from gridring.devices.ocpp import frame_log
from gridring.devices.ocpp.admission import Admission, charger_name
from gridring.devices.ocpp.area_drivers import AreaDrivers
from gridring.devices.ocpp.backend_connection import tls_context
from gridring.devices.ocpp.backend_relay import BackendRelay, OwedCalls
from gridring.devices.ocpp.billing_journal import BillingJournal
from gridring.devices.ocpp.charger_connection import ChargerConnection
from gridring.devices.ocpp.driver import DriverMemory, Log
from gridring.devices.ocpp.rpc import MOST_BYTES, Tap

_PRUNE_S = 3600.0
_DISK_RETRY_S = 5.0

logging.getLogger("websockets").setLevel(logging.CRITICAL)


class CentralSystemServer(AreaDrivers):
    def __init__(
        self, system: CentralSystem, utc: Callable[[], float], log: Log, path: Path | None
    ) -> None:
        super().__init__(system, utc, time.monotonic, log)
        self._system, self._utc, self._log = system, utc, log
        self._journal = BillingJournal(path)
        self._links: dict[str, ChargerConnection] = {}
        self._relays: dict[str, BackendRelay] = {}
        self._unsaved: dict[str, Callable[[], object]] = {}
        self._to_save, self._saved = asyncio.Event(), asyncio.Event()
        self._saved.set()

    async def flush(self) -> None:
        for link in list(self._links.values()):
            await link.idle.wait()
        await self._saved.wait()

    async def serve(self) -> None:
        admission = Admission(self._system, partial(self._log, "warning"))
        context = admission.tls_context()
        await self._recall()
        host, _, port = self._system.address.rpartition(":")
        server = await keep_trying(
            self._system.address,
            lambda: serve(
                self._attend,
                host,
                int(port),
                ssl=context,
                create_connection=admission.connection_class(),
                process_request=admission.check,
                select_subprotocol=admission.choose,
                compression=None,
                max_size=MOST_BYTES,
                ping_interval=None,
                close_timeout=1,
                backlog=1024,
            ),
            partial(self._log, "error"),
        )
        async with asyncio.TaskGroup() as group:
            for work in (*(it.run() for it in self._relays.values()), self._save(), self._prune()):
                group.create_task(work)
            await server.serve_forever()

    async def _attend(self, socket: ServerConnection) -> None:
        """Serve a charger's new connection, and close any earlier connection from that charger."""
        assert socket.request
        driver = self._drivers[name := charger_name(socket.request)]
        if old := self._links.get(name):
            old.abort()
        link = self._links[name] = ChargerConnection(
            *(socket, driver.station, self._system.report_s, self._news.add, self._utc),
            driver=driver,
            tap=self._tap(name, "the charger"),
        )
        if relay := self._relays.get(name):
            relay.attach(link)
        try:
            await link.run()
        finally:
            if relay:
                relay.detach(link)
            if self._links.get(name) is link:
                del self._links[name]

    def _tap(self, name: str, other_end: str) -> Tap | None:
        is_logged = name == self._system.logged
        return frame_log.tap(partial(self._log, "info"), name, other_end) if is_logged else None

    async def _recall(self) -> None:
        notes, damage = await self._journal.open()
        backend = self._system.backend
        context = tls_context(backend) if backend else None
        if damage:
            self._log("error", damage)
        for name, driver in self._drivers.items():
            with suppress(KeyError, ValueError):
                driver.recall(msgspec.json.decode(notes[name], type=DriverMemory))
            driver.on_change = partial(self._keep, name, partial(getattr, driver, "memory"))
            if backend:
                relay = self._relays[name] = BackendRelay(
                    *(driver, backend, context, self._journal, self._news.add, self._utc),
                    tap=self._tap(name, "the backend"),
                )
                with suppress(KeyError, ValueError):
                    relay.owed = msgspec.json.decode(notes[f"{name}/owed"], type=OwedCalls)
                relay.on_change = partial(
                    self._keep, f"{name}/owed", partial(getattr, relay, "owed")
                )
        if damage and backend:
            self._news.add(BillingStatus("", f"{damage}. It may have held billing messages"))

    def _keep(self, name: str, note: Callable[[], object]) -> None:
        self._unsaved[name] = note
        self._saved.clear()
        self._to_save.set()

    async def _save(self) -> None:
        has_failed = False
        while await self._to_save.wait():
            name, note = self._unsaved.popitem()
            try:
                await self._journal.keep(name, msgspec.json.encode(note()))
                has_failed = False
            except OSError as error:
                if not has_failed:
                    self._log("error", f"cannot save its chargers' sessions: {error}")
                has_failed = True
                self._unsaved.setdefault(name, note)
                await asyncio.sleep(_DISK_RETRY_S)
            if not self._unsaved:
                self._to_save.clear()
                self._saved.set()

    async def _prune(self) -> None:
        while True:
            with suppress(OSError):
                await self._journal.prune()
            await asyncio.sleep(_PRUNE_S)
