"""Each award's score since the site's midnight, from the history."""

from datetime import datetime
from pathlib import Path
from typing import Any

from actors.errors import InputError
from actors.history.reader import History, opened
from actors.history.scores import Award, Replay

_LAG_S = 1
"""Behind the newest row, as a portfolio's nodes do not write at one instant."""
_REDO_S = 600
"""A score that met a gap is worked out again this often, as the gap may have been filled."""


class _Running:
    def __init__(self, award: Award, midnight_s: float, utc_s: float) -> None:
        self.replay = Replay(award)
        self.midnight_s, self.began_s = midnight_s, utc_s
        self.next_s: int | None = None
        self.latest: tuple[float, ...] | None = None
        self.has_gap = False


class Scoreboard:
    def __init__(self, awards: dict[str, Award], file: Path) -> None:
        self.scores: dict[str, dict[str, Any]] = {}
        self._awards = awards
        self._file = file
        self._running: dict[str, _Running] = {}

    def update(self, utc_s: float) -> None:
        """It reads the disk, so call it on a thread."""
        try:
            with opened(self._file) as history:
                self.scores = {name: self._score(history, name, utc_s) for name in self._awards}
        except InputError:  # The historian says why.
            self._running, self.scores = {}, {}

    def _score(self, history: History, name: str, utc_s: float) -> dict[str, Any]:
        award, run = self._awards[name], self._running.get(name)
        wall = datetime.fromtimestamp(utc_s, award.unit.zone)
        midnight_s = wall.replace(hour=0, minute=0, second=0, microsecond=0).timestamp()
        if (
            not run
            or run.midnight_s != midnight_s
            or (run.has_gap and utc_s - run.began_s > _REDO_S)
        ):
            run = self._running[name] = _Running(award, midnight_s, utc_s)
        members = list(award.members)
        if extent_s := history.extent_s(members, midnight_s, utc_s):
            seconds = history.seconds(members, run.next_s or extent_s[0], extent_s[1] - _LAG_S)
            for second, moments in seconds:
                run.latest, run.next_s = run.replay.add(second, moments), second + 1
                run.has_gap |= len(moments) < len(members)
        verdict = run.replay.scorer.verdict()
        return {
            "utc_s": run.next_s,
            "latest": run.latest[0] if run.latest else None,
            "passed": verdict.passed,
            "verdict": verdict.text,
            "figures": verdict.figures,
        }
