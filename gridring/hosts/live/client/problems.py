"""Lists a running site's problems, and the units that cannot deliver, from a `health.survey`."""

import re
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from gridring.core.messages.status import Severity
from gridring.core.messages.unit import Authority, DevicePhase, SetpointOutcome

NOT_RUNNING = "is not running. Its supervisor is starting it"
_MILD = ("historian", "notifier", "link", "autopilot")
"""The kinds of actor whose failure is only a warning, as units are controlled without them."""
_ASIDE = ("historian", "notifier", "link", "console")


class Problem(NamedTuple):
    source: str
    text: str
    severity: Severity


def key_of(source: str, text: str) -> str:
    """Return a key for an alarm that stays the same when the numbers in its text change."""
    gist = re.sub(r"-?\b\d[\d.,:]*\b", "", text)
    return f"{source}-{zlib.crc32(gist.encode()):08x}"


def troubles(health: dict[str, Any]) -> Iterator[Problem]:
    down = {node["name"] for node in health["nodes"] if not node["up"]}
    for node in health["nodes"]:
        if node["trouble"]:
            yield Problem(node["name"], node["trouble"], "warning" if node["up"] else "critical")
    for head in sorted({head for node in health["nodes"] for head in node["kept_stops"]}):
        text = "has not taken an operator's stop yet, and gets it when it returns"
        yield Problem(head, text, "critical")
    for actor in health["actors"]:
        if not actor["up"] and actor["node"] not in down:
            yield Problem(
                actor["name"], NOT_RUNNING, "warning" if actor["kind"] in _MILD else "critical"
            )
        for text, severity in zip(actor["alarms"], actor["severities"], strict=True):
            yield Problem(actor["name"], text, severity)
    for name, unit in health["units"].items():
        if unit["unheard"]:
            yield Problem(name, f"has no link with {', '.join(unit['unheard'])}", "warning")


def unready(health: dict[str, Any]) -> dict[str, str]:
    """Return the reason why each unit or fleet coordinator cannot deliver power, by name."""
    found: dict[str, str] = {}
    for actor in (it for it in health["actors"] if it["kind"] not in _ASIDE):
        owner = actor["name"].partition(".")[0]
        is_a_units = owner in health["units"] and actor["kind"] != "coordinator"
        graded = zip(actor["alarms"], actor["severities"], strict=True)
        if why := next((text for text, it in graded if it == "critical"), None):
            found.setdefault(owner if is_a_units else actor["name"], why)
        elif is_a_units and not actor["up"]:
            found.setdefault(owner, f"{actor['name']} is not running")
    for name, unit in health["units"].items():
        if why := _obstacle(unit):
            found[name] = why if unit["authority"] == Authority.STOP else found.get(name, why)
    return found


def _obstacle(unit: dict[str, Any]) -> str | None:
    if unit["authority"] in (None, Authority.STOP, Authority.NO_DATA):
        return str(unit["reason"] or "it has no recent status")
    if unit["outcome"] == SetpointOutcome.SHADOW:
        return "this is a shadow run"
    if unit["phase"] in (DevicePhase.FAULTED, DevicePhase.RESETTING):
        return f"its device is {unit['phase']}"
    if unit["max_charge_kw"] == unit["max_discharge_kw"] == 0:
        return "its device allows no power"
    return None
