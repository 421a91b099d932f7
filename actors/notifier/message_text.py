"""Composes alarm notifications, in plain text so that no name can be read as markup."""

import hashlib
from datetime import datetime, tzinfo
from typing import Literal, NamedTuple

from actors.notifier.alarm_episodes import AlarmEpisode
from gridring.core.errors import printable

PARTLY = "some of its recipients cannot be reached, or refuse the message"

_MOST_LINES, _FEW_LINES = 20, 3
_BRIEFEST, _SEE_HISTORY = 130, "See the history."
_LONGEST_TITLE, _LONGEST_TEXT = 150, 400


class Notification(NamedTuple):
    title: str
    body: str
    mood: Literal["info", "success", "warning", "failure"]
    parts: tuple[tuple[str, "Notification"], ...] = ()
    """A separate notification for each alarm, with the key that pairs its raising and clearing."""


def drafts(
    site: str, episodes: list[AlarmEpisode], dropped: int, zone: tzinfo
) -> list[Notification]:
    """Return the full notification, then shorter versions to try if the recipient refuses it."""
    parts = tuple(
        (
            hashlib.sha256(f"{site} {it.id}".encode()).hexdigest(),
            _notification(site, [it], 0, zone, 1),
        )
        for it in episodes
    )
    whole = _notification(site, episodes, dropped, zone, _MOST_LINES)._replace(parts=parts)
    short = _notification(site, episodes, dropped, zone, _FEW_LINES)._replace(parts=parts)
    briefest = whole._replace(title=whole.title[:_BRIEFEST], body=_SEE_HISTORY)
    return list(dict.fromkeys([whole, short, briefest]))


def _notification(
    site: str, episodes: list[AlarmEpisode], dropped: int, zone: tzinfo, most: int
) -> Notification:
    episodes = sorted(episodes, key=lambda it: (it.is_over, it.severity != "critical"))
    first, lines = episodes[0], [_line(it, zone) for it in episodes[:most]]
    if more := dropped + len(episodes) - len(lines):
        lines.append(f"And {more} more. The history has them all.")
    others = f" (and {len(episodes) - 1} more)" if episodes[1:] else ""
    title = printable(f"{site}: {_state(first)}: {first.source}: {first.text}")
    title = title if len(title) <= _LONGEST_TITLE else f"{title[: _LONGEST_TITLE - 3]}..."
    if first.is_over:
        return Notification(title + others, "\n".join(lines), "success")
    mood: Literal["warning", "failure"] = "failure" if first.severity == "critical" else "warning"
    return Notification(title + others, "\n".join(lines), mood)


def test_notification(site: str, severity: str) -> Notification:
    which = "every alarm" if severity == "warning" else "critical alarms"
    body = f"This is a test, and nothing is wrong. This address receives {which}."
    return Notification(printable(f"{site}: a test of its alarms"), body, "info")


def _state(episode: AlarmEpisode) -> str:
    return "CLEARED" if episode.is_over else episode.severity.upper()


def _line(episode: AlarmEpisode, zone: tzinfo) -> str:
    def shown(utc_s: float) -> str:
        return f"{datetime.fromtimestamp(utc_s, zone):%Y-%m-%d %H:%M:%S %Z}"

    when = f"since {shown(episode.since_utc_s)}"
    if episode.is_over and episode.until_utc_s:
        when = (
            f"{episode.severity} from {shown(episode.since_utc_s)} to {shown(episode.until_utc_s)}"
        )
    times = f", {episode.times} times" if episode.times > 1 else ""
    return printable(
        f"{_state(episode)} {episode.source}: {episode.text[:_LONGEST_TEXT]} ({when}{times})"
    )
