"""A Modbus TCP server that disconnects any client that is not on its allow-list."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from ipaddress import ip_address, ip_network
from typing import cast

from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import SimDevice

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


async def listen(
    devices: SimDevice | list[SimDevice],
    address: str,
    allowed: Sequence[str],
    refuse: Callable[[str], None],
    framer: FramerType = FramerType.SOCKET,
    greet: Callable[[asyncio.Transport], None] = lambda _: None,
) -> ModbusTcpServer | None:
    """Start the server, or return None if it cannot bind. If `allowed` is empty, only loopback
    clients may connect."""
    networks = [ip_network(it) for it in allowed or ("127.0.0.0/8",)]

    class Handler(ServerRequestHandler):
        def callback_connected(self) -> None:
            super().callback_connected()
            assert self.transport
            client = (self.transport.get_extra_info("peername") or ("0.0.0.0",))[0]
            if not any(ip_address(client) in network for network in networks):
                refuse(f"refused a connection from {client}, which is not in its allow list")
                self.close()
            else:
                greet(cast(asyncio.Transport, self.transport))

    class Server(ModbusTcpServer):
        def callback_new_connection(self) -> Handler:
            return Handler(self, None, None, None)  # type: ignore[no-untyped-call]

    host, _, port = address.rpartition(":")
    server = Server(devices, address=(host, int(port)), framer=framer)
    return server if await server.listen() else None
