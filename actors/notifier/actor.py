"""The actor that sends out the site's alarms. It is never simulated, so it does its own I/O."""

import asyncio
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct

from actors.notifier import heartbeat
from actors.notifier.alarm_episodes import AlarmEpisode, AlarmEpisodes
from actors.notifier.message_text import PARTLY, Notification, drafts
from actors.notifier.outbox import TargetOutbox
from actors.notifier.settings import NotificationTarget, NotifierSettings
from gridring.core.actor import Actor, Host
from gridring.core.messages.base import Message
from gridring.core.messages.status import ScoreAlarms
from gridring.hosts.live.client.health import survey
from gridring.hosts.live.client.problems import NOT_RUNNING, Problem, key_of, troubles

Outcome = TypeVar("Outcome")

_LOOK_S = 1.0
_WAIT_S = 0.8
_GATHERING_S = 30.0
"""How long after start-up nodes and actors may be down without an alarm."""
_LOSING_S = 10.0
_FAILURES = 3


class _Saved(Struct):
    episodes: dict[str, AlarmEpisode]
    outboxes: dict[str, TargetOutbox]


class Notifier(Actor):
    Settings = NotifierSettings

    def __init__(self, host: Host, settings: NotifierSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._episodes = AlarmEpisodes(settings.after_s, settings.clear_after_s)
        self._outboxes = {it.mark: TargetOutbox() for it in settings.targets}
        self._threads = ThreadPoolExecutor(len(settings.targets) + 2)
        self._busy: set[str] = set()
        self._born_at_s = self._looked_at_s = host.now_s
        self._beat_at_s, self._missed_beats = -math.inf, 0
        self._losing: tuple[float, dict[str, str]] = -math.inf, {}
        self._is_stopped = False

    def start(self) -> None:
        if damage := self.host.restore(self._restore):
            self.host.log("error", f"{damage}. Alarms that it had not sent are only in the history")
        look = partial(self.do, "survey", self.look, self._review)
        self.host.every(_LOOK_S, look)

    def stop(self) -> None:
        self._is_stopped = True
        self._save()

    def state(self) -> None:
        return None

    def receive(self, sender: str, message: Message) -> None:
        assert isinstance(message, ScoreAlarms)
        self._losing = self.host.now_s, message.alarms

    def do(self, name: str, work: Callable[[], Outcome], done: Callable[[Outcome], None]) -> None:
        """Run `work` on a thread and then call `done`, unless a job of this name still runs."""

        def finish(future: "asyncio.Future[Outcome]") -> None:
            self._busy.discard(name)
            if not self._is_stopped:
                done(future.result())

        if name not in self._busy:
            self._busy.add(name)
            asyncio.get_running_loop().run_in_executor(self._threads, work).add_done_callback(
                finish
            )

    def look(self) -> dict[str, Any]:
        return survey(self._settings.directory, _WAIT_S)

    def send(self, target: NotificationTarget, notification: Notification) -> str | None:
        # Already loaded, as one of the actor's `modules`.
        from actors.notifier import apprise_sender

        return apprise_sender.send(target.url, notification)

    def beat(self, url: str) -> str | None:
        return heartbeat.beat(url)

    def _review(self, health: dict[str, Any]) -> None:
        settings, now_s = self._settings, self.host.now_s
        step_s, self._looked_at_s = now_s - self._looked_at_s, now_s
        standing, is_seen = self._standing(health), self._seen(health)
        news = self._episodes.review(standing, is_seen, step_s, self.host.utc_s)
        for target in settings.targets:
            outbox = self._outboxes[target.mark]
            outbox.add(news, target.severity)
            outbox.pass_time(step_s, settings.per_hour)
        if news:
            self._save()
        for target in settings.targets:
            self._post(target, self._outboxes[target.mark])
        self._keep_beating(health)

    def _standing(self, health: dict[str, Any]) -> dict[str, Problem]:
        now_s, (heard_at_s, losses) = self.host.now_s, self._losing
        found = list(troubles(health))
        if now_s - self._born_at_s < _GATHERING_S:
            down = {node["name"] for node in health["nodes"] if not node["up"]}
            found = [it for it in found if it.source not in down and it.text != NOT_RUNNING]
        if now_s - heard_at_s < _LOSING_S:
            found += [Problem(award, text, "critical") for award, text in losses.items()]
        # A link has a single alarm, even if its text changes.
        links = {it["name"] for it in health["actors"] if it["kind"] == "link"}
        return {it.source if it.source in links else key_of(*it[:2]): it for it in found}

    def _seen(self, health: dict[str, Any]) -> Callable[[str], bool]:
        """Return a function that says if a node, actor or unit is up, so its alarms may clear."""
        down = {it["name"] for it in (*health["nodes"], *health["actors"]) if not it["up"]}
        return lambda source: (
            source not in down and self._settings.directory.heads.get(source) not in down
        )

    def _post(self, target: NotificationTarget, outbox: TargetOutbox) -> None:
        if not (episodes := outbox.due()):
            return
        settings, dropped = self._settings, outbox.dropped
        letters = drafts(settings.directory.site, episodes, dropped, ZoneInfo(settings.timezone))

        def send() -> str | None:
            for notification in letters:
                if (failure := self.send(target, notification)) in (None, PARTLY):
                    break
            return failure

        def done(failure: str | None) -> None:
            if failure:
                outbox.note_failure()
            if failure and outbox.failures >= _FAILURES:
                self.raise_alarm(target.mark, f"alarms do not reach {target.key}: {failure}")
            elif not failure:
                self.clear_alarm(target.mark, f"alarms reach {target.key} again")
            # Give up on a partial failure, as each retry repeats the message to the others.
            if not failure or (failure == PARTLY and outbox.failures >= _FAILURES):
                outbox.note_sent(episodes, dropped)
            self._save()

        self.do(target.mark, send, done)

    def _keep_beating(self, health: dict[str, Any]) -> None:
        """Send the external monitor a heartbeat when due, unless alarms cannot be delivered."""
        settings, outboxes = self._settings, self._outboxes.values()
        is_mute = bool(outboxes) and all(it.failures >= _FAILURES for it in outboxes)
        ups = [it["up"] for it in health["nodes"]]
        is_alive = (any(ups) if outboxes else all(ups)) and not is_mute
        is_due = self.host.now_s - self._beat_at_s >= settings.heartbeat_s - _LOOK_S / 2
        if (url := settings.heartbeat_url) and is_alive and is_due:
            self._beat_at_s = self.host.now_s
            self.do("heartbeat", partial(self.beat, url), self._on_beat)

    def _on_beat(self, failure: str | None) -> None:
        self._missed_beats = self._missed_beats + 1 if failure else 0
        if self._missed_beats >= _FAILURES:
            self.raise_alarm("heartbeat", f"its heartbeat is failing: {failure}")
        elif not failure:
            self.clear_alarm("heartbeat", "its heartbeat works again")

    def _save(self) -> None:
        state = msgspec.to_builtins(_Saved(self._episodes.open, self._outboxes))
        self.host.save(state, self._on_saved)

    def _on_saved(self, error: str | None) -> None:
        self.note_save("its queue of unsent alarms", error)

    def _restore(self, state: dict[str, Any]) -> None:
        saved = msgspec.convert(state, _Saved)
        self._episodes.open = saved.episodes
        for target in self._settings.targets:
            if outbox := saved.outboxes.get(target.mark):
                outbox.wait_s, self._outboxes[target.mark] = 0.0, outbox
            else:
                due = (it for it in saved.episodes.values() if it.is_due)
                self._outboxes[target.mark].add(due, target.severity)
