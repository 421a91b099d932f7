"""Converts a simulated device's true values to the register fields that its profile defines."""

from collections import defaultdict
from itertools import count

from gridring.devices.modbus import request_plan
from gridring.devices.modbus.register_block import Values
from gridring.devices.profiles.schema import Profile, ReadPoint


class ProfileValues:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._sums: dict[str, list[str]] = {}
        self._states: dict[str, dict[str, ReadPoint]] = defaultdict(dict)
        for name, point in profile.read_points.items():
            fields = [field.name for field in request_plan.fields_of(profile, name, point)]
            if point.is_coded:
                self._states[fields[0]][name] = point
            elif fields[1:]:
                self._sums[name] = fields
        self._codes: dict[tuple[str, tuple[bool, ...]], int] = {}

    def fields(self, truth: Values) -> Values:
        values, read = dict(truth), self._profile.read
        if (power_kw := truth.get("power_kw")) is not None:
            own_kw = self._profile.sign * power_kw
            values |= {"charge_kw": max(0.0, -own_kw), "discharge_kw": max(0.0, own_kw)}
            values["charging"] = own_kw < 0
            if "charging" in read:
                values["power_kw"] = self._profile.sign * abs(own_kw)
        for name, parts in self._sums.items():
            whole = values.get(name)
            values |= dict.fromkeys(parts, None if whole is None else whole / len(parts))
        for field, points in self._states.items():
            states = [values.get(name) for name in points]
            is_known = all(
                it in (0, 1) or name == "fault" for name, it in zip(points, states, strict=True)
            )
            values[field] = self._code(field, tuple(map(bool, states))) if is_known else None
        return values

    def _code(self, field: str, wanted: tuple[bool, ...]) -> int:
        """Return the status code that best matches the `wanted` states. "fault" counts double."""
        if (field, wanted) not in self._codes:
            points = self._states[field].values()
            parts = [
                [*it.codes] or [1 << int(bit, 0) for bit in it.bits][:1] or [it.mask or 1]
                for it in points
            ]
            together = 0
            for codes in (it for it, holds in zip(parts, wanted, strict=True) if holds):
                together |= codes[0]
            named = [code for codes in parts for code in codes]
            unnamed = next(it for it in count() if it not in named)

            def fit(code: int) -> int:
                states = zip(self._states[field].items(), wanted, strict=True)
                met = [
                    name for (name, it), holds in states if (it.meaning(code) is not None) == holds
                ]
                return len(met) + ("fault" in met)

            self._codes[field, wanted] = max([together, *named, unnamed], key=fit)
        return self._codes[field, wanted]
