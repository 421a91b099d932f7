"""The unsent alarms of one notification target, with its rate limit and retry delay."""

from collections.abc import Iterable

from msgspec import Struct, field
from msgspec.structs import replace

from actors.notifier.alarm_episodes import AlarmEpisode
from gridring.core.messages.status import Severity
from gridring.core.rate_limit import refilled

_BURST = 3.0
_MOST_WAITING = 200
_FIRST_RETRY_S, _LONGEST_RETRY_S = 2.0, 300.0


class TargetOutbox(Struct):
    waiting: dict[str, AlarmEpisode] = {}
    dropped: int = 0
    allowance: dict[Severity, float] = field(
        default_factory=lambda: {"warning": _BURST, "critical": _BURST}
    )
    """How many messages may be sent now, by severity, so warnings cannot block critical alarms."""
    failures: int = 0
    wait_s: float = 0.0

    def add(self, news: Iterable[AlarmEpisode], least: Severity) -> None:
        for episode in (it for it in news if least in ("warning", it.severity)):
            self.waiting[episode.id] = replace(episode)
        while len(self.waiting) > _MOST_WAITING:
            least_urgent = min(self.waiting.values(), key=lambda it: (not it.is_over, _urgency(it)))
            del self.waiting[least_urgent.id]
            self.dropped += 1

    def pass_time(self, step_s: float, per_hour: int) -> None:
        self.wait_s = max(0.0, self.wait_s - step_s)
        self.allowance = {
            severity: refilled(tokens, step_s * per_hour, 3600, _BURST)
            for severity, tokens in self.allowance.items()
        }

    def due(self) -> list[AlarmEpisode]:
        waiting = list(self.waiting.values())
        return waiting if not self.wait_s and self._payer(waiting) else []

    def note_sent(self, sent: list[AlarmEpisode], dropped: int) -> None:
        if payer := self._payer(sent):
            self.allowance[payer] -= 1
        self.failures, self.dropped = 0, self.dropped - dropped
        for episode in (it for it in sent if self.waiting.get(it.id) is it):
            del self.waiting[episode.id]

    def note_failure(self) -> None:
        self.wait_s = min(_LONGEST_RETRY_S, _FIRST_RETRY_S * 2 ** min(self.failures, 20))
        self.failures += 1

    def _payer(self, episodes: list[AlarmEpisode]) -> Severity | None:
        """Return which severity's rate limit a message counts against, or None if it must wait."""
        is_urgent = any(_urgency(it) and not it.is_over for it in episodes)
        payers: list[Severity] = ["critical", "warning"] if is_urgent else ["warning"]
        return next((it for it in payers if episodes and self.allowance.get(it, 0) >= 1), None)


def _urgency(episode: AlarmEpisode) -> bool:
    return episode.severity == "critical"
