"""Runs a site test of one battery, through the same pcs actor that will drive it in service.

No setpoint exceeds the allowed power. The first steps are small, so that a wrong sign or scale
shows before it can do harm. However the test ends, the safe output is written.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from statistics import fmean, pvariance
from typing import cast

from msgspec import Struct
from msgspec.structs import replace

from actors.commissioner.pcs_host import PcsHost
from actors.commissioner.recording import Recording, WatchdogTest
from actors.pcs.actor import Pcs, PcsSettings
from gridring.core.actor import Actor, DeviceReply, Host
from gridring.core.messages.orders import Reset
from gridring.core.messages.unit import DevicePhase, RunPermit, Setpoint, SetpointOutcome

POLL_S = 0.02
READING, CLOSED = "reading", "closed"
MOVED = 0.25
"""The change in output that shows that the PCS's watchdog acted, as a fraction of test power."""

_MARGIN = 0.95
"""The fraction of the permitted test power to ask for, in case the battery delivers a bit more."""
_SMALL_STEPS = (0.05, 0.25)
_REST_S, _LEAST_HOLD_S, _TAIL_S = 5.0, 2.6, 1.0
_SMALL_STEP_S, _LARGE_STEP_S = 4.0, 20.0
_REACTIVE_STEP_S = 10.0
_LEAST_SWINGS, _MOST_STEPPING_S = 4, 150.0
_GAIN_ERROR = 0.0013
_SPREAD = 0.381966
"""Varies how long each setpoint is held, so that steps do not keep time with meter refreshes."""
_UNKNOWN_WATCHDOG_S = 10.0
_ANSWERS_S = 10.0

_Script = Iterator[None]


class CommissionerSettings(Struct, frozen=True, kw_only=True):
    pcs: PcsSettings
    meter: str
    power_kw: float
    soc_range_pct: tuple[float, float]
    has_watchdog: bool
    sharing: tuple[str, ...]
    """The devices on the same Modbus connection as the PCS, including the PCS itself."""


class _TestAborted(Exception): ...


