"""Logs one charger's OCPP frames, with card ids, passwords and keys masked."""

import re
from collections.abc import Callable
from typing import Any

import msgspec

from gridring.devices.ocpp.rpc import Frame, Tap

_HIDDEN = "***"
_LONGEST = 2000
_SECRET_KEYS = re.compile(
    "idtag$|idtoken$|password|secret|pin$|certificate|csr|exi|^data$|customdata|cardlast|cardbin"
    "|^location$|remotelocation|signed|customeridentifier",
    re.IGNORECASE,
)
_VALUES = ("value", "attributeValue", "actualValue")
_OPEN_SETTINGS = re.compile(
    "^(ChargeProfile|ChargingSchedule|MeterValue|Heartbeat|Profile|Rate|Tx|UpdateRate|Supports|MaxE)"
)
"""The charger settings that are safe to log. Others are masked, as they may hold vendor secrets."""
_PLACES = ("Body", "Cable", "EV", "Inlet", "Outlet")


def tap(log: Callable[[str], None], charger: str, other_end: str) -> Tap:
    def show(is_out: bool, frame: Frame | None) -> None:
        text = "a frame that is not OCPP" if frame is None else _text(frame)
        log(f"{charger}: {'to' if is_out else 'from'} {other_end}: {text[:_LONGEST]}")

    return show


def _text(frame: Frame) -> str:
    """Return a frame as masked JSON. An error's text is dropped, because it may quote the call."""
    is_error = frame[0] in (4, 5)
    try:
        return msgspec.json.encode(_masked(frame[:3] if is_error else frame)).decode()
    except RecursionError:
        return "a frame that is nested too deep"


def _masked(value: Any) -> Any:
    if isinstance(value, list):
        return [_masked(it) for it in value]
    if not isinstance(value, dict):
        return value
    variable = value.get("variable")
    setting = variable.get("name") if isinstance(variable, dict) else value.get("key")
    hidden = _VALUES if setting is not None and not _OPEN_SETTINGS.match(str(setting)) else ()
    return {
        key: _HIDDEN if key in hidden or _is_secret(key, it) else _masked(it)
        for key, it in value.items()
    }


def _is_secret(key: str, value: Any) -> bool:
    """Whether to mask a value in the log. A `location` may be a URL with a password."""
    return bool(_SECRET_KEYS.search(key)) and not (key == "location" and value in _PLACES)
