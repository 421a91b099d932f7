"""What OCPP's calls are made of, in every version. Nothing here needs a WebSocket."""

from collections.abc import Generator
from datetime import UTC, datetime
from typing import Any

Payload = dict[str, Any]
Call = tuple[str, Payload]
PendingCall = Generator[Call, Payload, None]
"""Some calls in a row. It yields each, and is sent its answer, or else a `failure`."""

VERSIONS = ("2.1", "2.0.1", "1.6")
TIMEOUT, CLOSED = "Timeout", "Closed"
"""Our own codes, for a call that got no answer."""
MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError)
"""What reading a payload raises, where it is not as its schema says."""

_FAILED = "CallError"


class CallError(Exception):
    def __init__(self, code: str, text: str) -> None:
        super().__init__(f"{code}: {text}"[:200])
        self.code, self.text = code, text[:200]


def failure(error: CallError) -> Payload:
    """An error in the shape of a refusal, so that an errand can read both alike."""
    return {"status": _FAILED, "statusInfo": {"reasonCode": error.code}}


def has_failed(answer: Payload) -> bool:
    return answer.get("status") == _FAILED


def is_accepted(answer: Payload) -> bool:
    return answer.get("status") == "Accepted"


def is_silence(answer: Payload) -> bool:
    return has_failed(answer) and reason(answer) in (TIMEOUT, CLOSED)


def reason(answer: Payload) -> str:
    """Why it was refused, in the charger's own words, if it gave any."""
    info = answer.get("statusInfo")
    if not isinstance(info, dict):
        return "NotSupported" if answer.get("status") == "NotSupported" else ""
    words = (str(info[key])[:80] for key in ("reasonCode", "additionalInfo") if info.get(key))
    return ", ".join(words)


def stamp(utc_s: float) -> str:
    return datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def unstamp(text: str) -> float:
    """Raises ValueError for what is no time."""
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
