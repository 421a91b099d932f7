"""The console's list of active alarms, and who has acknowledged each."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
from msgspec import Struct

from gridring.core.actor import Host
from gridring.core.messages.status import Severity
from gridring.hosts.live.client.problems import Problem, key_of, troubles

_LOSING = "its score is being lost"


class Alarm(Struct):
    id: str
    source: str
    text: str
    since_utc_s: float
    acknowledged_by: str | None = None
    severity: Severity = "warning"


class Alarms:
    """The active alarms. An acknowledgement lasts until its alarm clears, even over a restart."""

    def __init__(self, host: Host) -> None:
        self.standing: dict[str, Alarm] = {}
        self._host = host
        host.restore(self._restore)

    def review(self, health: dict[str, Any], scores: Mapping[str, dict[str, Any]] = {}) -> None:
        found = {}
        for source, text, severity in (*troubles(health), *_losses(scores)):
            key = key_of(source, text)
            alarm = found[key] = self.standing.get(key) or Alarm(
                key, source, text, self._host.utc_s
            )
            alarm.text, alarm.severity = text, severity
        before = self.standing
        self.standing = {it.id: it for it in sorted(found.values(), key=_rank)}
        if before.keys() != found.keys():
            self._save()
        # Actors log their own alarms. Log here only those of dead nodes and of scores.
        nodes = {node["name"] for node in health["nodes"]}
        for key in before.keys() ^ found.keys():
            if (alarm := found.get(key) or before[key]).source in nodes or _LOSING in alarm.text:
                if key in found:
                    self._host.log("warning", f"{alarm.source}: {alarm.text}", "alarm")
                else:
                    self._host.log("info", f"{alarm.source} is back to normal", "cleared")

    @property
    def losses(self) -> dict[str, str]:
        return {it.source: it.text for it in self.standing.values() if it.text.startswith(_LOSING)}

    def acknowledge(self, key: str, by: str) -> bool:
        if (alarm := self.standing.get(key)) and not alarm.acknowledged_by:
            alarm.acknowledged_by = by
            self._host.log(
                "info", f"{by} acknowledged: {alarm.source}: {alarm.text}", "acknowledged", by
            )
            self._save()
        return alarm is not None

    def _save(self) -> None:
        self._host.save(msgspec.to_builtins(self.standing), lambda _: None)

    def _restore(self, state: dict[str, Any]) -> None:
        self.standing = msgspec.convert(state, dict[str, Alarm])


def _rank(alarm: Alarm) -> tuple[bool, bool, float]:
    """Sort critical alarms first, then unacknowledged ones, then the oldest (the likely cause)."""
    return alarm.severity != "critical", bool(alarm.acknowledged_by), alarm.since_utc_s


def _losses(scores: Mapping[str, dict[str, Any]]) -> Iterator[Problem]:
    for award, score in scores.items():
        if score["losing"]:
            yield Problem(award, f"{_LOSING}: {score['losing']}", "critical")
