"""IEC 104 framing over a `LinkConnection`. The library numbers and acknowledges the frames."""

from hat import aio
from hat.drivers import net
from hat.drivers.iec60870 import apci
from hat.drivers.iec60870.apci import common, encoder

from gridring.links.connection import LinkConnection
from gridring.links.context import LinkContext
from gridring.links.iec104.settings import Iec104

_QUEUE = 64
_SEQUENCE = 0x8000
_STOPPED = common.APDUU(common.ApduFunction.STOPDT_CON)


def connection(frames: "Frames", table: Iec104) -> apci.Connection:
    return apci.Connection(
        transport=frames,
        always_enabled=False,
        response_timeout=table.t1_s,
        supervisory_timeout=table.t2_s,
        test_timeout=table.t3_s,
        send_window_size=table.k,
        receive_window_size=table.w,
        send_queue_size=_QUEUE,
        receive_queue_size=_QUEUE,
    )


class Frames:
    """An IEC 104 transport. Unlike the library's own, it rejects commands sent before STARTDT, and
    confirms STOPDT only once the master has acknowledged all that was sent."""

    def __init__(self, line: LinkConnection, context: LinkContext) -> None:
        self.async_group = aio.Group(log_exceptions=False)
        peer = net.TcpAddress(line.host, line.port)
        self.info = net.TcpConnectionInfo(None, peer, peer)
        self.failure: Exception | None = None
        """The error that ended the connection. None if the IEC 104 library closed it itself."""
        self._line, self._context = line, context
        self._is_started = self._owes_stop = False
        self._sent = self._acknowledged = 0

    async def read(self) -> common.APDU:
        data = b""
        try:
            while len(data) < (size := encoder.get_next_apdu_size(data)):
                data += await self._line.read_exactly(size - len(data))
            frame = encoder.decode(memoryview(data))
        except (OSError, EOFError) as error:
            self.failure = error
            raise ConnectionError from None
        except Exception:  # The library raises nothing narrower.
            raise self._dropped("sent an invalid IEC 104 frame") from None
        if isinstance(frame, common.APDUI) and not self._is_started:
            raise self._dropped("sent a command before STARTDT")
        if isinstance(frame, common.APDUU) and frame.function.name in ("STARTDT_ACT", "STOPDT_ACT"):
            self._is_started = frame.function is common.ApduFunction.STARTDT_ACT
            self._owes_stop = False
        self._line.note_valid_frame()
        if not isinstance(frame, common.APDUU):
            self._acknowledged = frame.rsn
            if self._owes_stop:
                await self.write(_STOPPED)
        return frame

    async def write(self, frame: common.APDU) -> None:
        if isinstance(frame, common.APDUI):
            self._sent = (frame.ssn + 1) % _SEQUENCE
        elif isinstance(frame, common.APDUU) and frame == _STOPPED:
            self._owes_stop = self._sent != self._acknowledged
            if self._owes_stop:
                return
        try:
            await self._line.write(encoder.encode(frame))
        except (OSError, EOFError) as error:
            self.failure = error
            raise ConnectionError from None

    def _dropped(self, why: str) -> ConnectionError:
        self._context.complain(f"{self._line.host} {why}, and was dropped")
        self.failure = EOFError()
        return ConnectionError()
