"""Identifies a device, read-only, and judges which grid services its measurements suffice for."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from statistics import median
from typing import Any

from msgspec import structs

from gridring.devices.client import DeviceClient
from gridring.devices.modbus import request_plan
from gridring.devices.modbus.register_block import RegisterBlock, Values
from gridring.devices.modbus.register_port import DeviceError, RefusedError, RegisterPort
from gridring.devices.profiles.schema import Device, ReadName
from gridring.devices.sunspec.driver import SunSpec
from gridring.markets.catalogue import REQUIREMENTS

_POLL_S = 0.1
_FLOAT_STEP_HZ = 1e-5
_ENOUGH_VALUES = 5
_PLAUSIBLE = {"frequency_hz": (45, 65), "soc_pct": (0, 100), "voltage_v": (20, 1e6)}
_SHOWN: tuple[ReadName, ...] = ("frequency_hz", "power_kw", "reactive_kvar", "voltage_v", "soc_pct")
_NEEDS: dict[str, tuple[float | None, float]] = {
    **{name: (it.frequency_step_hz, it.poll_s) for name, it in REQUIREMENTS.items()},
    "v2g": (0.01, 0.25),
    "vpp": (None, 1.0),
}
"""The coarsest allowed frequency resolution in Hz and longest poll time in s, by service."""


async def probe(device: Device, duration_s: float) -> dict[str, Any]:
    client = DeviceClient(structs.replace(device, read_only=True))
    try:
        return await _examine(client, device, duration_s)
    except RefusedError as error:
        hint = await _neighbour(client.port, device)
        raise DeviceError(f"{error}. {hint}" if hint else str(error)) from None
    finally:
        client.port.close()


async def _examine(client: DeviceClient, device: Device, duration_s: float) -> dict[str, Any]:
    driver, polls_s = await client.driver(), []
    samples: list[Values] = []
    ends_s = time.monotonic() + duration_s
    while (began_s := time.monotonic()) < ends_s or not samples:
        samples.append(await client.read())
        polls_s.append(time.monotonic() - began_s)
        await asyncio.sleep(_POLL_S - polls_s[-1])
    values = dict.fromkeys(_SHOWN) | _rounded(samples[-1])
    found: dict[str, Any] = {"identity": {"profile": device.profile.description}}
    blocks = request_plan.reads(device.profile.placed({}))
    warnings = [
        f"{name} is {values[name]:g}, which is implausible" for name in _implausible(values)
    ]
    if isinstance(driver, SunSpec):
        blocks, commander = driver.blocks + blocks, driver.commander
        found = {
            "identity": await driver.identity(),
            "models": [model.number for model in driver.found],
            "measured_by": driver.ac and driver.ac.number,
            "commanded_by": commander and commander.control.model.number,
        }
        if commander and not commander.has_watchdog:
            warnings.append("it has no reversion timer, so keeps its setpoint if the computer dies")
        found |= await _meter_beside(client.port, device, driver)
    elif warnings and (hint := await _neighbour(client.port, device)):
        warnings.append(hint)
    unfit = _unfitness(values, client.words)
    remarks = (*filter(None, [client.words.get("map")]), *client.troubles.values())
    warnings += [*filter(None, [unfit]), *(f"it {remark}" for remark in remarks)]
    step_hz, poll_s = await _resolution_hz(client.port, blocks, samples), median(polls_s)
    return {
        "address": device.address,
        **found,
        **values,
        "poll_s": round(poll_s, 5),
        "slowest_poll_s": round(max(polls_s), 5),
        "frequency_resolution_hz": step_hz,
        "services": {
            name: {"good": False, "why": unfit} if unfit else _verdict(values, step_hz, poll_s, *it)
            for name, it in _NEEDS.items()
        },
        "warnings": warnings,
    }


async def _meter_beside(port: RegisterPort, device: Device, driver: SunSpec) -> dict[str, Any]:
    """Read the separate meter that an inverter's SunSpec map may include. Return {} if none."""
    as_meter = structs.replace(device, measures="power_kw", read_only=True)
    meter = SunSpec(port, as_meter, driver.found)
    if not meter.ac or meter.ac == driver.ac:
        return {}
    values = _rounded(await meter.read())
    step_hz = await _resolution_hz(port, meter.blocks, [values])
    shown = {name: values.get(name) for name in _SHOWN if name != "soc_pct"}
    return {"meter": {"measured_by": meter.ac.number, **shown, "frequency_resolution_hz": step_hz}}


