"""Tells a watcher elsewhere that the site lives. It blocks, so an actor calls it on a thread."""

from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from gridring.core import tls
from gridring.links.peer_authentication import why_not

_TIMEOUT_S = 10.0


def beat(url: str) -> str | None:
    """Gives why it failed, if it did. The URL is a secret, and is not quoted."""
    try:
        request = Request(url, headers={"User-Agent": "Gridring"})
        with urlopen(request, timeout=_TIMEOUT_S, context=tls.client_context()):
            return None
    except HTTPError as error:
        return f"it answers with status {error.code}"
    except OSError as error:
        cause = error.reason if isinstance(error, URLError) else error
        return why_not(cause) if isinstance(cause, OSError) else "it cannot be reached"
    except (HTTPException, ValueError):
        return "its answer is not understood"
