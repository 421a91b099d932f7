"""Writes a Modbus device's setpoints, settings, and start, stop and reset sequences.

Settings go first, then the setpoint, then other values, and last the watchdog heartbeat. The safe
output (the fallback power) is also written before the settings, and even if other writes fail.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from gridring.devices.modbus import request_plan
from gridring.devices.modbus.persistent_setting import PersistentSetting
from gridring.devices.modbus.register_block import Field, RegisterBlock
from gridring.devices.modbus.register_port import DeviceError, RefusedError, RegisterPort
from gridring.devices.modbus.write_values import do_all, is_safe
from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import PASSED_ON, SETPOINTS, Profile, Table, WritePoint

_SOON_S, _SELDOM_S = 0.9, 5.0
"""The intervals between read-backs of device settings: just after a write, and otherwise."""
_MAX_FACTOR = 10
_EMPTY_READINGS = 3

_Write = tuple[RegisterBlock, bytes]
_Span = tuple[int, int, Table]


class PointWriter:
    def __init__(self, port: RegisterPort, profile: Profile) -> None:
        self.rating_kw = profile.rating_kw
        """The power that 100 % of `setpoint_pct` stands for. The driver keeps it up to date."""
        self._port = port
        self._given = profile
        self._exponents: dict[int, int] | None = None
        self._adopt(profile)
        self._settings: dict[_Span, PersistentSetting] = {}
        self._unread: set[_Span] = set()
        self._refusals: dict[str, str] = {}
        self._countdown: RegisterBlock | None = None
        self._empty_readings = 0
        self._direction: float | None = None
        self._passed: dict[int, tuple[bytes, float]] = {}
        self._checked_at_s = math.inf
        self._is_in_doubt = True
        self._has_settings = any(it.when == "once" for it in profile.constants.values()) or any(
            it.stored or it.factor_register is not None for it in profile.write.values()
        )
        watchdog = profile.write.get("watchdog_s")
        self._reads_countdown = bool(watchdog and watchdog.read_back and not watchdog.stored)

    @property
    def troubles(self) -> dict[str, str]:
        found = {it.name: it.trouble for it in self._settings.values() if it.trouble}
        if self._empty_readings >= _EMPTY_READINGS:
            found["watchdog_s"] = "reads watchdog_s back as 0, so its watchdog is off. Check it"
        return found | self._refusals

    def doubt(self) -> None:
        self._is_in_doubt, self._direction, self._passed = True, None, {}

    async def check(self) -> None:
        """Read back the settings and watchdog if due. Call this when polling, not writing."""
        is_awaited = any(it.awaits_reading for it in self._settings.values())
        is_soon = is_awaited or self._empty_readings
        if self._port.now_s() - self._checked_at_s >= (_SOON_S if is_soon else _SELDOM_S):
            await self._read_back()
            await self._read_countdown()

    async def write(self, values: Mapping[str, float]) -> None:
        self._checked_at_s = min(self._checked_at_s, self._port.now_s())
        if not is_safe(values):
            await self._write(values)
            return
        # Zero power can be written even before the scale factors have been read.
        is_ready = not (values["setpoint_kw"] and self._exponents is None)
        is_unsettled = self._is_in_doubt or any(it.is_lost for it in self._settings.values())
        if is_ready and is_unsettled and self._has_settings:
            with suppress(DeviceError):
                await self._write_safe(values)
            self._port.retry_now()
            await self._port.open()
        try:
            await self._write(values)
        except (RefusedError, ValueError) as error:
            if not is_ready:
                raise
            # The device may have refused only another register in the same request.
            await self._write_safe(values)
            for setting in self._settings.values():
                setting.insist(self._port.where)
            self._refusals["setpoint"] = (
                f"accepts the safe output only as a separate write: {error}"
            )

    async def step(self, number: int) -> None:
        for write in self._profile.steps[number][1].write:
            if write.model:
                raise RefusedError(f"{self._port.where} has no SunSpec model {write.model}")
            address = self._profile.wire_address(write.register, write.table)
            await self._port.write(
                address, request_plan.fixed_data(self._profile, write), write.table
            )

    def _adopt(self, profile: Profile) -> None:
        self._profile = profile
        self._blocks: dict[tuple[str, ...], list[RegisterBlock]] = {}
        self._fields: dict[str, list[Field]] = {
            name: request_plan.fields_of(profile, name, point)
            for name, point in profile.write.items()
        }
        self._always: dict[str, float] = {}
        self._coils: list[_Write] = []
        for name, constant in (it for it in profile.constants.items() if it[1].when == "always"):
            block, values = request_plan.fixed(profile, f"constant {name}", constant)
            if constant.table == "coil" or TYPES[constant.type].missing in constant.values:
                self._coils.append((block, request_plan.fixed_data(profile, constant)))
            else:
                self._fields[f"constant {name}"], self._always = block.fields, self._always | values

    async def _write(self, values: Mapping[str, float]) -> None:
        if self._is_in_doubt:
            await self._read_back()
        wanted = self._wanted(values)
        stored = {name: wanted.pop(name) for name, it in self._points(wanted) if it.stored}
        settings = [(name, it) for name in stored for it in self._encoded({name: stored[name]})]
        writes = self._encoded(wanted, with_constants="setpoint_kw" in values) + self._coils
        await self._keep_settings(settings)
        await self._turn(wanted)
        for block, data in writes:
            await self._send(block, data)
        self._direction = wanted.get("direction", wanted.get("charge_kw", 0.0) > 0)
        self._refusals.pop("setpoint", None)
        for setting in self._settings.values():
            setting.insist(self._port.where)

    async def _write_safe(self, values: Mapping[str, float]) -> None:
        """Write the fallback power one value at a time, so one refusal does not block the rest."""
        wanted = request_plan.setpoint_values(self._profile, values["setpoint_kw"], self.rating_kw)
        writes = [it for name in wanted for it in self._encoded({name: wanted[name]})]
        writes += self._encoded({}, with_constants=True) + self._coils
        try:
            await do_all(self._port, (partial(self._put, *it) for it in writes))
        finally:
            if "setpoint_kvar" in self._profile.write:
                for block, data in self._encoded({"setpoint_kvar": 0.0}):
                    await self._send(block, data)

    def _points(self, wanted: Mapping[str, float]) -> list[tuple[str, WritePoint]]:
        return [(name, point) for name, point in self._profile.write.items() if name in wanted]

    def _wanted(self, values: Mapping[str, float]) -> dict[str, float]:
        wanted = {name: values[name] for name, _ in self._points(values) if name not in SETPOINTS}
        for name, point in (it for it in self._points(wanted) if it[0] in PASSED_ON):
            kind = TYPES[point.type]
            most = max(kind.highest * point.scale, kind.lowest * point.scale) * (1 - 1e-9)
            wanted[name] = max(0.0, min(wanted[name], point.most or most, most))
        if "setpoint_kw" in values and self._profile.lists_setpoint:
            own = request_plan.setpoint_values(self._profile, values["setpoint_kw"], self.rating_kw)
            if not own:
                raise ValueError("its setpoint is a percentage, but it reports no rating")
            wanted |= own
        return wanted

    def _encoded(
        self, wanted: Mapping[str, float], *, with_constants: bool = False
    ) -> list[_Write]:
        names = tuple(
            name
            for name in self._fields
            if name in wanted or (with_constants and name.startswith("constant "))
        )
        if names not in self._blocks:
            fields = (field for name in names for field in self._fields[name])
            self._blocks[names] = request_plan.joined(self._profile, fields)
        parts = dict(self._always)
        for name, value in wanted.items():
            parts |= {field.name: value / len(self._fields[name]) for field in self._fields[name]}
        return [(block, block.encode(parts, strict=True)) for block in self._blocks[names]]

    async def _turn(self, wanted: Mapping[str, float]) -> None:
        """Zero the power before it reverses, if the setpoint takes several requests to write."""
        ahead = []
        if wanted.get("size_kw") and wanted["direction"] != self._direction:
            ahead = [{"size_kw": 0.0}, {"direction": wanted["direction"]}]
        elif "charge_kw" in wanted and (is_charging := wanted["charge_kw"] > 0) != self._direction:
            ahead = [{"discharge_kw" if is_charging else "charge_kw": 0.0}]
        names = {*wanted} & {*SETPOINTS}
        if ahead and len(self._encoded({name: wanted[name] for name in names})) > 1:
            for block, data in (it for values in ahead for it in self._encoded(values)):
                await self._put(block, data)

    async def _send(self, block: RegisterBlock, data: bytes) -> None:
        names, now_s = [request_plan.point_of(field) for field in block.fields], self._port.now_s()
        if all(name in PASSED_ON for name in names):
            held, sent_at_s = self._passed.get(block.address, (b"", 0.0))
            if held == data and now_s - sent_at_s < _SOON_S:
                return
        try:
            await self._put(block, data)
        except RefusedError as error:
            if any(name in (*SETPOINTS, "constant") for name in names):
                raise
            if not all(point.optional for _, point in self._points(dict.fromkeys(names, 0.0))):
                why = str(error).removeprefix(self._port.where)
                self._refusals[names[0]] = f"does not take {', '.join(names)}: it{why}"
        else:
            self._refusals.pop(names[0], None)
            if self._reads_countdown and "watchdog_s" in names:
                self._countdown = self._encoded({"watchdog_s": 1e-9})[0][0]
        self._passed[block.address] = data, now_s

    async def _put(self, block: RegisterBlock, data: bytes) -> None:
        await self._port.write(block.address, data, block.table)

    async def _keep_settings(self, stored: list[tuple[str, _Write]]) -> None:
        profile = self._profile
        for name, write in stored:
            point = next(point for key, point in profile.write.items() if key == name)
            await self._keep(PersistentSetting(name), write, point.read_back)
        for name, it in (it for it in profile.constants.items() if it[1].when == "once"):
            write = request_plan.fixed(profile, name, it)[0], request_plan.fixed_data(profile, it)
            await self._keep(
                PersistentSetting(name, is_essential=not it.optional), write, it.read_back
            )

    async def _keep(self, new: PersistentSetting, write: _Write, read_back: bool) -> None:
        block, data = write
        if (span := (block.address, block.count, block.table)) not in self._settings:
            self._settings[span] = new
            self._unread |= set() if read_back else {span}
            await self._see(span)
        await self._settings[span].keep(data, partial(self._put, *write), self._port.now_s())

    async def _read_back(self) -> None:
        await self._read_factors()
        for span, setting in self._settings.items():
            if self._is_in_doubt and span in self._unread:
                setting.forget()
            await self._see(span)
        self._checked_at_s, self._is_in_doubt = self._port.now_s(), False

    async def _see(self, span: _Span) -> None:
        setting, shown = self._settings[span], None
        if span not in self._unread:
            try:
                shown = await self._port.read(*span)
            except RefusedError:
                self._unread.add(span)
                if setting.name == "watchdog_s":
                    self._refusals["watchdog"] = (
                        "does not let watchdog_s be read back, so it may have no watchdog. "
                        "Try it with gridring commission, and then give it read_back = false"
                    )
        setting.see(shown)

    async def _read_factors(self) -> None:
        exponents = {}
        for register in request_plan.write_factors(self._given):
            data = await self._port.read(self._given.wire_address(register, "holding"), 1)
            exponents[register] = int.from_bytes(data, "big", signed=True)
            if abs(exponents[register]) > _MAX_FACTOR:
                raise ValueError("it reports no valid scale factor for a writable point")
        if exponents != self._exponents:
            self._exponents = exponents
            self._adopt(request_plan.with_factors(self._given, exponents))

    async def _read_countdown(self) -> None:
        """Read back the watchdog timer, and count zero readings, which suggest that it is off."""
        block, self._countdown = self._countdown, None
        if block:
            self._reads_countdown = False  # Unless the read succeeds: many devices refuse it.
            with suppress(RefusedError):
                is_empty = not any(await self._port.read(block.address, block.count))
                self._empty_readings = self._empty_readings + 1 if is_empty else 0
                self._reads_countdown = True
