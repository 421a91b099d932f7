"""Tracks the charging profiles that the billing backend has set on one charger.

Gridring's own profiles outrank the backend's, so that a site limit or a stop order always holds.
Gridring therefore enforces the backend's limits itself, by never allowing more power than they do.
"""

import math

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.chargers import ChargingPointSettings
from gridring.core.daily_windows import DAY_S
from gridring.devices.ocpp.calls import Payload, unstamp
from gridring.devices.ocpp.outgoing_calls import COMMAND, DEFAULT
from gridring.devices.ocpp.sessions import Connector

_RECURRENCES_S = {"Daily": DAY_S, "Weekly": 7 * DAY_S}
_FOUND = -1
"""The placeholder profile id and stack level for a power limit read from the charger itself."""
_MOST = 200


class BackendProfile(Struct, frozen=True):
    id: int
    connector: int
    """The connector number, or 0 for all connectors."""
    purpose: str
    level: int
    periods: tuple[tuple[float, float], ...]
    """The schedule, as pairs of (seconds from the start, limit in kW)."""
    start_utc_s: float | None = None
    """The start of the schedule, or None if it starts with each session."""
    duration_s: float | None = None
    recurs_s: float | None = None
    from_utc_s: float = 0.0
    to_utc_s: float | None = None
    session: str | None = None
    rules_discharge: bool = False

    def limit_kw(self, utc_s: float, began_utc_s: float) -> float | None:
        """Return the profile's limit at `utc_s`, or None if the profile is not in force."""
        elapsed_s = utc_s - (began_utc_s if self.start_utc_s is None else self.start_utc_s)
        if self.recurs_s and elapsed_s > 0:
            elapsed_s %= self.recurs_s
        is_over = self.duration_s is not None and elapsed_s >= self.duration_s
        if is_over or not self.from_utc_s <= utc_s < (self.to_utc_s or math.inf):
            return None
        return next((kw for from_s, kw in reversed(self.periods) if from_s <= elapsed_s), None)


def theirs(payload: Payload, point: ChargingPointSettings, utc_s: float) -> BackendProfile:
    """Parse the backend's SetChargingProfile call. A bad payload raises a `MALFORMED` error."""
    profile = payload.get("chargingProfile") or payload["csChargingProfiles"]
    schedule = profile["chargingSchedule"]
    schedule = schedule[0] if isinstance(schedule, list) else schedule
    kind, start_utc_s = profile["chargingProfileKind"], _time(schedule, "startSchedule")
    if kind == "Dynamic":
        start_utc_s = utc_s
    periods = schedule["chargingSchedulePeriod"]
    return BackendProfile(
        id=int(profile["id" if "id" in profile else "chargingProfileId"]),
        connector=int(payload["evseId" if "evseId" in payload else "connectorId"]),
        purpose=str(profile["chargingProfilePurpose"]),
        level=int(profile["stackLevel"]),
        periods=_periods(schedule, point),
        start_utc_s=None if kind == "Relative" else start_utc_s,
        duration_s=float(schedule["duration"]) if "duration" in schedule else None,
        recurs_s=_RECURRENCES_S[profile["recurrencyKind"]] if kind == "Recurring" else None,
        from_utc_s=_time(profile, "validFrom") or 0.0,
        to_utc_s=_time(profile, "validTo"),
        rules_discharge=any("dischargeLimit" in it or "setpoint" in it for it in periods),
    )


def found(
    number: int, answer: Payload, point: ChargingPointSettings, utc_s: float
) -> BackendProfile:
    """Parse a GetCompositeSchedule answer as a daily charging profile. Raises if malformed."""
    periods = _periods(answer.get("schedule") or answer["chargingSchedule"], point)
    return BackendProfile(_FOUND, number, DEFAULT, _FOUND, periods, utc_s, recurs_s=DAY_S)