class Commissioner(Actor):
    Settings = CommissionerSettings

    def __init__(self, host: Host, settings: CommissionerSettings) -> None:
        super().__init__(host)
        self.record = Recording()
        self.is_done = False
        self.tap = PcsHost(host, settings.pcs.device, self.record)
        self._settings = settings
        self._pcs = Pcs(
            cast(Host, self.tap), replace(settings.pcs, is_attended=True, needs_watchdog=False)
        )
        self._script = self._run()
        self._asked_kw = self._sent_kw = self._base_kw = self._noise_kw = 0.0
        self._sent_at_s, self._asked_kvar = -math.inf, 0.0
        self._shuts_down = False
        self._is_watched = False
        self._values: Mapping[str, float | None] = {}
        self._meter_trouble = "has not answered"
        self._holds = 0

    def start(self) -> None:
        self._pcs.start()
        self.host.every(POLL_S, self._tick)

    def stop(self) -> None:
        self.tap.may_write, self.tap.unread, self.is_done = True, (), True
        self._pcs.stop()

    def state(self) -> None:
        return None

    def _tick(self) -> None:
        if self._settings.meter not in self.tap.unread:
            self.host.read(self._settings.meter, self._on_meter)
        if not self.is_done:
            next(self._script, None)
        now_s, pcs = self.host.now_s, self._settings.pcs
        if self._asked_kw != self._sent_kw or now_s - self._sent_at_s >= pcs.poll_s:
            self._sent_kw, self._sent_at_s = self._asked_kw, now_s
            self._pcs.receive("", RunPermit(now_s, self._shuts_down))
            setpoint = Setpoint(self._asked_kw, now_s, now_s + pcs.timeout_s, self._asked_kvar)
            self._pcs.receive("", setpoint)

    def _on_meter(self, reply: DeviceReply) -> None:
        self._meter_trouble = reply.error or "reports no power_kw"
        if (power_kw := reply.values.get("power_kw")) is not None:
            self.record.samples.append((reply.asked_at_s, power_kw))
            if reply.values != self._values:
                self._values = reply.values
                self.record.changes_s.append(reply.asked_at_s)

    def _run(self) -> _Script:
        record, was_off = self.record, False
        try:
            yield from self._wait(_ANSWERS_S, lambda: bool(self.tap.state and record.samples))
            was_off = bool(self.tap.state and self.tap.state.phase is not DevicePhase.RUNNING)
            yield from self._get_ready()
            yield from self._step()
            if most_kvar := self._settings.pcs.most_kvar:
                yield from self._step_reactive(min(most_kvar, record.amplitude_kw))
            for mode in (READING, CLOSED):
                yield from self._test_watchdog(mode)
        except _TestAborted as halt:
            record.failures.append(str(halt))
        record.remarks += [it for it in self._pcs.alarms.values() if it not in record.failures]
        yield from self._end(was_off)
        self.is_done = True

    def _get_ready(self) -> _Script:
        self._is_watched, settings, record = False, self._settings, self.record
        if not record.samples:
            raise _TestAborted(f"the meter {self._meter_trouble}")
        sequences = [
            settings.pcs.sequences,
            *([settings.pcs.bms.sequences] if settings.pcs.bms else []),
        ]
        starts_s = sum(step.within_s for it in sequences for step in it.start)

        def is_settled() -> bool:
            state = self.tap.state
            if not state or state.fault:
                return True
            # A read may already show a write that has not been acknowledged.
            is_written = self.host.now_s - self.tap.written_at_s < settings.pcs.timeout_s
            is_set = (
                is_written and state.outcome is SetpointOutcome.SET and state.soc_pct is not None
            )
            return is_set and min(state.max_charge_kw, state.max_discharge_kw) > 0

        yield from self._wait(_ANSWERS_S + starts_s, is_settled)
        if not (state := self.tap.state) or state.fault or not is_settled():
            raise _TestAborted(
                self._pcs_trouble("the PCS does not allow power both ways. Check its SoC")
            )
        allowed_kw = record.amplitude_kw or _MARGIN * settings.power_kw
        record.amplitude_kw = min(allowed_kw, state.max_charge_kw, state.max_discharge_kw)
        self._is_watched = True

    def _step(self) -> _Script:
        record, now_s = self.record, self.host.now_s
        self.host.log("info", "measuring at rest")
        yield from self._wait(_REST_S)
        self._base_kw = record.level_kw(now_s + _REST_S / 2)
        self._noise_kw = record.noise_kw(now_s)
        try:
            for share in _SMALL_STEPS:
                yield from self._try(share * record.amplitude_kw, _SMALL_STEP_S)
            yield from self._try(record.amplitude_kw, _LARGE_STEP_S)
            if record.sign is None:
                raise _TestAborted(
                    "the meter does not show the unit's steps. Check that it measures this unit, "
                    "the scale of both, and that the power is well above the meter's noise"
                )
            yield from self._swing()
        finally:
            record.stepped_until_s = self.host.now_s

    def _try(self, size_kw: float, patience_s: float) -> _Script:
        """Step from rest to plus and minus `size_kw`, and check the meter's sign and scale."""
        record, levels_kw, own_kw = self.record, [], []
        self.host.log("info", f"stepping to {size_kw:.4g} kW each way")
        for power_kw in (size_kw, 0.0, -size_kw, 0.0):
            if power_kw or patience_s == _LARGE_STEP_S:
                yield from self._hold(power_kw, patience_s)
            if power_kw:
                levels_kw.append(record.level_kw(self.host.now_s - _TAIL_S))
                own_kw.append((self.tap.state.power_kw if self.tap.state else None) or 0.0)
        gain, doubt = (levels_kw[0] - levels_kw[1]) / (2 * size_kw), 4 * self._noise_kw / size_kw
        if abs(own_kw[0] - own_kw[1]) > size_kw:
            record.own_sign = 1 if own_kw[0] > own_kw[1] else -1
        if abs(gain) > max(0.5, doubt):
            record.sign = 1 if gain > 0 else -1
        if record.sign == -1:
            raise _TestAborted(_REVERSED[record.own_sign])
        if gain > max(1.5, 1 + doubt):
            raise _TestAborted(
                f"the meter shows {gain:.1f} times the setpoint. Check the scale of both"
            )
        if gain - doubt > 1:
            record.amplitude_kw = min(record.amplitude_kw, _MARGIN * self._settings.power_kw / gain)

    def _swing(self) -> _Script:
        """Alternate full charge and discharge until the ratio of output to setpoint is known."""
        record, began_s = self.record, self.host.now_s
        tails: dict[int, list[float]] = {1: [], -1: []}
        self.host.log("info", "stepping back and forth, until the gain is known")
        for swing in range(1, 1000):
            for way, tail in tails.items():
                yield from self._hold(way * record.amplitude_kw, _LARGE_STEP_S)
                tail += record.distinct(self.host.now_s - _TAIL_S)
            noise_kw = math.sqrt(fmean(map(pvariance, tails.values())))
            counted = 0.7 * len(record.distinct(began_s))
            is_known = noise_kw <= _GAIN_ERROR * record.amplitude_kw * math.sqrt(counted)
            is_quick = counted > 2 * (self.host.now_s - began_s)
            if is_known and swing >= (_LEAST_SWINGS // 2 if is_quick else _LEAST_SWINGS):
                return
            if self.host.now_s - began_s > _MOST_STEPPING_S:
                return

    def _step_reactive(self, size_kvar: float) -> _Script:
        """Ask for reactive power each way, with no active power, and note what is shown."""
        yield from self._hold(0.0, _LARGE_STEP_S)
        self.host.log("info", f"stepping to {size_kvar:.4g} kvar each way")
        means_kvar: dict[str, list[float]] = {"meter": [], "PCS": []}
        try:
            for self._asked_kvar in (size_kvar, -size_kvar):
                yield from self._wait(_REACTIVE_STEP_S)
                shown = []
                for _ in self._wait(_LEAST_HOLD_S):
                    shown.append(self._shown_kvar())
                    yield
                for means, values in zip(
                    means_kvar.values(), zip(*shown, strict=True), strict=True
                ):
                    means += [] if None in values else [fmean(values)]
        finally:
            self._asked_kvar = 0.0
        self.record.reactive_gains = {
            name: (it[0] - it[1]) / (2 * size_kvar) for name, it in means_kvar.items() if it[1:]
        }

    def _shown_kvar(self) -> tuple[float | None, float | None]:
        state = self.tap.state
        return self._values.get("reactive_kvar"), state.reactive_kvar if state else None

    def _hold(self, power_kw: float, patience_s: float) -> _Script:
        """Hold a setpoint until the meter shows most of the power change, and a while longer."""
        record, began_s = self.record, self.host.now_s
        from_kw, step_kw = record.level_kw(began_s - _TAIL_S), abs(power_kw - self._asked_kw)
        self._asked_kw, self._holds = power_kw, self._holds + 1
        yield from self._wait(
            patience_s, lambda: abs(record.samples[-1][1] - from_kw) > 0.7 * step_kw
        )
        took_s = self.host.now_s - began_s
        more_s = max(_LEAST_HOLD_S - took_s, 0.7 * took_s + _TAIL_S) if took_s < patience_s else 0.0
        yield from self._wait(more_s + self._holds * _SPREAD % 1)

    def _test_watchdog(self, mode: str) -> _Script:
        settings, record, tap = self._settings, self.record, self.tap
        soc_pct = (tap.state.soc_pct if tap.state else None) or 50.0
        way = 1 if soc_pct > fmean(settings.soc_range_pct) else -1
        yield from self._hold(way * record.amplitude_kw, _LARGE_STEP_S)
        self.host.log("info", f"writing nothing, with the link {_LINKS[mode]}")
        level_kw = record.level_kw(self.host.now_s - _TAIL_S)
        self._is_watched = tap.may_write = False
        tap.unread = settings.sharing if mode == CLOSED else ()
        yield from self._wait(settings.pcs.poll_s)  # Let requests in flight finish.
        if mode == CLOSED:
            self.host.hang_up_on(settings.pcs.device)
        watchdog_test = record.watchdog_tests[mode] = WatchdogTest(tap.written_at_s)

        def has_moved() -> bool:
            least_kw = max(MOVED * record.amplitude_kw, 6 * self._noise_kw)
            return abs(record.samples[-1][1] - level_kw) > least_kw

        limit_s = (
            1.5 * settings.pcs.watchdog_s + 4 if settings.has_watchdog else _UNKNOWN_WATCHDOG_S
        )
        yield from self._wait(limit_s, has_moved)
        watchdog_test.waited_s = self.host.now_s - watchdog_test.last_write_at_s
        watchdog_test.moved_at_s = record.samples[-1][0] if has_moved() else None
        if settings.meter in tap.unread:  # The meter can be read only after the wait.
            tap.unread = ()
            yield from self._wait(_TAIL_S)
        watchdog_test.has_acted = has_moved()
        if watchdog_test.moved_at_s:
            yield from self._wait(_LEAST_HOLD_S + _TAIL_S)
        watchdog_test.ends_kw = record.level_kw(self.host.now_s - _TAIL_S) - self._base_kw
        self._asked_kw, tap.may_write, tap.unread = 0.0, True, ()
        yield from self._wait(1.0)
        if watchdog_test.has_acted and tap.state and tap.state.fault:
            record.remarks.append(f"its watchdog trips it, and it needs a reset: {tap.state.fault}")
            self._pcs.receive("the site test", Reset(mode, self.host.now_s, is_named=True))
            yield from self._wait(6 * _ANSWERS_S, lambda: not (tap.state and tap.state.fault))
        if mode == READING:
            yield from self._get_ready()

    def _end(self, was_off: bool) -> _Script:
        """Return the unit to its safe output, and shut it down if it was off at the start."""
        record, tap, safe_kw = self.record, self.tap, self._settings.pcs.safe_power_kw
        self._is_watched, self._asked_kw, tap.may_write, tap.unread = False, safe_kw, True, ()
        slack_kw, began_s = 0.1 * record.amplitude_kw + 4 * self._noise_kw, self.host.now_s

        def is_safe() -> bool:
            if not any(power_kw != safe_kw for _, power_kw in record.setpoints):
                return True  # The unit never left its safe output.
            at_s, power_kw = record.samples[-1]
            is_there = abs(power_kw - self._base_kw - safe_kw) <= slack_kw
            return is_there and at_s > began_s + 1 and tap.last_write == (safe_kw, None)

        yield from self._wait(_LARGE_STEP_S, is_safe)
        record.ended_safe = is_safe()
        if was_off and (stop := self._settings.pcs.sequences.stop):
            self._shuts_down, stops_s = True, sum(step.within_s for step in stop)
            yield from self._wait(stops_s, lambda: not tap.state or tap.state.phase in _AT_REST)

    def _wait(self, for_s: float, is_over: Callable[[], bool] = lambda: False) -> _Script:
        until_s = self.host.now_s + for_s
        while self.host.now_s < until_s and not is_over():
            if self._is_watched:
                self._watch()
            yield

    def _watch(self) -> None:
        settings, state, oldest_s = (
            self._settings,
            self.tap.state,
            self.host.now_s - self._settings.pcs.timeout_s,
        )
        at_s, metered_kw = self.record.samples[-1]
        if at_s < oldest_s:
            raise _TestAborted(f"the meter {self._meter_trouble}")
        is_heard = state and state.taken_at_s >= oldest_s and self.tap.written_at_s >= oldest_s
        if not (state and is_heard) or state.fault or state.soc_pct is None:
            raise _TestAborted(self._pcs_trouble("the PCS does not answer"))
        if any(key.startswith("no ") for key in self._pcs.alarms):
            raise _TestAborted(self._pcs_trouble(""))
        lowest_pct, highest_pct = settings.soc_range_pct
        if not lowest_pct < state.soc_pct < highest_pct:
            raise _TestAborted(
                f"the SoC is {state.soc_pct:g} %, at the unit's limit. Move it off the limit first"
            )
        given_kw = metered_kw - self._base_kw
        if self._holds and abs(given_kw) > 1.05 * settings.power_kw + 5 * self._noise_kw:
            raise _TestAborted(
                f"the meter moved by {given_kw:.4g} kW, which is more than was allowed"
            )

    def _pcs_trouble(self, otherwise: str) -> str:
        critical = (
            it for key, it in self._pcs.alarms.items() if self._pcs.severities[key] == "critical"
        )
        return next(critical, otherwise)


_AT_REST = (DevicePhase.OFF, DevicePhase.FAULTED)
_LINKS = {READING: "still read", CLOSED: "closed"}
_REVERSED = {
    1: "the meter goes the opposite way to the setpoint and to the PCS's own power. Check the real "
    "direction at the device, and set sign = -1 on whichever is wrong: the meter or the pcs",
    -1: "the meter and the PCS's own power both go the opposite way to the setpoint. "
    "Negate the setpoint's scale in the profile",
    None: "the meter goes the opposite way to the setpoint. Check the sign of each",
}
