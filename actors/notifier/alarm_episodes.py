"""Groups the repeats of a flapping alarm into one episode, which ends after a quiet period."""

from collections.abc import Callable, Mapping
from itertools import count

from msgspec import Struct

from gridring.core.messages.status import Severity
from gridring.hosts.live.client.problems import Problem

_LONGEST_STEP_S = 5.0


class AlarmEpisode(Struct):
    id: str
    source: str
    text: str
    severity: Severity
    """The worst severity so far."""
    since_utc_s: float
    times: int = 1
    stood_s: float = 0.0
    gone_s: float | None = None
    """How long the alarm has been absent, or None while it is active."""
    until_utc_s: float | None = None
    """When the alarm last went away."""
    is_due: bool = False
    is_over: bool = False


class AlarmEpisodes:
    def __init__(self, after_s: float, clear_after_s: float) -> None:
        self.open: dict[str, AlarmEpisode] = {}
        self._after_s, self._clear_after_s = after_s, clear_after_s
        self._numbers = count()

    def review(
        self,
        standing: Mapping[str, Problem],
        is_seen: Callable[[str], bool],
        step_s: float,
        utc_s: float,
    ) -> list[AlarmEpisode]:
        """Update the alarm episodes, and return those to notify: new, more severe or ended.

        An alarm clears only while `is_seen` says that the node or actor that raised it is up.
        """
        step_s, news = min(step_s, _LONGEST_STEP_S), []
        for key, (source, text, severity) in standing.items():
            if not (episode := self.open.get(key)):
                name = f"{key} {utc_s:.3f} {next(self._numbers)}"
                episode = self.open[key] = AlarmEpisode(name, source, text, severity, utc_s)
            elif episode.gone_s is None:
                episode.stood_s += step_s
            else:
                episode.times, episode.stood_s = episode.times + 1, episode.stood_s + step_s
            is_worse = severity == "critical" != episode.severity
            if is_worse or severity == episode.severity:
                episode.text, episode.severity = text, severity
            episode.gone_s = None
            if episode.stood_s >= self._after_s and (is_worse or not episode.is_due):
                episode.is_due = True
                news.append(episode)
        for key, episode in list(self.open.items()):
            if key in standing or not is_seen(episode.source):
                continue
            if episode.gone_s is None:
                episode.gone_s, episode.until_utc_s = 0.0, utc_s
            else:
                episode.gone_s += step_s
            if episode.gone_s >= self._clear_after_s:
                self.open.pop(key).is_over = True
                news += [episode] * episode.is_due
        return news
