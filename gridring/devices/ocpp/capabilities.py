"""Works out what a charger supports, from its settings and the charging profiles it refuses."""

from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.chargers import Station
from gridring.devices.ocpp.calls import MALFORMED, Call, Payload, has_failed, is_silence

_SMART, _SAMPLED = "SmartChargingCtrlr", "SampledDataCtrlr"
_KEYS = {
    "level": "ChargeProfileMaxStackLevel",
    "units": "ChargingScheduleAllowedChargingRateUnit",
    "report": "MeterValueSampleInterval",
}
_VARIABLES = {
    "level": (_SMART, {"name": "ProfileStackLevel"}),
    "units": (_SMART, {"name": "RateUnit"}),
    "report": (_SAMPLED, {"name": "TxUpdatedInterval"}),
    "interval": (_SMART, {"name": "UpdateRateLimit"}),
    "dynamic": (_SMART, {"name": "SupportsFeature", "instance": "DynamicProfiles"}),
    "ids": (_SMART, {"name": "MaxExternalConstraintsId"}),
}
_ONLY_IN_2_1 = ("dynamic", "ids")
_UNITS: dict[str, Literal["W", "A"]] = {"w": "W", "power": "W", "a": "A", "current": "A"}
_GUEST_IDS = 30_000
"""Gridring's first charging profile id, high enough not to clash with a billing backend's."""


class ChargerCapabilities(Struct, frozen=True):
    unit: Literal["W", "A"] = "W"
    is_ac: bool = False
    top_level: int = 1
    """The stack level of Gridring's TxProfiles. Its TxDefaultProfiles go one lower, or at 0."""
    interval_s: float = 0.0
    """The minimum time that the charger needs between two charging profiles of the same purpose."""
    setpoints: Literal["dynamic", "stored", "none"] = "dynamic"
    first_id: int = 0
    report_s: float = 0.0

    def described(self) -> str:
        words = [f"caps in {self.unit}", f"stack level {self.top_level}"]
        if self.interval_s:
            words.append(f"a profile each {self.interval_s:g} s at most")
        if self.setpoints != "none":
            words.append(f"{self.setpoints} setpoints")
        return ", ".join(words)


def assumed(version: str, station: Station, is_guest: bool = False) -> ChargerCapabilities:
    return ChargerCapabilities(
        unit=station.unit or "W",
        setpoints="dynamic" if version == "2.1" else "none",
        first_id=_GUEST_IDS if is_guest else 0,
    )


def ask(version: str) -> Generator[Call, Payload, dict[str, str] | None]:
    """Yield calls that query a charger's settings. Return the settings, or None on timeout."""
    names = list(_KEYS if version == "1.6" else _VARIABLES)
    names = [it for it in names if version == "2.1" or it not in _ONLY_IN_2_1]
    answer = yield _question(version, names)
    if is_silence(answer):
        return None
    answers = [answer]
    if has_failed(answer):  # The charger may limit the keys per message.
        for name in names:
            answers.append((yield _question(version, [name])))
    said: dict[str, str] = {}
    for answer in answers:
        with suppress(*MALFORMED):
            said.update(_settings(answer))
    return said


def as_said(
    before: ChargerCapabilities, station: Station, said: Mapping[str, str]
) -> ChargerCapabilities:
    """Return the capabilities `before`, updated with the settings that the charger reported. AC
    limits are set in amperes if possible, because those hold however many phases a car uses."""
    words = said.get("units", "").lower().split(",")
    units = {_UNITS[word] for it in words if (word := it.strip()) in _UNITS}
    unit = station.unit or ("A" if station.phases and units else "W")
    lacks_dynamic = before.setpoints == "dynamic" and said.get("dynamic", "").lower() == "false"
    return replace(
        before,
        unit=next(iter(units)) if len(units) == 1 else unit,
        is_ac=units == {"A"},
        top_level=_whole(said, "level", before.top_level),
        interval_s=_whole(said, "interval", 0),
        setpoints="stored" if lacks_dynamic else before.setpoints,
        first_id=max(before.first_id, _whole(said, "ids", 0)),
        report_s=_whole(said, "report", 0),
    )


def cap_fallbacks(now: ChargerCapabilities) -> Iterator[ChargerCapabilities]:
    """Yield what to try if a charger refuses a power cap: stack level 0, or swapping W and A."""
    other_unit = replace(now, unit="A" if now.unit == "W" else "W")
    if now.top_level:
        yield replace(now, top_level=0)
    yield other_unit
    if now.top_level:
        yield replace(other_unit, top_level=0)


def _question(version: str, names: list[str]) -> Call:
    if version == "1.6":
        return "GetConfiguration", {"key": [_KEYS[it] for it in names]}
    asked = [
        {"component": {"name": _VARIABLES[it][0]}, "variable": _VARIABLES[it][1]} for it in names
    ]
    return "GetVariables", {"getVariableData": asked}


def _settings(answer: Payload) -> Iterator[tuple[str, str]]:
    names = {key.lower(): name for name, key in _KEYS.items()}
    names |= {variable["name"].lower(): name for name, (_, variable) in _VARIABLES.items()}
    pairs = [(it["key"], it.get("value")) for it in answer.get("configurationKey") or ()]
    for it in answer.get("getVariableResult") or ():
        pairs.append((it["variable"]["name"], it.get("attributeValue")))
    for key, value in pairs:
        if key.lower() in names and value is not None:
            yield names[key.lower()], str(value)


def _whole(said: Mapping[str, str], name: str, otherwise: int) -> int:
    text = said.get(name, "").strip()
    return int(text) if text.isdecimal() and len(text) < 10 else otherwise
