"""The console's banner, which lists what an operator must know, worst first."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from actors.console.settings import ConsoleSettings
from gridring.core.messages.unit import Authority, SetpointOutcome

Mood = Literal["bad", "warn", "good"]
_MOODS: tuple[Mood, ...] = ("bad", "warn", "good")
_MOST_NAMES = 4
_TOLERANCE = 1.01
"""Grid import or export above this multiple of its limit is shown as a breach, as in reports."""


class BannerItem(NamedTuple):
    mood: Mood
    text: str


def findings(settings: ConsoleSettings, state: dict[str, Any]) -> list[BannerItem]:
    found = [
        *_supply(settings, state),
        *_stops(settings, state),
        *_alarms(state, "critical"),
        *_scores(state, passed=False),
        *_alarms(state, "warning"),
    ]
    if any(unit["outcome"] == SetpointOutcome.SHADOW for unit in state["units"].values()):
        found.append(BannerItem("warn", "Shadow mode: no setpoint is written."))
    if not found and state["unready"]:
        found.append(BannerItem("warn", f"Not ready: {_listed(list(state['unready']))}."))
    if not found:
        first, *others = state["units"]
        who = "every unit" if others else first
        found.append(BannerItem("good", f"No alarm, and {who} is in service."))
    return sorted([*found, *_scores(state, passed=True)], key=lambda it: _MOODS.index(it.mood))


def _supply(settings: ConsoleSettings, state: dict[str, Any]) -> Iterator[BannerItem]:
    if state["grid"]["is_dark"]:
        yield BannerItem("bad", "The grid is out, and the site has no power.")
    elif state["grid"]["is_islanded"]:
        yield BannerItem("bad", "The site is cut off from the grid.")
    for name, facts in settings.connections.items():
        import_kw = state["flows"]["connections"][name]["import_kw"] or 0.0
        way = "import" if import_kw > 0 else "export"
        limit_kw = facts.import_limit_kw if import_kw > 0 else facts.export_limit_kw
        if limit_kw is not None and abs(import_kw) > max(_TOLERANCE * limit_kw, limit_kw + 1):
            text = f"{name}: {way} is {abs(import_kw):,.0f} kW, over its limit of {limit_kw:,g} kW."
            yield BannerItem("bad", text)


def _stops(settings: ConsoleSettings, state: dict[str, Any]) -> Iterator[BannerItem]:
    stopped = [name for name, it in state["units"].items() if it["authority"] == Authority.STOP]
    owing = {
        member
        for name, award in state["awards"].items()
        if award["score"] and award["score"]["owed_kw"]
        for member in settings.awards[name].members
    }
    if names := [it for it in stopped if it in owing]:
        yield BannerItem("bad", f"Stopped, with an award to deliver: {_listed(names)}.")
    if names := [it for it in stopped if it not in owing]:
        yield BannerItem("warn", f"Stopped: {_listed(names)}.")


def _alarms(state: dict[str, Any], severity: str) -> Iterator[BannerItem]:
    if alarms := [it for it in state["alarms"] if it["severity"] == severity]:
        first, more = alarms[0], f" (and {len(alarms) - 1} more)" if alarms[1:] else ""
        what = first["text"].partition(". ")[0]
        text = f"{severity.capitalize()}: {first['source']}: {what}{more}."
        yield BannerItem("bad" if severity == "critical" else "warn", text)


def _scores(state: dict[str, Any], *, passed: bool) -> Iterator[BannerItem]:
    for name, award in state["awards"].items():
        if (score := award["score"]) and score["utc_s"] and score["passed"] == passed:
            yield BannerItem("good" if passed else "warn", f"{name} today: {score['verdict']}")


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if names[_MOST_NAMES:] else ""
    return ", ".join(names[:_MOST_NAMES]) + more
