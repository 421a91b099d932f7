"""A SunSpec device, as its own models describe it."""

import math
import struct
import time
from collections.abc import Mapping
from contextlib import suppress

from actors.devices.block import Block, Values
from actors.devices.port import DeviceError, Port, RefusedError
from actors.devices.profile import Device
from actors.devices.sunspec import readings
from actors.devices.sunspec.control import Commander, Control
from actors.devices.sunspec.models import BASES, END, MARKER, Model, points

_MOST_MODELS = 200
_SLOW_S = 0.9
"""Limits and settings are read, and the heartbeat is written, about once a second."""
_SOC_S = 0.45
"""Between two reads of the SoC, the controller counts what its setpoints do to it."""
_BEATS = {715: "ControllerHb", 802: "CtrlHb"}
_PRESENT_LIMITS = ("max_charge_kw", "max_discharge_kw")
_IDENTITY = {"manufacturer": "Mn", "model": "Md", "version": "Vr", "serial": "SN"}


class SunSpec:
    def __init__(self, port: Port, device: Device, found: list[Model]) -> None:
        self.found = found
        self.commander: Commander | None = None
        self._port = port
        self._device = device
        models = self._models = {model.number: model for model in reversed(found)}
        order = readings.INVERTERS + readings.METERS
        if device.measures:
            order = readings.METERS + readings.INVERTERS
        chosen = device.profile.model
        self.ac = next((models[n] for n in order if n in models and chosen in (None, n)), None)
        self._fast: list[tuple[Model, Block]] = []
        if self.ac and (block := readings.ac_block(self.ac, device.profile.sign)):
            self._fast.append((self.ac, block))
        self._store: list[tuple[Model, Block]] = []
        self._charge: Values = {}
        self._slow: list[Block] = []
        self._limits: Values = {}
        self.given_limits: set[tuple[int, str]] = set()
        """Those that have had a value, each with the place of its model among the slow ones."""
        self._beat: Control | None = None
        self._read_at_s = self._charge_at_s = self._beaten_at_s = -math.inf

    @classmethod
    async def find(
        cls, port: Port, device: Device, given_limits: set[tuple[int, str]] | None = None
    ) -> "SunSpec":
        """`given_limits` is kept by the caller from one connection to the next."""
        try:
            driver = cls(port, device, await _walk(port, await _base(port, device)))
            if given_limits is not None:
                driver.given_limits = given_limits
            if not device.measures:
                await driver._find_controls()
        except RefusedError as error:
            raise port.fail(str(error).removeprefix(port.where).strip()) from None
        return driver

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
    def blocks(self) -> list[Block]:
        return [block for _, block in self._fast]

    async def read(self) -> Values:
        if self._store and time.monotonic() - self._charge_at_s >= _SOC_S:
            self._charge, self._charge_at_s = await self._gather(self._store), time.monotonic()
        values: Values = {"fault": 0, **self._charge, **await self._gather(self._fast)}
        if (mean_v := values.pop("mean_voltage_v", None)) and values.get("voltage_v") is None:
            values["voltage_v"] = mean_v
        if measures := self._device.measures:
            values[measures] = values.pop("power_kw", None)
            return values
        if time.monotonic() - self._read_at_s >= _SLOW_S:
            await self._read_limits()
            if self.commander:
                await self.commander.control.refresh()
        if commander := self.commander:
            values["has_watchdog"] = commander.has_watchdog
        is_a_cap = commander and commander.control.model.number == 123
        return values | self._limits | ({"max_charge_kw": 0.0} if is_a_cap else {})

    async def write(self, values: Mapping[str, float]) -> None:
        if not self.commander:
            raise ValueError("it has no SunSpec model that takes a setpoint. See gridring probe")
        if self._limits.get("local"):
            raise ValueError("it is under local control. Switch it to remote")
        await self.commander.command(values, self._limits.get("rating_kw"))
        if (beat := self._beat) and time.monotonic() - self._beaten_at_s >= _SLOW_S:
            point, self._beaten_at_s = _BEATS[beat.model.number], time.monotonic()
            await beat.send([], [{point: ((beat.known[point] or 0) + 1) % (END - 1)}])

    async def _gather(self, blocks: list[tuple[Model, Block]]) -> Values:
        values: Values = {}
        for model, block in blocks:
            values |= await self._read(block)
            if (state := values.pop("state", None)) == readings.fault_state(model):
                values["fault"] = state
        return values

    async def _find_controls(self) -> None:
        models = self._models
        for number, wanted in readings.CHARGE.items():
            block = number in models and models[number].block(wanted)
            if block and (await self._read(block)).get("soc_pct") is not None:
                self._store.append((models[number], block))
                break
        else:  # It may have no SoC only while it starts.
            first = next((models[n] for n in readings.CHARGE if n in models), None)
            if first and (block := first.block(readings.CHARGE[first.number])):
                self._store.append((first, block))
        blocks = (models[n].block(wanted) for n, wanted in readings.LIMITS.items() if n in models)
        self._slow = [block for block in blocks if block]
        await self._read_limits()
        for number in (n for n in (704, 124, 123) if n in models and not self.commander):
            await (control := Control(self._port, models[number])).refresh()
            commander = Commander(control, self._device.profile.sign)
            self.commander = commander if commander.way(self._limits.get("rating_kw")) else None
        for number in (n for n in _BEATS if n in models and not self._beat):
            await (control := Control(self._port, models[number])).refresh()
            self._beat = control if control.has(_BEATS[number]) else None

    async def _read_limits(self) -> None:
        """A limit that the device gave before, and now does not, is None and not its rating."""
        limits: Values = {}
        for at, block in enumerate(self._slow):
            values = await self._read(block)
            self.given_limits |= {(at, k) for k in _PRESENT_LIMITS if values.get(k) is not None}
            known = {
                k: v for k, v in values.items() if v is not None or (at, k) in self.given_limits
            }
            rated = {k.removeprefix("rated "): v for k, v in known.items()}
            limits = rated | {k: v for k, v in known.items() if k in rated} | limits
        self._limits, self._read_at_s = limits, time.monotonic()

    async def _read(self, block: Block) -> Values:
        most = self._device.profile.max_read
        if block.count > most:
            raise self._port.fail(f"needs reads of {block.count} registers. Raise max_read")
        return block.decode(await self._port.read(block.address, block.count))


async def _base(port: Port, device: Device) -> int:
    """Some devices meet a wrong address with silence."""
    given, failures = device.profile.base_register, []
    for base in (bases := BASES if given is None else (given,)):
        try:
            port.retry_now()
            await port.open()
            with suppress(RefusedError):
                if await port.read(base, 2) == MARKER:
                    return base
        except DeviceError as error:
            failures.append(str(error).removeprefix(port.where).strip())
            if "no answer" not in str(error):
                raise port.fail(failures[-1]) from None
    places = ", ".join(map(str, bases))
    none = f"has no SunSpec map at {places}. Check its unit_id, or name another profile"
    raise port.fail(failures[0] if len(failures) == len(bases) else none)


async def _walk(port: Port, base: int) -> list[Model]:
    found: list[Model] = []
    address = base + 2
    with suppress(RefusedError):  # Some maps end with no end, or with half of one.
        while len(found) < _MOST_MODELS and address + 2 <= END:
            number, length = struct.unpack(">HH", await port.read(address, 2))
            if number in (0, END) or address + 2 + length > END + 1:
                break
            found.append(Model(number, address, length))
            address += 2 + length
    return found
