"""Tells an external monitor that the site is alive. The call blocks, so make it on a thread."""

from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from gridring.core import tls
from gridring.links.peer_authentication import why_not

_TIMEOUT_S = 10.0


def beat(url: str) -> str | None:
    """Fetch the heartbeat URL. Return None, or an error text that omits the secret URL."""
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
