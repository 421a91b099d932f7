"""Logging and signal handling for the commands that run until Ctrl-C."""

import asyncio
import logging
import signal
import sys
import threading
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress

_BACKLOG = 1000
_FLUSH_S = 2.0


class Printer(logging.Handler):
    """A log handler that prints on its own thread, so a stalled terminal blocks nothing."""

    def __init__(self) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
        self._jobs: deque[Callable[[], object]] = deque(maxlen=_BACKLOG)
        self._wake = threading.Event()
        threading.Thread(target=self._work, daemon=True).start()

    def later(self, job: Callable[[], object]) -> None:
        self._jobs.append(job)
        self._wake.set()

    def emit(self, record: logging.LogRecord) -> None:
        line = self.format(record)
        self.later(lambda: print(line, file=sys.stderr, flush=True))

    def finish(self) -> None:
        done = threading.Event()
        self.later(done.set)
        done.wait(_FLUSH_S)

    def _work(self) -> None:
        while self._wake.wait():
            self._wake.clear()
            while self._jobs:
                with suppress(OSError, ValueError, SystemExit):  # The pipe was closed.
                    self._jobs.popleft()()


def start_logging() -> Printer:
    printer, logger = Printer(), logging.getLogger("gridring")
    logger.addHandler(printer)
    logger.setLevel(logging.INFO)
    return printer


def until_stopped(work: Callable[[asyncio.Event], Awaitable[None]], printer: Printer) -> None:
    """Run `work`, passing it an event that is set on Ctrl-C, SIGTERM or SIGHUP."""

    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await work(stop)

    try:
        asyncio.run(main())
    finally:
        printer.finish()
