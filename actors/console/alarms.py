"""What is wrong with a site, in plain words, and who has seen it."""

import re
import zlib
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any

import msgspec
from msgspec import Struct

from actors.messages import Severity
from actors.runtime.actor import Host

_LOSING = "its score is being lost"

_Found = tuple[str, str, Severity]


class Alarm(Struct):
    id: str
    source: str
    text: str
    since_utc_s: float
    acknowledged_by: str | None = None
    severity: Severity = "warning"


class Alarms:
    """An acknowledgement lasts as long as its alarm does, and outlives the console."""

    def __init__(self, host: Host) -> None:
        self.standing: dict[str, Alarm] = {}
        self._host = host
        host.restore(self._restore)

    def review(self, health: dict[str, Any], scores: Mapping[str, dict[str, Any]] = {}) -> None:
        """`standing` then has the critical ones first."""
        found, losses = {}, list(_losses(scores))
        troubles = sorted([*_troubles(health), *losses], key=lambda it: it[2] != "critical")
        for source, text, severity in troubles:
            # A figure in its text may move while it stays the same alarm.
            gist = re.sub(r"-?\b\d[\d.,:]*\b", "", text)
            key = f"{source}-{zlib.crc32(gist.encode()):08x}"
            alarm = found[key] = self.standing.get(key) or Alarm(
                key, source, text, self._host.utc_s
            )
            alarm.text, alarm.severity = text, severity
        before, self.standing = self.standing, found
        if before.keys() != found.keys():
            self._save()
        # An actor logs its own alarms. A node that is down cannot, and nor can a score.
        nodes = {node["name"] for node in health["nodes"]}
        for key in before.keys() ^ found.keys():
            if (alarm := found.get(key) or before[key]).source in nodes or _LOSING in alarm.text:
                if key in found:
                    self._host.log("warning", f"{alarm.source}: {alarm.text}", "alarm")
                else:
                    self._host.log("info", f"{alarm.source} is well again", "cleared")

    def acknowledge(self, key: str, by: str) -> bool:
        if (alarm := self.standing.get(key)) and not alarm.acknowledged_by:
            alarm.acknowledged_by = by
            self._host.log(
                "info", f"{by} has seen: {alarm.source}: {alarm.text}", "acknowledged", by
            )
            self._save()
        return alarm is not None

    def _save(self) -> None:
        self._host.save(msgspec.to_builtins(self.standing), lambda _: None)

    def _restore(self, state: dict[str, Any]) -> None:
        self.standing = msgspec.convert(state, dict[str, Alarm])


def _troubles(health: dict[str, Any]) -> Iterator[_Found]:
    down = {node["name"] for node in health["nodes"] if not node["up"]}
    for node in health["nodes"]:
        if node["trouble"]:
            yield node["name"], node["trouble"], "warning" if node["up"] else "critical"
    for head in sorted({head for node in health["nodes"] for head in node["kept_stops"]}):
        yield head, "has not taken an operator's stop yet, and gets it when it returns", "critical"
    for actor in health["actors"]:
        if not actor["up"] and actor["node"] not in down:
            severity: Severity = "warning" if actor["kind"] == "historian" else "critical"
            yield actor["name"], "is not running. Its supervisor is starting it", severity
        for text, severity in zip_longest(actor["alarms"], actor.get("severities", ())):
            yield actor["name"], text, severity or "warning"
    for name, unit in health["units"].items():
        if unit["unheard"]:
            yield name, f"has no link with {', '.join(unit['unheard'])}", "warning"


def _losses(scores: Mapping[str, dict[str, Any]]) -> Iterator[_Found]:
    for award, score in scores.items():
        if score["losing"]:
            yield award, f"{_LOSING}: {score['losing']}", "critical"
