"""The driver for a SunSpec device: its standard models, plus any registers its profile adds."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress

from gridring.devices.modbus.profile_driver import ProfileDriver
from gridring.devices.modbus.reader import narrow, narrow_to_amperes
from gridring.devices.modbus.register_block import Field, RegisterBlock, Values
from gridring.devices.modbus.register_port import DeviceError, RefusedError, RegisterPort
from gridring.devices.modbus.write_values import is_safe
from gridring.devices.profiles.schema import Device, ProfilePoint
from gridring.devices.sunspec import readings
from gridring.devices.sunspec.control import ControlModel, MovedError, PowerCommander
from gridring.devices.sunspec.models import END, SunSpecModel, block_of, points
from gridring.devices.sunspec.scan import is_in_place, scan

_SLOW_S = 0.9
"""The interval at which limits and settings are read and the heartbeat is written."""
_SOC_S = 0.45
"""The interval between SoC reads. In between, the controller estimates SoC from its setpoints."""
_FIRST_RESCAN_S, _SLOWEST_RESCAN_S = 0.5, 10.0
_BEATS = {715: "ControllerHb", 802: "CtrlHb"}
_CONTROLS = {"source": (704, 124, 123), "capped": (704, 123)}
_IDENTITY = {"manufacturer": "Mn", "model": "Md", "version": "Vr", "serial": "SN"}

_Reads = list[tuple[SunSpecModel, RegisterBlock]]

_PRESENT = ("max_charge_kw", "max_discharge_kw", "max_charge_a", "max_discharge_a")


class SunSpecLimits:
    """Merges the limits, ratings and flags that a device's SunSpec models report."""

    def __init__(self) -> None:
        self._given: set[tuple[int, str]] = set()

    def merged(self, by_model: Iterable[tuple[int, Values]]) -> Values:
        """Merge the models' power limits. A limit that is no longer reported becomes None."""
        limits: Values = {}
        for number, values in by_model:
            # The battery model knows its own rating better than the inverter does.
            if number == 802:
                values["discharge_rating_kw"] = values.get("max_discharge_kw")
            self._given |= {(number, it) for it in _PRESENT if values.get(it) is not None}
            known = {
                name: value
                for name, value in values.items()
                if value is not None or (number, name) in self._given
            }
            rated = {name.removeprefix("rated "): value for name, value in known.items()}
            limits = rated | {name: it for name, it in known.items() if name in rated} | limits
        if limits.get("dc_voltage_v") is not None:
            self._given.add((802, "dc_voltage_v"))
        if (802, "dc_voltage_v") in self._given:
            narrow_to_amperes(limits)
        return limits


def respect_cap(limits: Values, cap_pct: float | None) -> str | None:
    """Lower the discharge limit to a power cap set on the device. Return a warning if capped."""
    if cap_pct is None or cap_pct >= 100:
        return None
    if rating_kw := limits.get("rating_kw"):
        narrow(limits, "max_discharge_kw", max(0.0, cap_pct) / 100 * rating_kw)
    return f"has its output capped at {cap_pct:g} % by WMaxLimPct. Lift the cap if unintended"


