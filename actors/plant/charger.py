"""A charging point and its car, integrated exactly between the moments at which it is looked at.

In ordinary charging, and under a cap, the car stops at its driver's target. Under a setpoint it
knows only empty and full, so a trace can show an actor that fails to keep its limits.
"""

import math

from actors.devices.charging import Command, Needs, Point, Report
from actors.laws.quantities import clamp
from actors.plant.cars import Car

_REACHED_PCT = 1e-6


class SimulatedCharger:
    def __init__(self, name: str, point: Point, version: str, efficiency: float) -> None:
        self.name = name
        self.point = point
        self.version = version
        self.car: Car | None = None
        self.session: str | None = None
        self.power_kw = self.soc_pct = 0.0
        self.ordinary_kw = point.ordinary_kw
        self.online = True
        self.obeys = True
        """Clear it for one that acknowledges commands and goes on with ordinary charging."""
        self.is_dark = False
        self.command: Command | None = None
        self.lapses_at_s = self.report_at_s = self.due_s = math.inf
        self._efficiency = efficiency
        self._at_s = self._pct_per_s = 0.0

    def soc_at_pct(self, at_s: float) -> float:
        return self.soc_pct + self._pct_per_s * (at_s - self._at_s)

    def plug(self, at_s: float, car: Car | None, session: str | None) -> None:
        self.car, self.session, self.command = car, session, None
        self.soc_pct = car.soc_pct if car else 0.0
        self._at_s, self.lapses_at_s = at_s, math.inf

    def settle(self, at_s: float) -> float:
        """Take up the power that is now due. Gives the time at which that changes by itself."""
        soc_pct = self.soc_pct = self.soc_at_pct(at_s)
        self._at_s, car, point = at_s, self.car, self.point
        if at_s >= self.lapses_at_s:
            self.command, self.lapses_at_s = None, math.inf
        if not car:
            self.power_kw = self._pct_per_s = 0.0
            return math.inf
        command = self.command if self.obeys else None
        if command and command.exact:
            power_kw = clamp(command.power_kw, -point.rating_kw, point.rating_kw)
            end_pct = 0.0 if power_kw > 0 else 100.0
        else:
            draw_kw = min(-command.power_kw if command else self.ordinary_kw, point.rating_kw)
            power_kw, end_pct = -draw_kw if draw_kw >= point.min_kw - 1e-6 else 0.0, car.target_pct
        left_pct = soc_pct - end_pct if power_kw > 0 else end_pct - soc_pct
        power_kw = self.power_kw = power_kw if left_pct > _REACHED_PCT and not self.is_dark else 0.0
        efficiency = 1 / self._efficiency if power_kw > 0 else self._efficiency
        self._pct_per_s = -power_kw * efficiency / 36 / car.battery_kwh
        ends_at_s = at_s + left_pct / abs(self._pct_per_s) if power_kw else math.inf
        return min(ends_at_s, self.lapses_at_s, car.leaves_s)

    def report(self, at_s: float) -> Report:
        """A 1.6 charger tells no SoC, like most real ones."""
        if not self.car:
            return Report(self.name, None)
        soc_pct = None if self.version == "1.6" else round(self.soc_at_pct(at_s), 3)
        return Report(self.name, self.session, self.power_kw, soc_pct)

    def needs(self, start_utc_s: float) -> Needs | None:
        if not (car := self.car) or not self.session or self.version == "1.6":
            return None
        return Needs(
            self.name,
            self.session,
            departure_utc_s=start_utc_s + car.stated_s,
            target_pct=car.target_pct,
            energy_kwh=(car.target_pct - car.soc_pct) * car.battery_kwh / 100,
            battery_kwh=car.battery_kwh,
            charge_kw=self.point.rating_kw,
            discharge_kw=self.point.rating_kw if self.version == "2.1" else 0.0,
        )
