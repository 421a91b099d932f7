"""The actor that serves the web console. It is never simulated, so it may do its own I/O."""

import asyncio
import os

from aiohttp import web

from actors.console.routes import application
from actors.console.settings import ConsoleSettings
from actors.console.site_snapshot import SiteSnapshot
from gridring.core import tls
from gridring.core.actor import Actor, Host
from gridring.devices.modbus.port_retry import keep_trying

_NICENESS = 5


class Console(Actor):
    Settings = ConsoleSettings

    def __init__(self, host: Host, settings: ConsoleSettings) -> None:
        super().__init__(host)
        self._settings = settings

    def start(self) -> None:
        os.nice(_NICENESS)
        self._serving = asyncio.create_task(self._serve())
        self._serving.add_done_callback(lambda task: task.cancelled() or task.result())

    def stop(self) -> None:
        self._serving.cancel()

    def state(self) -> None:
        return None

    async def _serve(self) -> None:
        settings = self._settings
        context = tls.server_context(*settings.tls) if settings.tls[0] else None
        watch = SiteSnapshot(self.host, settings)
        runner = web.AppRunner(application(self.host, settings, watch), access_log=None)
        await runner.setup()
        protocol = runner.server
        assert protocol
        host, _, port = settings.address.rpartition(":")
        loop = asyncio.get_running_loop()
        server = await keep_trying(
            settings.address,
            lambda: loop.create_server(protocol, host, int(port), ssl=context),
            lambda text: self.raise_alarm("port", text),
        )
        self.clear_alarm("port", "the console is served")
        try:
            await watch.run()
        finally:
            server.close()
