"""Starts a server, and retries for as long as its port is in use."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from typing import TypeVar

Server = TypeVar("Server")

_RETRY_S = 0.5


async def keep_trying(
    address: str, listen: Callable[[], Awaitable[Server | None]], complain: Callable[[str], None]
) -> Server:
    """Retry `listen` until it returns a server. Call `complain` on the first failure only."""
    said = False
    while True:
        why = ""
        try:
            if (server := await listen()) is not None:
                return server
        except OSError as error:
            why = f": {os.strerror(error.errno)}" if error.errno and error.errno > 0 else ""
        if not said:
            complain(
                f"cannot listen on {address}{why}. Free the port or change the address; "
                "until then it keeps trying"
            )
        said = True
        await asyncio.sleep(_RETRY_S)
