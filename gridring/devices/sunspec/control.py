"""Writes power setpoints to a device through SunSpec model 704, 124 or 123."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from gridring.devices.modbus.persistent_setting import PersistentSetting
from gridring.devices.modbus.register_block import RegisterBlock, Values
from gridring.devices.modbus.register_port import (
    AbsentError,
    DeviceError,
    RefusedError,
    RegisterPort,
)
from gridring.devices.modbus.write_values import Job, do_all, is_safe
from gridring.devices.sunspec.models import SunSpecModel, block_of, points

_WATTS, _PERCENT, _VARS = 1, 0, 4
_BOTH_LIMITS, _FROM_GRID = 3, 1
_ESSENTIAL = ("WSetEna", "WSetMod", "StorCtl_Mod", "WMaxLimPctEna")
"""The settings without which a setpoint has no effect."""
_TIMERS = ("WSetRvrtTms", "InOutWRte_RvrtTms")
_CAP_TIMER = "WMaxLimPctRvrtTms"
_GIVEN_BACK = {
    124: ("ChaGriSet", "InOutWRte_WinTms", "InOutWRte_RmpTms"),
    123: ("WMaxLimPct", "WMaxLimPct_RvrtTms", "WMaxLim_Ena"),
}
"""The SunSpec points to restore on exit, by model, because the reversion timer does not."""

Request = dict[str, float]
"""The values of consecutive SunSpec points, to be written in one request."""


class MovedError(DeviceError):
    """A SunSpec model is no longer at the address where it was found."""


class ControlModel:
    """Reads and writes one SunSpec control model, and remembers its points' latest values."""

    def __init__(self, port: RegisterPort, model: SunSpecModel) -> None:
        self.model = model
        self.port = port
        self.known: Values = {}
        self.settings: dict[str, PersistentSetting] = {}
        self._originals: Values = {}
        self._blocks: dict[tuple[str, ...], RegisterBlock] = {}
        self._settled: list[list[Request]] = []
        fields = [it for name in points(model.number) if (it := model.field(name))]
        self._fields = {it.name: it for it in fields}
        self._whole = block_of(it._replace(factor=None) for it in fields)

    async def refresh(self) -> None:
        whole, moved = self._whole, f"{self.port.where} has changed its SunSpec map"
        try:
            known = whole.decode(await self.port.read(whole.address, whole.count))
        except AbsentError:
            raise MovedError(moved) from None
        if known["ID"] != self.model.number:
            raise MovedError(moved)
        if any(known[name] != self.known.get(name) for name in known if name.endswith("_SF")):
            self._blocks = {}
        self.known, self._settled = known, []
        for name, setting in self.settings.items():
            setting.see(known[name])

    def has(self, point: str) -> bool:
        factor = self._fields[point].factor if point in self._fields else None
        return self.known.get(point) is not None and self.known.get(factor or point) is not None

    def scaled(self, point: str) -> float | None:
        return (self.known[point] or 0) * self._scale(point) if self.has(point) else None

    async def send(self, settings: list[Request], commands: list[Request]) -> None:
        """Write `settings` only where they differ, to spare the flash, and then all `commands`."""
        writes = [self._encoded(it) for it in commands]
        if settings and settings not in self._settled:
            for point, value in (it for one in settings for it in one.items() if self.has(it[0])):
                await self._keep(point, value)
            self._settled = [it for it in self._settled if not _overlap(it, settings)] + [settings]
        for block, data in writes:
            await self._write(block, data)

    async def put_back(self) -> None:
        """Restore the device settings that Gridring changed and that would outlast its exit."""
        for point in _GIVEN_BACK.get(self.model.number, ()):
            if (raw := self._originals.get(point)) not in (None, self.known.get(point)):
                await self._write(*self._encoded({point: (raw or 0) * self._scale(point)}))
        self._settled, self.settings = [], {}

    async def _keep(self, point: str, value: float) -> None:
        if not (setting := self.settings.get(point)):
            setting = self.settings[point] = PersistentSetting(
                point, is_essential=point in _ESSENTIAL
            )
            setting.see(self.known[point])
        write = self._encoded({point: value})
        raw = self._raws(*write)[point]
        await setting.keep(raw, partial(self._write, *write), self.port.now_s())

    async def _write(self, block: RegisterBlock, data: bytes) -> None:
        await self.port.write(block.address, data)
        raws = self._raws(block, data)
        self._originals = {point: self.known.get(point) for point in raws} | self._originals
        self.known |= raws

    def _encoded(self, request: Request) -> tuple[RegisterBlock, bytes]:
        if not (block := self._blocks.get(names := tuple(request))):
            fields = (self._fields[it]._replace(factor=None, scale=self._scale(it)) for it in names)
            block = self._blocks[names] = block_of(fields)
        return block, block.encode(request, strict=True)

    def _raws(self, block: RegisterBlock, data: bytes) -> Values:
        scaled = block.decode(data).items()
        return {point: it and round(it / self._scale(point)) for point, it in scaled}

    def _scale(self, point: str) -> float:
        factor = self._fields[point].factor
        return 10.0 ** max(-10, min(self.known[factor] or 0, 10)) if factor else 1.0


