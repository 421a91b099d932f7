"""The words of a message. They are plain text, whatever a user has called things."""

from datetime import datetime, tzinfo
from typing import Literal, NamedTuple

from actors.errors import printable
from actors.notifier.episodes import Episode

_MOST_LINES = 20
_LONGEST_TITLE, _LONGEST_TEXT = 150, 400


class Letter(NamedTuple):
    title: str
    body: str
    mood: Literal["info", "success", "warning", "failure"]


def letter_of(site: str, episodes: list[Episode], dropped: int, zone: tzinfo) -> Letter:
    """The worst comes first, and is the title."""
    episodes = sorted(episodes, key=lambda it: (it.is_over, it.severity != "critical"))
    first, lines = episodes[0], [_line(it, zone) for it in episodes[:_MOST_LINES]]
    if more := dropped + len(episodes) - len(lines):
        lines.append(f"And {more} more. The history has them all.")
    others = f" (and {len(episodes) - 1} more)" if episodes[1:] else ""
    title = printable(f"{site}: {_state(first)}: {first.source}: {first.text}")
    title = title if len(title) <= _LONGEST_TITLE else f"{title[: _LONGEST_TITLE - 3]}..."
    if first.is_over:
        return Letter(title + others, "\n".join(lines), "success")
    mood: Literal["warning", "failure"] = "failure" if first.severity == "critical" else "warning"
    return Letter(title + others, "\n".join(lines), mood)


def trial_letter(site: str, severity: str) -> Letter:
    which = "every alarm" if severity == "warning" else "critical alarms"
    body = f"This is a test, and nothing is wrong. This address is told of {which}."
    return Letter(printable(f"{site}: a test of its alarms"), body, "info")


def _state(episode: Episode) -> str:
    return "CLEARED" if episode.is_over else episode.severity.upper()


def _line(episode: Episode, zone: tzinfo) -> str:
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
