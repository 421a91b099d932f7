"""A strict Modbus device written by hand, which can misbehave as pymodbus's cannot."""

import asyncio
import os
import struct
import tty
from contextlib import asynccontextmanager, suppress

from pymodbus.framer import FramerRTU


class Strict:
    """It refuses any register that it does not have, and any read of more than 125."""

    def __init__(self, registers, unit_id=1):
        self.registers, self.unit_id = dict(registers), unit_id
        self.writes, self.reads = [], 0
        self.connections = self.clients = 0
        self.most_clients = 100
        self.hangs_up = False
        self.meddle = lambda request: None
        """It may give an exception's code, "silence", "hang up", or "ignore" for a write."""
        self.asked, self.may_answer = asyncio.Event(), asyncio.Event()
        self.may_answer.set()

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        span = range(address, address + count)
        if count > 125 or not all(at in self.registers for at in span):
            return bytes([function | 0x80, 2])
        if function in (3, 4):
            self.reads += 1
            words = [self.registers[at] & 0xFFFF for at in span]
            return struct.pack(f">BB{count}H", function, 2 * count, *words)
        words = struct.unpack(f">{count}h", request[6:])
        self.registers.update(zip(span, words, strict=True))
        self.writes.append((address, *words))
        return request[:5]

    def outcome(self, request, mishap):
        if isinstance(mishap, int):
            return bytes([request[0] | 0x80, mishap])
        return {"silence": None, "ignore": request[:5]}[mishap] if mishap else self.answer(request)

    @asynccontextmanager
    async def on_tcp(self, *, rtu=False):
        serve = self._serve_rtu if rtu else self._serve
        async with await asyncio.start_server(serve, "127.0.0.1") as listening:
            self.port = listening.sockets[0].getsockname()[1]
            self.address = f"127.0.0.1:{self.port}"
            yield self
            self.may_answer.set()

    @asynccontextmanager
    async def on_a_pseudo_terminal(self):
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        self.address, reader = os.ttyname(theirs), asyncio.StreamReader()
        loop = asyncio.get_running_loop()
        loop.add_reader(ours, lambda: reader.feed_data(os.read(ours, 1000)))
        serving = asyncio.create_task(self._frames(reader, lambda data: os.write(ours, data)))
        try:
            yield self
        finally:
            serving.cancel()
            loop.remove_reader(ours)
            os.close(ours)
            os.close(theirs)

    async def _serve(self, reader, writer):
        self.connections, self.clients = self.connections + 1, self.clients + 1
        is_welcome = self.clients <= self.most_clients
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while is_welcome and not self.hangs_up:
                number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                if reply := await self._reply(unit, await reader.readexactly(length - 1)):
                    writer.write(struct.pack(">HHHB", number, 0, len(reply) + 1, unit) + reply)
        self.clients -= 1
        writer.close()

    async def _serve_rtu(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            await self._frames(reader, writer.write)
        writer.close()

    async def _frames(self, reader, write):
        while True:
            frame = await reader.readexactly(8)
            if frame[1] == 16:
                frame += await reader.readexactly(frame[6] + 1)
            assert frame == _framed(frame[:-2])
            if reply := await self._reply(frame[0], frame[1:-2]):
                write(_framed(frame[:1] + reply))

    async def _reply(self, unit, request):
        if unit != self.unit_id:
            return None
        if (mishap := self.meddle(request)) == "hang up":
            raise ConnectionError
        reply = self.outcome(request, mishap)
        self.asked.set()
        await self.may_answer.wait()
        return reply


def _framed(data):
    return data + FramerRTU.compute_CRC(data).to_bytes(2, "big")


def floats(**by_address):
    """As `at70=49.9`."""
    return {
        int(key[2:]) + half: word
        for key, value in by_address.items()
        for half, word in enumerate(struct.unpack(">HH", struct.pack(">f", value)))
    }
