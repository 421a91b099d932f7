"""An autopilot's real feeds and folders, and the thread on which it plans.

No text from here holds a URL, as a URL may hold a token.
"""

import asyncio
import os
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from gridring.autopilot.bid_files import bid_file
from gridring.autopilot.feeds.reading import read_series
from gridring.autopilot.feeds.requests import Request, requests
from gridring.autopilot.publications import AWARDS
from gridring.autopilot.settings import AutopilotSettings
from gridring.core.arrays import Floats
from gridring.core.awards import Book
from gridring.core.errors import InputError
from gridring.core.market_access import FeedReply, Outcome
from gridring.core.messages.autopilot import MarketBid
from gridring.data.inputs.seller_awards import SellerAwards
from gridring.data.series.options import InputFile
from gridring.site.topology.autopilot_table import read_token

_NICENESS = 10
_WAIT_S = 30.0
_MOST_BYTES = 32 << 20
_MOST_FILES = 400
_SETTLED_S = 2.0
"""How long a file must have been unchanged, so that one that is still being copied is not read."""
_STALE_S = 35 * 86_400
"""The age at which a file of awards is no longer read."""


class LiveMarkets:
    def __init__(self, settings: Any, state: Path, is_running: Callable[[], bool]) -> None:
        os.nice(_NICENESS)  # The autopilot has a process of its own, and control comes first.
        self._settings = msgspec.convert(settings, AutopilotSettings)
        self._site, self._state, self._is_running = self._settings.site, state, is_running
        self._loop = asyncio.get_running_loop()
        self._tasks: set[asyncio.Task[None]] = set()
        self._read: dict[str, dict[str, FeedReply]] = {}
        """What each file of a folder gave, by the feed's name and the file's stamp."""

    def compute(
        self, job: Callable[[], Outcome], done: Callable[[Outcome | Exception], None]
    ) -> None:
        def finish(outcome: Outcome | Exception) -> None:
            if self._is_running():
                done(outcome)

        def work() -> None:
            outcome: Outcome | Exception
            try:
                outcome = job()
            except Exception as error:
                outcome = error
            with suppress(RuntimeError):  # The event loop has closed.
                self._loop.call_soon_threadsafe(finish, outcome)

        # A daemon thread cannot keep the process from ending, even on a hung disk.
        threading.Thread(target=work, daemon=True).start()

    def write_bids(
        self, name: str, bids: Sequence[MarketBid], done: Callable[[str | None], None]
    ) -> None:
        folder = Path(self._settings.bids_folder or self._state / "bids")

        def write() -> None:
            folder.mkdir(parents=True, exist_ok=True)
            part = folder / f".{name}.{os.getpid()}.part"
            part.write_text(bid_file(bids, self._site.zone), "utf-8")
            part.replace(folder / f"{name}.csv")

        self.compute(write, lambda error: done(_why(error) if error else None))

    def fetch(
        self, feed: str, from_utc_s: float, to_utc_s: float, done: Callable[[FeedReply], None]
    ) -> None:
        def finish(found: FeedReply | Exception) -> None:
            done(FeedReply(error=_why(found)) if isinstance(found, Exception) else found)

        async def download() -> None:
            try:
                bodies, token = await self._download(feed, (from_utc_s, to_utc_s))
            except Exception as error:
                self._loop.call_soon(finish, error)
            else:
                self.compute(partial(self._from_bodies, feed, bodies, token), finish)

        if self._settings.feeds[feed].feed.kind in ("file", "folder"):
            self.compute(partial(self._from_disk, feed), finish)
        else:
            self._tasks.add(task := self._loop.create_task(download()))
            task.add_done_callback(self._tasks.discard)

    async def _download(self, name: str, span_s: tuple[float, float]) -> tuple[list[bytes], str]:
        import aiohttp  # Imported late, as an autopilot with no feed does without it.

        feed, zone = self._settings.feeds[name].feed, self._site.day_ahead.zone
        token = read_token(feed.token_file) if feed.token_file else ""

        async def get(request: Request) -> bytes:
            async with session.get(request.url, params=request.parameters) as response:
                if response.status != 200:
                    cure = ". Check its token" * (response.status in (401, 403) and bool(token))
                    raise InputError(f"the server answers with the status {response.status}{cure}")
                body = bytearray()
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > _MOST_BYTES:
                        raise InputError(f"the reply is over the limit of {_MOST_BYTES >> 20} MiB")
                return bytes(body)

        try:
            timeout = aiohttp.ClientTimeout(total=_WAIT_S)
            async with aiohttp.ClientSession(timeout=timeout, trust_env=True) as session:
                return [await get(it) for it in requests(name, feed, span_s, zone, token)], token
        except TimeoutError:
            raise InputError(f"the server did not answer within {_WAIT_S:g} s") from None
        except aiohttp.ClientSSLError:
            raise InputError("the server's certificate is not trusted") from None
        except aiohttp.ClientConnectorError:
            raise InputError("the server cannot be reached") from None
        except (aiohttp.ClientError, ValueError):
            raise InputError("the server's reply broke off, or is not HTTP") from None

    def _from_bodies(self, feed: str, bodies: Sequence[bytes], token: str) -> FeedReply:
        replies = []
        with tempfile.TemporaryDirectory() as folder:
            for body in bodies:
                (path := Path(folder, "the reply")).write_bytes(body)
                replies.append(self._from_file(feed, path, f"{feed} {zlib.crc32(body):08x}"))
        found = _joined(replies)
        if error := found.error and found.error.replace(f"{folder}/", ""):
            found = found._replace(error=error.replace(token, "...") if token else error)
        return found

    def _from_disk(self, name: str) -> FeedReply:
        feed = self._settings.feeds[name].feed
        if feed.kind == "file":
            paths = [Path(feed.file)]
        else:
            folder = Path(feed.folder or self._state / name)
            if not feed.folder:
                folder.mkdir(parents=True, exist_ok=True)
            paths = [it for it in folder.iterdir() if it.is_file() and not _is_a_draft(it.name)]
        before, now_s, read = self._read.get(name, {}), time.time(), {}
        stats = sorted(((it.stat(), it) for it in paths), key=lambda it: (it[0].st_mtime, it[1]))
        for stat, path in stats[-_MOST_FILES:]:
            age_s, stamp = now_s - stat.st_mtime, f"{path.name}\n{stat.st_mtime_ns} {stat.st_size}"
            is_stale = name == AWARDS and feed.kind == "folder" and age_s > _STALE_S
            if not (is_stale or (feed.kind == "folder" and 0 <= age_s < _SETTLED_S)):
                read[stamp] = before.get(stamp) or self._from_file(name, path, stamp)
        self._read[name] = read
        return _joined(list(read.values()))

    def _from_file(self, name: str, path: Path, stamp: str) -> FeedReply:
        source = self._settings.feeds[name]
        key = f"inputs.{name}" if source.is_input else f"autopilot.feeds.{name}"
        input_file = InputFile(path, source.feed, lambda it, value: f"{key}.{it} = {value}")
        try:
            if name != AWARDS:
                return FeedReply(read_series(self._site, name, input_file, source.names))
            sellers, zone = self._site.sellers, self._site.zone
            books: dict[str, Book] = SellerAwards(input_file, zone, sellers).by_seller
            return FeedReply(awards={stamp: books})
        except InputError as error:
            return FeedReply(error=_why(error))


def _is_a_draft(name: str) -> bool:
    return name.startswith((".", "~")) or name.endswith((".part", ".tmp", ".crdownload", "~"))


def _joined(replies: Sequence[FeedReply]) -> FeedReply:
    """Join the replies of several files. Where two cover the same time, the later one counts."""
    series: dict[str, Floats] = {}
    for name, steps in (it for reply in replies for it in reply.series.items()):
        if (old := series.get(name)) is not None and steps.size:
            before, after = old[:, old[1] <= steps[0, 0]], old[:, old[0] >= steps[1, -1]]
            steps = np.hstack((before, steps, after))
        series[name] = steps
    awards = {stamp: it for reply in replies for stamp, it in reply.awards.items()}
    return FeedReply(series, awards, next((it.error for it in reversed(replies) if it.error), None))


def _why(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{error.filename or 'a file'} cannot be used: {error.strerror}"
    return (error.problems[0] if isinstance(error, InputError) else type(error).__name__).rstrip(
        "."
    )
