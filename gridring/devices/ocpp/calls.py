"""Types and helpers for OCPP calls and their answers, shared by all OCPP versions."""

from collections.abc import Generator
from datetime import UTC, datetime
from typing import Any

Payload = dict[str, Any]
Call = tuple[str, Payload]
PendingCall = Generator[Call, Payload, None]
"""A generator that yields a sequence of OCPP calls, and is sent the answer to each one."""

VERSIONS = ("2.1", "2.0.1", "1.6")
TIMEOUT, CLOSED = "Timeout", "Closed"
"""Gridring's own error codes for a call that got no answer."""
MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError)
"""The exceptions that reading a payload may raise if it does not follow its schema."""

_FAILED = "CallError"


class CallError(Exception):
    def __init__(self, code: str, text: str) -> None:
        super().__init__(f"{code}: {text}"[:200])
        self.code, self.text = code, text[:200]


def failure(error: CallError) -> Payload:
    """Convert a CallError to an answer payload, so that callers can handle it like a refusal."""
    return {"status": _FAILED, "statusInfo": {"reasonCode": error.code}}


def has_failed(answer: Payload) -> bool:
    return answer.get("status") == _FAILED


def is_accepted(answer: Payload) -> bool:
    return answer.get("status") == "Accepted"


def is_silence(answer: Payload) -> bool:
    return has_failed(answer) and reason(answer) in (TIMEOUT, CLOSED)


def reason(answer: Payload) -> str:
    """Return the charger's reason for a refusal, or "" if it gave none."""
    info = answer.get("statusInfo")
    if not isinstance(info, dict):
        return "NotSupported" if answer.get("status") == "NotSupported" else ""
    words = (str(info[key])[:80] for key in ("reasonCode", "additionalInfo") if info.get(key))
    return ", ".join(words)


def stamp(utc_s: float) -> str:
    return datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def unstamp(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