class BackendLimits:
    def __init__(self) -> None:
        self.profiles: list[BackendProfile] = []

    def add(self, new: BackendProfile) -> None:
        """Add a profile, replacing any with the same id, or same connector, purpose and level."""

        def stays(old: BackendProfile) -> bool:
            if old.id == _FOUND:  # The profile behind this limit is unknown.
                return new.purpose == COMMAND or new.connector not in (0, old.connector)
            place = old.connector, old.purpose, old.level
            return old.id != new.id and place != (new.connector, new.purpose, new.level)

        self.profiles = [*filter(stays, self.profiles), new][-_MOST:]

    def note_found(self, new: BackendProfile, point: ChargingPointSettings) -> None:
        """Record a power limit read from the charger, unless the backend's profiles are known."""
        self.profiles = [
            it for it in self.profiles if (it.id, it.connector) != (_FOUND, new.connector)
        ]
        if not self._on(new.connector) and any(kw < point.rating_kw for _, kw in new.periods):
            self.profiles.append(new)

    def found_on(self) -> list[int]:
        """Return the connectors whose power limit was read from the charger itself."""
        return [it.connector for it in self.profiles if it.id == _FOUND]

    def clear(self, payload: Payload) -> bool:
        """Apply a ClearChargingProfile. Return whether it matched any of the backend's profiles."""
        which = payload.get("chargingProfileCriteria") or payload
        asked_id = payload.get("id", payload.get("chargingProfileId"))
        connector = which.get("evseId", which.get("connectorId"))

        def is_meant(it: BackendProfile) -> bool:
            if asked_id is not None:
                return bool(it.id == asked_id)
            return (
                connector in (None, it.connector)
                and which.get("chargingProfilePurpose") in (None, it.purpose)
                and which.get("stackLevel") in (None, it.level)
            )

        had_any = any(is_meant(it) and it.id != _FOUND for it in self.profiles)
        self.profiles = [it for it in self.profiles if not is_meant(it) and it.id != _FOUND]
        return had_any

    def keep_to(self, number: int, session: str | None) -> None:
        """Drop a connector's TxProfiles for other sessions. Assign unassigned ones to `session`."""
        own = [it for it in self.profiles if (it.connector, it.purpose) == (number, COMMAND)]
        self.profiles = [it for it in self.profiles if it not in own]
        self.profiles += [
            replace(it, session=session) for it in own if it.session in (None, session)
        ]

    def limit_kw(
        self, number: int, connector: Connector, utc_s: float, *, of_session: bool = True
    ) -> float:
        """Return the power limit that the backend's profiles put on a connector. For each profile
        purpose the highest stack level wins, and a TxProfile replaces the TxDefaultProfile."""
        began_utc_s = connector.began_utc_s if connector.session else utc_s
        limits_kw: dict[str, float] = {}
        for it in sorted(self._on(number), key=lambda it: (it.level, it.connector)):
            if (limit_kw := it.limit_kw(utc_s, began_utc_s)) is not None:
                limits_kw[it.purpose] = limit_kw
        if (own_kw := limits_kw.pop(COMMAND, None)) is not None and of_session:
            limits_kw[DEFAULT] = own_kw
        return min(limits_kw.values(), default=math.inf)

    def rules_discharge(self, number: int) -> bool:
        return any(it.rules_discharge for it in self._on(number))

    def _on(self, number: int) -> list[BackendProfile]:
        return [it for it in self.profiles if it.connector in (0, number)]


def _periods(schedule: Payload, point: ChargingPointSettings) -> tuple[tuple[float, float], ...]:
    periods = []
    for it in schedule["chargingSchedulePeriod"]:
        values = [float(it[key]) for key in ("limit", "setpoint") if key in it]
        phases = min(it.get("numberPhases") or 3, point.ac_phases)
        watts = point.voltage_v * phases if schedule["chargingRateUnit"] == "A" else 1
        # If there is no limit, store twice the rating, because JSON cannot hold infinity.
        limit_kw = min(values) * watts / 1000 if values else 2 * point.rating_kw
        periods.append((float(it["startPeriod"]), max(0.0, limit_kw)))
    return tuple(sorted(periods))


def _time(table: Payload, key: str) -> float | None:
    return unstamp(table[key]) if key in table else None