def _unfitness(values: Values, words: Mapping[str, str]) -> str | None:
    if values.get("fault"):
        why = f"reports fault {values['fault']:g} ({words.get('fault', 'see its manual')})"
    elif values.get("running") == 0:
        why = f"is not running ({words.get('running') or 'see its panel'})"
    elif values.get("local"):
        why = "is under local control"
    else:
        return None
    return f"it {why}"


def _rounded(values: Values) -> Values:
    return {name: value and float(f"{value:.7g}") for name, value in values.items()}


def _implausible(values: Values) -> list[str]:
    """Return the names of implausible values. A misread float is often tiny or huge."""
    return [
        name
        for name, value in values.items()
        if value is not None
        and (
            not _PLAUSIBLE[name][0] <= value <= _PLAUSIBLE[name][1]
            if name in _PLAUSIBLE
            else value and not 1e-9 < abs(value) < 1e9
        )
    ]


async def _neighbour(port: RegisterPort, device: Device) -> str | None:
    """Return a hint if another word order or register offset makes all the values plausible."""
    profile = device.profile
    other_order = "low-first" if profile.word_order == "high-first" else "high-first"
    changes: list[dict[str, Any]] = [{"word_order": other_order}]
    for shift in (1, -1):
        changes.append({"first_register": profile.first_register + shift})
        if profile.first_input_register is not None:
            changes[-1]["first_input_register"] = profile.first_input_register + shift
    fitting = []
    for change in changes:
        tried, values = structs.replace(profile, **change), {}
        with suppress(DeviceError):
            if not any(request_plan.faults(tried)):
                await port.open()
                for block in request_plan.reads(tried):
                    values.update(
                        block.decode(await port.read(block.address, block.count, block.table))
                    )
                if values and None not in values.values() and not _implausible(values):
                    fitting.append(
                        " and ".join(
                            f"{key} = {it!r}".replace("'", '"') for key, it in change.items()
                        )
                    )
    cure = ", or with ".join(reversed(fitting))
    return f"Its values are plausible with {cure} in the profile" if fitting else None


async def _resolution_hz(
    port: RegisterPort, blocks: list[RegisterBlock], samples: list[Values]
) -> float | None:
    """Return the frequency resolution, from the register's scale or, for a float, the samples."""
    seen = {hertz for sample in samples if (hertz := sample.get("frequency_hz")) is not None}
    for block in blocks if seen else ():
        fields = {field.name: field for field in block.fields}
        if not (field := fields.get("frequency_hz")):
            continue
        if "float" in field.type:
            steps_hz = (0.1, 0.01, 0.001) if len(seen) >= _ENOUGH_VALUES else ()
            fits = (
                it
                for it in steps_hz
                if all(abs(f - it * round(f / it)) < _FLOAT_STEP_HZ for f in seen)
            )
            return next(fits, _FLOAT_STEP_HZ)
        data = field.factor and await port.read(fields[field.factor].address, 1, block.table)
        exponent = int.from_bytes(data, "big", signed=True) if data else 0
        return float(f"{abs(field.scale) * 10.0 ** max(-10, min(exponent, 10)):.6g}")
    return None


def _verdict(
    values: Values, step_hz: float | None, poll_s: float, most_hz: float | None, most_s: float
) -> dict[str, Any]:
    faults = []
    if most_hz is None:
        if all(values.get(name) is None for name in ("power_kw", "demand_kw", "import_kw")):
            faults.append("it reports no power")
    elif step_hz is None or "frequency_hz" in _implausible(values):
        faults.append("it reports no plausible frequency")
    elif step_hz > most_hz:
        faults.append(
            f"steps of {1000 * step_hz:g} mHz are too coarse (limit {1000 * most_hz:g} mHz)"
        )
    if poll_s > most_s:
        faults.append(f"a poll of {1000 * poll_s:.0f} ms is too slow (limit {1000 * most_s:g} ms)")
    return {"good": not faults, "why": "; ".join(faults) or None}
