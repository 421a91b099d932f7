"""The known state of a unit's PCS or BMS: its lifecycle, power limits and alarms."""

import math
from collections.abc import Mapping

from actors.pcs.lifecycle import Lifecycle, Sequences
from gridring.core.actor import AlarmCondition, DeviceReply, Host
from gridring.core.messages.unit import DevicePhase

_RESET = "then run gridring reset"

_IMPLAUSIBLE_RATINGS = 100


class DeviceLimit:
    """A power limit read from a device. If reads fail, it drops to zero after a timeout."""

    def __init__(self, point: str, rating_kw: float, timeout_s: float) -> None:
        self.point = point
        self.trouble: str | None = None
        self._rating_kw = rating_kw
        self._timeout_s = timeout_s
        self._is_given = False
        self._last_kw, self._read_at_s = 0.0, -math.inf

    def read_kw(self, values: Mapping[str, float | None], at_s: float) -> float:
        """Return the power limit in kW, or the rating if the device does not report a limit."""
        self._is_given |= self.point in values
        if not (self._is_given and self._rating_kw):
            return self._rating_kw
        given_kw = values.get(self.point)
        if given_kw is not None and 0 <= given_kw <= _IMPLAUSIBLE_RATINGS * self._rating_kw:
            self._last_kw, self._read_at_s = min(given_kw, self._rating_kw), at_s
            self.trouble = None
        elif at_s - self._read_at_s >= self._timeout_s:
            what = f"no {self.point}" if given_kw is None else f"{self.point} as {given_kw:g}"
            self._last_kw = 0.0
            self.trouble = (
                f"reports {what}, so that limit is taken as 0 kW. Check it and its profile"
            )
        return self._last_kw


class DeviceStatus:
    def __init__(
        self,
        host: Host,
        title: str,
        sequences: Sequences,
        range_kw: tuple[float, float],
        timeout_s: float,
        *,
        rests_when_off: bool,
    ) -> None:
        """`rests_when_off` is for a generator, which still counts as available while it is off."""
        self.title = title
        self.life = Lifecycle(
            sequences, lambda text: host.log("info", f"the {title} {text}", "mode")
        )
        self.limits = (
            DeviceLimit("max_charge_kw", abs(range_kw[0]), timeout_s),
            DeviceLimit("max_discharge_kw", range_kw[1], timeout_s),
        )
        self.reply = DeviceReply(0.0, {})
        """The device's latest successful reply to a poll."""
        self._host = host
        self._rests_when_off = rests_when_off
        self._remark: str | None = None

    def observe(self, reply: DeviceReply) -> None:
        self.reply, values = reply, reply.values
        if self.life.sequences.is_switched and values.get("running") is None:
            power_kw = values.get("power_kw")
            values = {**values, "running": None if power_kw is None else power_kw > 0}
        self.life.observe(values, reply.asked_at_s)
        if reply.words and (remark := reply.words.get("map")) not in (None, self._remark):
            self._remark = remark
            self._host.log("warning", f"the {self.title} {remark}")

    def room_kw(self, values: Mapping[str, float | None], at_s: float) -> tuple[float, float]:
        """Return the most power that the device can absorb and deliver, or zeros if unavailable."""
        life, (charge, discharge) = self.life, self.limits
        room_kw = charge.read_kw(values, at_s), discharge.read_kw(values, at_s)
        is_off = not (life.is_running or self._rests_when_off)
        is_out = (
            life.fault
            or life.has_given_up
            or life.may_be_off_by_hand
            or is_off
            or self.reply.values.get("local")
        )
        return (0.0, 0.0) if is_out else room_kw

    @property
    def is_well(self) -> bool:
        life, values, (charge, discharge) = self.life, self.reply.values, self.limits
        says = self.reply.troubles or values.get("local") or values.get("warning")
        fails = life.fault or life.has_given_up or life.is_latched or life.stop_has_failed
        return life.is_running and not (says or fails or charge.trouble or discharge.trouble)

    def fault(self) -> str | None:
        """Return a description of any condition that needs a person to clear it."""
        life, words = self.life, self.reply.words
        if life.fault:
            named = f" ({it})" if (it := words.get("fault", "state "))[:6] != "state " else ""
            return f"the {self.title} reports fault {life.fault:g}{named}"
        if self.reply.values.get("local"):
            mode = f" ({words['local']})" if words.get("local") else ""
            return f"the {self.title} is under local control{mode}"
        if life.is_latched:
            return (
                f"the {self.title} has stopped without a command, as if it was switched off at its "
                "panel"
            )
        if life.has_given_up:
            state = f" ({words['running']})" if words.get("running") else ""
            tries = life.sequences.tries
            return f"the {self.title} has failed {tries} times to start or stay on{state}"
        return None

    def troubles(self, is_wanted: bool) -> dict[str, AlarmCondition]:
        """Return the device's alarms by key. `is_wanted` is whether it should be running."""
        life, reply = self.life, self.reply
        if self.is_well:
            return {}
        the = f"the {self.title}"
        found = {
            key: AlarmCondition(f"{the} {text}", "warning") for key, text in reply.troubles.items()
        }
        if reply.values.get("local") and not life.fault:
            found["local"] = AlarmCondition(f"{self.fault()}. Switch it to remote", "critical")
        elif life.is_latched and not life.fault:
            cure = f"Make sure that nobody is at work on it, and {_RESET} --unit"
            found["fault"] = AlarmCondition(f"{self.fault()}. {cure}", "critical")
        elif fault := self.fault():
            cure = _RESET if life.sequences.reset or not life.fault else "and clear it there"
            found["fault"] = AlarmCondition(f"{fault}. See its manual, {cure}", "critical")
        elif (
            life.phase is DevicePhase.OFF
            and is_wanted
            and not (self._rests_when_off or life.may_be_off_by_hand)
        ):
            state = f" ({reply.words['running']})" if reply.words.get("running") else ""
            cure = (
                "Check it" if life.sequences.start else "Start it, or give its profile a [[start]]"
            )
            text = f"{the} is not running{state}, so its limits are zero. {cure}"
            found["off"] = AlarmCondition(text, "critical", 2.0 if life.sequences.start else 0.0)
        if life.stop_has_failed:
            found["stop"] = AlarmCondition(
                f"{the} does not stop. Stop it at the device", "critical"
            )
        if reply.values.get("warning"):
            text = f"{the} warns: {reply.words.get('warning', 'see its panel')}"
            found["warning"] = AlarmCondition(text, "warning")
        for limit in (it for it in self.limits if it.trouble):
            found[limit.point] = AlarmCondition(f"{the} {limit.trouble}", "critical")
        return found