def _overlap(first: list[Request], second: list[Request]) -> bool:
    return any(point in other for one in first for point in one for other in second)


class PowerCommander:
    def __init__(self, control: ControlModel, sign: int, *, only_caps: bool = False) -> None:
        """With `only_caps`, a setpoint is an upper limit on the device's output."""
        self.control = control
        self.only_caps = only_caps
        self.discharge_rating_kw: float | None = None
        """The discharge rating to use with model 124, which reports only a charge rating."""
        self._sign = sign
        self._sets_vars = False
        self._reactive_trouble: str | None = None

    def way(self, rating_kw: float | None) -> str | None:
        """Return the name of the SunSpec point that takes the setpoint, or None."""
        has, number = self.control.has, self.control.model.number
        if number == 124:
            return "OutWRte" if all(map(has, ("OutWRte", "InWRte", "StorCtl_Mod"))) else None
        if number == 123 or self.only_caps:
            return "WMaxLimPct" if rating_kw and has("WMaxLimPct") else None
        return "WSet" if has("WSet") else "WSetPct" if rating_kw and has("WSetPct") else None

    @property
    def has_watchdog(self) -> bool:
        """Whether the SunSpec model has a reversion timer, and the device keeps its value."""
        settings = self.control.settings
        timers = (_CAP_TIMER,) if self.only_caps else _TIMERS
        return any(
            self.control.has(it) and not (it in settings and settings[it].is_lost) for it in timers
        )

    @property
    def troubles(self) -> dict[str, str]:
        found = {name: it.trouble for name, it in self.control.settings.items() if it.trouble}
        for timer in (it for it in (*_TIMERS, _CAP_TIMER) if it in found):
            found[timer] += ". Until then it has no watchdog"
        if self._reactive_trouble:
            found["reactive"] = self._reactive_trouble
        if self.control.model.number == 124 and not self.control.scaled("WChaMax"):
            found["WChaMax"] = (
                "reports no WChaMax, which its percentage setpoint needs. Check its battery"
            )
        return found

    async def command(self, values: Mapping[str, float], rating_kw: float | None) -> None:
        """Write the setpoint and the reversion timer. If a percentage setpoint is needed but the
        rating is unknown, write zero instead, and raise DeviceError unless zero was wanted."""
        control, number = self.control, self.control.model.number
        power_kw, fallback_kw = (self._sign * values[it] for it in ("setpoint_kw", "fallback_kw"))
        life_s = math.ceil(values["watchdog_s"])
        full_kw = (control.scaled("WChaMax") or 0) / 1000 if number == 124 else rating_kw
        arm: list[Request]
        enable: list[Request]
        if number == 124:
            # Set the charge and discharge limits to meet, which leaves only one power.
            out_kw = (self.discharge_rating_kw or full_kw) if full_kw else None
            commands = [{"OutWRte": _pct(power_kw, out_kw), "InWRte": -_pct(power_kw, full_kw)}]
            arm = [{"InOutWRte_RvrtTms": life_s}, {"ChaGriSet": _FROM_GRID}]
            arm += [{"InOutWRte_WinTms": 0}, {"InOutWRte_RmpTms": 0}]
            enable = [{"StorCtl_Mod": _BOTH_LIMITS}]
        elif number == 123:
            # This model's reversion would lift the cap to full power, so switch it off.
            commands = [{"WMaxLimPct": max(_pct(power_kw, full_kw), 0)}, {"WMaxLim_Ena": 1}]
            arm, enable = [{"WMaxLimPct_RvrtTms": 0}], []
        elif self.only_caps:
            most_pct, safe_pct = (abs(_pct(kw, full_kw)) for kw in (power_kw, fallback_kw))
            commands, enable = [{"WMaxLimPct": most_pct}], [{"WMaxLimPctEna": 1}]
            arm = [{"WMaxLimPctRvrt": safe_pct}, {"WMaxLimPctEnaRvrt": 1}]
            arm.append({"WMaxLimPctRvrtTms": life_s})
        elif control.has("WSet") or not control.has("WSetPct"):
            full_kw = math.inf if control.has("WSet") else None
            commands = [{"WSetMod": _WATTS, "WSet": 1000 * power_kw if full_kw else 0.0}]
            arm = [{"WSetRvrt": 1000 * fallback_kw}, {"WSetEnaRvrt": 1}, {"WSetRvrtTms": life_s}]
            enable = [{"WSetEna": 1}]
        else:
            commands = [{"WSetPct": _pct(power_kw, full_kw)}]
            arm = [{"WSetPctRvrt": _pct(fallback_kw, full_kw)}, {"WSetEnaRvrt": 1}]
            arm, enable = [*arm, {"WSetRvrtTms": life_s}], [{"WSetMod": _PERCENT}, {"WSetEna": 1}]
        jobs: list[Job] = [
            partial(control.send, arm, []),
            partial(control.send, [], commands),
            partial(control.send, enable, []),
            partial(self._set_vars, 1000 * self._sign * values["setpoint_kvar"], life_s),
        ]
        if is_safe(values):
            await self._make_safe(jobs)
        else:
            for job in jobs:
                await job()
        for setting in control.settings.values():
            setting.insist(control.port.where)
        if power_kw and not full_kw:
            what = "reports no rating for its percentage setpoint, so it was set to zero"
            raise DeviceError(f"{control.port.where} {what}")

    async def _make_safe(self, jobs: list[Job]) -> None:
        """Write the fallback power, and then try to set the reversion timer."""
        arm, command, enable, reactive = jobs

        async def enabled() -> None:
            await command()
            await enable()  # Only after the command, or an old setpoint would take effect.

        await do_all(self.control.port, (enabled, reactive))
        with suppress(DeviceError):
            await arm()

    async def _set_vars(self, var: float, life_s: int) -> None:
        """Write the reactive setpoint, but keep the device's own var mode until `var` is non-zero.

        A reactive setpoint found already active is assumed to be Gridring's, from before a restart.
        """
        control, self._reactive_trouble = self.control, None
        if control.model.number != 704 or not control.has("VarSet"):
            if var:
                self._reactive_trouble = "has no VarSet in model 704, so gives no reactive power"
            return
        known = control.known
        is_ours = known["VarSet"] and (known["VarSetEna"], known["VarSetMod"]) == (1, _VARS)
        self._sets_vars |= bool(var or is_ours)
        if not self._sets_vars:
            return
        settings: list[Request] = [{"VarSetRvrt": 0}, {"VarSetEnaRvrt": 1}]
        settings += [{"VarSetRvrtTms": life_s}, {"VarSetMod": _VARS}]
        try:
            await control.send(settings if var else [], [{"VarSet": var}])
            await control.send([{"VarSetEna": 1}] if var else [], [])
        except RefusedError as error:
            if not var and known["VarSet"]:
                raise
            why = str(error).removeprefix(control.port.where)
            self._reactive_trouble = f"does not take its reactive power: it{why}"


def _pct(power_kw: float, full_kw: float | None) -> float:
    return max(-100.0, min(100 * power_kw / full_kw, 100.0)) if full_kw else 0.0
