"""A simulated charging point and its car, whose SoC is integrated exactly between events.

With no command or under a power cap, the car stops at its driver's target SoC. Under a setpoint it
stops only when empty or full, so that the trace shows when a controller breaks the SoC limits.
"""

import math

from gridring.core.chargers import CarNeeds, ChargerCommand, ChargerReport, ChargingPointSettings
from gridring.core.quantities import clamp
from gridring.simulation.plant.parking.cars import Car
from gridring.simulation.plant.parking.imperfections import CarImperfections, ChargerImperfections

MOST_AC_KW = 22.1
_REACHED_PCT = 1e-6
_TAPER_STEP_PCT, _TAPERS_TO = 2.0, 0.2
"""As charging tapers: the SoC interval between power steps, and the power fraction left at full."""


class SimulatedCharger:
    def __init__(
        self, name: str, point: ChargingPointSettings, version: str, efficiency: float
    ) -> None:
        self.name = name
        self.point = point
        self.version = version
        self.car: Car | None = None
        self.session: str | None = None
        """The charging session's id, or None with no car or after a remote stop."""
        self.power_kw = self.soc_pct = 0.0
        self.ordinary_kw = point.ordinary_kw
        self.online = True
        self.obeys = True
        """False for a charger that acknowledges commands but goes on charging as usual."""
        self.is_dark = False
        self.is_ac = point.min_kw > 0
        self.habits, self.car_habits = ChargerImperfections(), CarImperfections()
        self.command: ChargerCommand | None = None
        self.lapses_at_s = self.report_at_s = self.due_s = math.inf
        self.state = "Available"
        """The connector's status, by its OCPP 1.6 name."""
        self.cap_kw = 0.0
        """The charging power offered to the car, whether by a power cap or by a setpoint."""
        self._efficiency = efficiency
        self._at_s = self._pct_per_s = self._taken_kwh = 0.0
        self._begins_at_s = math.inf

    def soc_at_pct(self, at_s: float) -> float:
        return self.soc_pct + self._pct_per_s * (at_s - self._at_s)

    def taken_kwh(self, at_s: float) -> float:
        return self._taken_kwh + max(0.0, -self.power_kw) * (at_s - self._at_s) / 3600

    @property
    def car_phases(self) -> int:
        return 1 if self.is_ac and self.car_habits.is_single_phase else self.point.ac_phases

    @property
    def share(self) -> float:
        """The fraction of the offered power that the car can draw, given the phases it uses."""
        return self.car_phases / self.point.ac_phases

    def amps(self, phase: int) -> float:
        phases = self.car_phases if self.is_ac else 3
        is_used = (phase - self.point.first_phase) % 3 < phases
        return -1000 * self.power_kw / phases / self.point.voltage_v if is_used else 0.0

    def wanted_kw(self, at_s: float) -> float:
        """Return the power that the car would draw with no power cap and no start delay."""
        car, soc_pct = self.car, self.soc_at_pct(at_s)
        if not car or self.car_habits.is_full or soc_pct >= car.target_pct - 1e-3:
            return 0.0
        return self._most_kw(soc_pct)[0]

    def alone_s(self, from_pct: float) -> float:
        """Return the car's charging time from `from_pct` to its target SoC, at full power."""
        assert self.car
        total_s, target_pct = 0.0, self.car.target_pct
        while from_pct < target_pct:
            power_kw, until_pct = self._most_kw(from_pct)
            step_pct = min(until_pct, target_pct) - from_pct
            total_s += 36 * step_pct * self.car.battery_kwh / self._efficiency / power_kw
            from_pct += step_pct
        return total_s

    def plug(self, at_s: float, car: Car | None, session: str | None) -> None:
        self.car, self.session, self.command = car, session, None
        self.soc_pct, self._taken_kwh = car.soc_pct if car else 0.0, self.taken_kwh(at_s)
        self._at_s, self.lapses_at_s, self._begins_at_s = at_s, math.inf, math.inf
        self.car_habits = (car and car.habits) or CarImperfections()

    def fall_asleep(self) -> None:
        """Put the car to sleep, so that its start delay must pass again before it charges."""
        self._begins_at_s = math.inf

    def settle(self, at_s: float) -> float:
        """Update the power and state for `at_s`, and return the time of their next change."""
        soc_pct, self._taken_kwh = self.soc_at_pct(at_s), self.taken_kwh(at_s)
        self.soc_pct, self._at_s, car = soc_pct, at_s, self.car
        if at_s >= self.lapses_at_s:
            self.command, self.lapses_at_s = None, math.inf
        if not (car and self.session):
            self.power_kw = self._pct_per_s = self.cap_kw = 0.0
            self.state = "Finishing" if car else "Available"
            return car.leaves_s if car else math.inf
        power_kw, end_pct = self._aim(car, at_s)
        left_pct = soc_pct - end_pct if power_kw > 0 else end_pct - soc_pct
        is_waking = at_s < self._begins_at_s
        if left_pct <= _REACHED_PCT or self.is_dark or is_waking:
            power_kw = 0.0
        self.power_kw = power_kw
        self.state = "Charging" if power_kw else "SuspendedEV" if self.cap_kw else "SuspendedEVSE"
        efficiency = 1 / self._efficiency if power_kw > 0 else self._efficiency
        self._pct_per_s = -power_kw * efficiency / 36 / car.battery_kwh
        ends_at_s = at_s + left_pct / abs(self._pct_per_s) if power_kw else math.inf
        return min(
            ends_at_s, self.lapses_at_s, car.leaves_s, self._begins_at_s if is_waking else math.inf
        )

    def _aim(self, car: Car, at_s: float) -> tuple[float, float]:
        """Return the charging point's target power, and the SoC up to which that power holds."""
        command, point = self.command if self.obeys else None, self.point
        most_kw, until_pct = self._most_kw(self.soc_pct)
        if command and command.exact:
            self.cap_kw = max(0.0, -command.power_kw)
            self._begins_at_s = min(self._begins_at_s, at_s + self.car_habits.start_s)
            power_kw = clamp(command.power_kw, -most_kw, point.rating_kw * self.share)
            if self.car_habits.is_full:
                until_pct = min(until_pct, car.soc_pct)
            return power_kw, 0.0 if power_kw > 0 else until_pct
        cap_kw = (
            -command.power_kw if command else self.ordinary_kw if self.obeys else point.ordinary_kw
        )
        is_enough = cap_kw >= (point.ac_floor_kw - 1e-3 if self.is_ac else 1e-9)
        self.cap_kw = min(cap_kw, point.rating_kw) if is_enough else 0.0
        if is_enough:
            self._begins_at_s = min(self._begins_at_s, at_s + self.car_habits.start_s)
        elif at_s < self._begins_at_s:
            self._begins_at_s = math.inf
        draw_kw = 0.0 if self.car_habits.is_full else min(self.cap_kw * self.share, most_kw)
        return -draw_kw, min(car.target_pct, until_pct)

    def _most_kw(self, soc_pct: float) -> tuple[float, float]:
        """Return the most power that the car accepts at this SoC, and the SoC of its next drop."""
        whole_kw, taper_pct = self.point.rating_kw * self.share, self.car_habits.taper_pct
        knee_pct = 100 - taper_pct
        if not taper_pct or soc_pct + 2 * _REACHED_PCT < knee_pct:
            return whole_kw, knee_pct
        steps = math.floor((soc_pct + 2 * _REACHED_PCT - knee_pct) / _TAPER_STEP_PCT) + 1
        fallen = min(1.0, steps * _TAPER_STEP_PCT / taper_pct) * (1 - _TAPERS_TO)
        return whole_kw * (1 - fallen), min(100.0, knee_pct + steps * _TAPER_STEP_PCT)

    def report(self, at_s: float) -> ChargerReport:
        """Return the charging point's session, power and SoC. OCPP 1.6 chargers give no SoC."""
        if not (self.car and self.session):
            return ChargerReport(self.name, None)
        soc_pct = None if self.version == "1.6" else round(self.soc_at_pct(at_s), 3)
        return ChargerReport(self.name, self.session, self.power_kw, soc_pct)

    def needs(self, start_utc_s: float) -> CarNeeds | None:
        if not (car := self.car) or not self.session or self.version == "1.6":
            return None
        most_kw = self.point.rating_kw * self.share
        return CarNeeds(
            self.name,
            self.session,
            departure_utc_s=start_utc_s + car.stated_s,
            target_pct=car.target_pct,
            energy_kwh=(car.target_pct - car.soc_pct) * car.battery_kwh / 100,
            battery_kwh=car.battery_kwh,
            charge_kw=most_kw,
            discharge_kw=most_kw if self.version == "2.1" else 0.0,
        )