class SunSpec:
    def __init__(self, port: RegisterPort, device: Device, found: list[SunSpecModel]) -> None:
        """If `found` is empty, the device is scanned for its models on first use."""
        self.found: list[SunSpecModel] = []
        self.commander: PowerCommander | None = None
        self._port = port
        self._device = device
        self._base: int | None = None
        self._is_scanned = bool(found)
        self._rescan_at_s, self._rescan_after_s = math.inf, _FIRST_RESCAN_S
        self._unchecked: set[SunSpecModel] = set()
        self._is_local = False
        self._merger = SunSpecLimits()
        self._words: dict[str, str] = {}
        self._troubles: dict[str, str] = {}
        self._adopt(found)

    async def identity(self) -> dict[str, str]:
        if not (common := self._models.get(1)):
            return {}
        data = await self._port.read(common.address, min(common.length + 2, 66))
        spans = {key: points(1)[point] for key, point in _IDENTITY.items()}
        texts = {key: data[2 * it.offset : 2 * (it.offset + it.size)] for key, it in spans.items()}
        return {
            key: it.partition(b"\0")[0].decode(errors="replace").strip()
            for key, it in texts.items()
        }

    @property
    def blocks(self) -> list[RegisterBlock]:
        return [block for _, block in self._fast]

    @property
    def words(self) -> dict[str, str]:
        return self._words | self._listed.words

    @property
    def troubles(self) -> dict[str, str]:
        found = self._troubles | self._listed.troubles
        return found | self.commander.troubles if self.commander else found

    def doubt(self) -> None:
        """Mark the models' addresses for rechecking, as the device may have been replaced."""
        self._unchecked = self._models_in_use()
        self._read_at_s = self._charge_at_s = -math.inf
        self._listed.doubt()

    async def look(self) -> None:
        """Scan for models if that has not been done, or if some are missing and a rescan is due."""
        if self._is_scanned and self._port.now_s() < self._rescan_at_s:
            return
        base, found, flaw = await scan(self._port, self._device.profile.base_register, self._base)
        self._base = base
        if found != self.found:
            self._is_scanned = False
            self._adopt(found)
        self._words = {"map": flaw} if flaw else {}
        if not self._device.measures:
            await self._find_controls()
        self._is_scanned, self._rescan_at_s, self._unchecked = True, math.inf, set()
        if self._lacks():
            self._rescan_at_s = self._port.now_s() + self._rescan_after_s
            self._rescan_after_s = min(2 * self._rescan_after_s, _SLOWEST_RESCAN_S)

    async def read(self) -> Values:
        with suppress(MovedError):
            return await self._read_all()
        self._is_scanned = False
        return await self._read_all()

    async def write(self, values: Mapping[str, float]) -> None:
        with suppress(MovedError):
            await self._write_all(values)
            return
        self._is_scanned = False
        await self._write_all(values)

    async def step(self, number: int) -> None:
        if not self._is_scanned:
            await self.look()
        await self._check(self._listed_models())
        await self._listed.step(number)

    def _adopt(self, found: list[SunSpecModel]) -> None:
        device, self.found, self.commander = self._device, found, None
        models = self._models = {model.number: model for model in reversed(found)}
        order = readings.INVERTERS + readings.METERS
        if device.measures:
            order = readings.METERS + readings.INVERTERS
        chosen = device.profile.model
        self.ac = next((models[n] for n in order if n in models and chosen in (None, n)), None)
        self._fast: _Reads = []
        if self.ac and (block := readings.ac_block(self.ac, device.profile.sign)):
            self._fast.append(self._headed(self.ac, block))
        self._store: _Reads = []
        self._slow: _Reads = []
        self._charge: Values = {}
        self._limits: Values = {}
        self._beat: ControlModel | None = None
        self._read_at_s = self._charge_at_s = self._beaten_at_s = -math.inf
        addresses = {number: model.address for number, model in models.items()}
        self._listed = ProfileDriver(self._port, device.profile.placed(addresses))
        wanted = (
            it
            for _, it in device.profile.places()
            if isinstance(it, ProfilePoint) and not it.optional
        )
        self._missing = sorted({it.model for it in wanted if it.model and it.model not in models})

    def _headed(
        self, model: SunSpecModel, block: RegisterBlock
    ) -> tuple[SunSpecModel, RegisterBlock]:
        """Add the model's id register to a read if it fits, to detect a change of address."""
        if block.address + block.count - model.address > self._device.profile.max_read:
            return model, block
        return model, block_of([Field(model.address, "id", "uint16"), *block.fields])

    def _lacks(self) -> bool:
        device = self._device
        if device.measures:
            return not self.ac or bool(self._missing)
        needs_soc = device.role in ("storage", "bms") and not device.profile.gives("soc_pct")
        lacks_control = self._is_standard and not self.commander
        return bool(self._missing or lacks_control or (needs_soc and not self._store))

    @property
    def _is_standard(self) -> bool:
        """Whether setpoints go to a standard SunSpec model, not to registers in the profile."""
        return self._device.role != "bms" and not self._device.profile.lists_setpoint

    def _listed_models(self) -> set[SunSpecModel]:
        return {self._models[it] for it in self._device.profile.models if it in self._models}

    def _models_in_use(self) -> set[SunSpecModel]:
        read = {model for model, _ in (*self._fast, *self._store, *self._slow)}
        controls = (self._beat, self.commander and self.commander.control)
        return read | self._listed_models() | {it.model for it in controls if it}

    async def _check(self, models: set[SunSpecModel]) -> None:
        """Raise MovedError if any of `models` that is marked for rechecking has changed address."""
        for model in sorted(models & self._unchecked, key=lambda it: it.address):
            if self.commander and model == self.commander.control.model:
                await self.commander.control.refresh()
            elif not await is_in_place(self._port, model):
                self._is_scanned = False
                raise MovedError(f"{self._port.where} has changed its SunSpec map")
            self._unchecked.remove(model)

    async def _read_all(self) -> Values:
        await self.look()
        if self._missing:
            what = (
                f"has no SunSpec model {self._missing[0]}. Check that its profile is the right one"
            )
            raise DeviceError(f"{self._port.where} {what}")
        if self._unchecked:
            await self._check(self._unchecked)
        now_s = self._port.now_s()
        if self._store and now_s - self._charge_at_s >= _SOC_S:
            self._charge, self._charge_at_s = await self._gather(self._store), now_s
        values: Values = {"fault": 0, **self._charge, **await self._gather(self._fast)}
        if (mean_v := values.pop("mean_voltage_v", None)) and values.get("voltage_v") is None:
            values["voltage_v"] = mean_v
        if measures := self._device.measures:
            values[measures] = values.pop("power_kw", None)
            return await self._listed.read(values)
        if now_s - self._read_at_s >= _SLOW_S:
            self._unchecked |= self._listed_models()
            await self._check(self._unchecked)
            if self.commander:
                await self.commander.control.refresh()
            await self._read_limits()
        if self.commander:
            values["has_watchdog"] = self.commander.has_watchdog
        values = await self._listed.read(values | self._limits)
        self._is_local = bool(values.get("local"))
        return values

    async def _write_all(self, values: Mapping[str, float]) -> None:
        if not self._is_scanned or (self._is_standard and not self.commander):
            await self.look()
        if not self._is_standard:
            if self._missing:
                raise ValueError(f"it has no SunSpec model {self._missing[0]}")
            await self._check(self._listed_models())
            await self._listed.write(values)
        else:
            await self._command(values)
        if (beat := self._beat) and self._port.now_s() - self._beaten_at_s >= _SLOW_S:
            await self._check({beat.model})
            point, self._beaten_at_s = _BEATS[beat.model.number], self._port.now_s()
            self._troubles.pop("heartbeat", None)
            try:
                await beat.send([], [{point: ((beat.known[point] or 0) + 1) % (END - 1)}])
            except RefusedError as error:
                why = str(error).removeprefix(self._port.where)
                self._troubles["heartbeat"] = f"does not take its heartbeat: it{why}"

    async def _command(self, values: Mapping[str, float]) -> None:
        if not (commander := self.commander):
            raise ValueError("it has no SunSpec model that takes a setpoint. See gridring probe")
        if self._unchecked:
            await self._check({commander.control.model} | self._listed_models())
        if is_safe(values) or not self._is_local:
            await commander.command(values, self._limits.get("rating_kw"))
        if self._is_local:
            raise DeviceError(f"{self._port.where} is under local control. Switch it to remote")
        if self._device.profile.write or self._device.profile.constants:
            await self._listed.write(values)
        # On exit, restore a battery's own settings. A generator keeps its cap, which is its safe
        # output.
        if values.get("is_last") and self._device.role not in _CONTROLS:
            with suppress(DeviceError):
                await commander.control.put_back()

    async def _gather(self, reads: _Reads) -> Values:
        values: Values = {}
        for model, block in reads:
            values |= await self._read(model, block)
            if (state := values.pop("state", None)) == readings.fault_state(model):
                values["fault"] = state
            if model.number in readings.INVERTERS:
                self._words["running"] = why = readings.idle_reason(model, state, values) or ""
                values["running"] = not (why or values.get("fault"))
        return values

    async def _find_controls(self) -> None:
        models, device = self._models, self._device
        blocks = ((n, models[n].block(it)) for n, it in readings.CHARGE.items() if n in models)
        stores = [self._headed(models[number], block) for number, block in blocks if block]
        self._store = stores[:1]  # The default, as a device may report no SoC while it starts.
        for store in stores:
            if (await self._read(*store)).get("soc_pct") is not None:
                self._store = [store]
                break
        blocks = ((n, models[n].block(it)) for n, it in readings.LIMITS.items() if n in models)
        self._slow = [self._headed(models[number], block) for number, block in blocks if block]
        await self._read_limits()
        # Model 123 only caps output, and its cap never lapses.
        numbers = _CONTROLS.get(device.role, (704, 124))
        for number in [device.profile.control_model] if device.profile.control_model else numbers:
            if self._is_standard and number in models and not self.commander:
                await (control := ControlModel(self._port, models[number])).refresh()
                commander = PowerCommander(
                    control, device.profile.sign, only_caps=device.role == "capped"
                )
                self.commander = commander if commander.way(self._limits.get("rating_kw")) else None
        for number in (n for n in _BEATS if n in models and not self._beat):
            await (control := ControlModel(self._port, models[number])).refresh()
            self._beat = control if control.has(_BEATS[number]) else None
        await self._read_limits()

    async def _read_limits(self) -> None:
        now_s, read = (
            self._port.now_s(),
            [(it.number, await self._read(it, b)) for it, b in self._slow],
        )
        limits, commander = self._merger.merged(read), self.commander
        cap_pct, is_capped = limits.pop("cap_pct", None), limits.pop("is_capped", None)
        discharge_kw = limits.pop("discharge_rating_kw", None)
        caps = [cap_pct] if is_capped == 1 else []
        if commander:
            control, commander.discharge_rating_kw = commander.control, discharge_kw
            if control.model.number == 123:
                limits["max_charge_kw"], caps = 0.0, []
            elif control.model.number == 124:
                charge_kw = (control.scaled("WChaMax") or 0) / 1000
                narrow(limits, "max_charge_kw", charge_kw)
                narrow(limits, "max_discharge_kw", charge_kw and (discharge_kw or charge_kw))
            elif control.known.get("WMaxLimPctEna") == 1 and not commander.only_caps:
                caps.append(control.scaled("WMaxLimPct"))
        self._troubles.pop("cap", None)
        lowest_pct = min((it for it in caps if it is not None), default=None)
        if self._is_standard and (trouble := respect_cap(limits, lowest_pct)):
            self._troubles["cap"] = trouble
        if "local" not in self._device.profile.read:
            self._is_local = bool(self._device.profile.force.get("local", limits.get("local")))
        self._limits, self._read_at_s = limits, now_s

    async def _read(self, model: SunSpecModel, block: RegisterBlock) -> Values:
        if block.count > self._device.profile.max_read:
            raise self._port.fail(f"needs reads of {block.count} registers. Raise max_read")
        values = block.decode(await self._port.read(block.address, block.count))
        if values.pop("id", model.number) != model.number:
            raise MovedError(f"{self._port.where} has changed its SunSpec map")
        return values
