"""The parking actor and its real OCPP drivers in virtual time, with outside chargers."""

import json

from gridring.core.messages.base import OPERATOR
from gridring.core.messages.orders import Resume, Stop
from gridring.core.messages.unit import Reading
from gridring.devices.ocpp.area_drivers import AreaDrivers
from gridring.devices.ocpp.calls import CallError, failure
from gridring.hosts.virtual.fleet import VirtualFleet
from gridring.site.assembly.blueprints import assemble
from tests.support.ideal import load_ideal

START_UTC_S = 1_760_000_000
HEAD = "pa1.parking"


class Yard:
    """At 49.4 Hz it owes 120 kW times its gain."""

    def __init__(self, folder, boxes, limit_kw=100, keys="phases = 3", more="", gain=0, step_s=0.1):
        (path := folder / "yard.toml").write_text(
            f"""format = 1
            site.nominal_hz = 50
            timing = {{ poll_s = {step_s}, timeout_s = {max(2, 2 * step_s)} }}
            [units.pa1]
            node = "ipc1"
            power_kw = {limit_kw}
            support.gain = {gain}
            meter = {{ profile = "gridring-meter", address = "127.0.0.1:11001" }}
            ocpp.address = "127.0.0.1:9001"
            assumed.stay_h = 12
            {more}
            [units.pa1.chargers.c]
            count = {len(boxes)}
            power_kw = 11
            password = "a-password-for-tests"
            {keys}
            """
        )
        config = load_ideal(str(path))
        self.boxes, self.hertz, self.log = boxes, lambda at_s: 50, []
        self.peak_kw, self.offline = 0.0, set()
        self._system, self._step_s, self._journal = config.central_systems[HEAD], step_s, {}
        self._drivers, self._open, self._ticks = {}, {}, 0
        blueprints = [it for it in assemble(config) if it.name == HEAD]
        self.fleet = VirtualFleet(blueprints, {}, START_UTC_S, 0, {HEAD: self})
        for number, box in enumerate(boxes, 1):
            box.say = lambda action, name=f"c{number}", **payload: self._say(name, action, payload)
            box.later = lambda ring: self._after(0.2, ring)
        self.advance(max(2, step_s))

    @property
    def actor(self):
        return self.fleet.actor(HEAD)

    @property
    def now_s(self):
        return self.fleet.clock.now_s

    @property
    def power_kw(self):
        return sum(box.power_kw for box in self.boxes)

    def charger(self, number=1):
        return self.actor.state().chargers[number - 1]

    def order(self, kind=Stop, *fields):
        self.fleet.post(
            OPERATOR, HEAD, kind(str(self.now_s), self.actor.host.now_s, *fields, by="ana")
        )

    def resume(self):
        self.order(Resume)

    def kill(self):
        """For good."""
        self.fleet.power_off("ipc1")

    def advance(self, seconds, measure=None):
        """Gives what `measure` finds at each step."""
        found = []
        for _ in range(round(seconds / self._step_s)):
            self._ticks += 1
            self.fleet.clock.run_until(self._ticks * self._step_s)
            self._set_clocks()
            for number, box in enumerate(self.boxes, 1):
                self._keep_link(f"c{number}", box)
                box.tick(self._step_s)
                self._make_calls(f"c{number}", box)
            if self.actor:
                reading = Reading(self.actor.host.now_s, self.hertz(self.now_s), self.power_kw)
                self.fleet.post("pa1.meter", HEAD, reading)
            self.peak_kw = max(self.peak_kw, -self.power_kw)
            found += [measure()] if measure else []
        return found

    def connect(self, clock):
        """The virtual host asks for it, in each life of the actor."""
        yard = self

        class Life(AreaDrivers):
            def hang_up(self):
                yard._journal = {name: it.memory for name, it in self._drivers.items()}
                yard._drivers, yard._open = {}, {}

        life = Life(
            self._system, lambda: START_UTC_S + clock(), clock, lambda *it: self.log.append(it[1])
        )
        self._drivers = life._drivers
        for name, memory in self._journal.items():
            self._drivers[name].recall(memory)
        return life

    def _set_clocks(self):
        for box in self.boxes:
            box.now_s = START_UTC_S + self.now_s

    def _after(self, delay_s, ring):
        self.fleet.clock.call_at(
            self.now_s + delay_s, self.fleet, lambda: (self._set_clocks(), ring())
        )

    def _keep_link(self, name, box):
        if (driver := self._drivers.get(name)) and driver.is_connected == (name in self.offline):
            self._open.pop(name, None)
            driver.disconnect() if driver.is_connected else driver.connect(box.version)
        if not box.is_booted and self.now_s >= box.boots_after_s:
            box.boot()

    def _say(self, name, action, payload):
        if (driver := self._drivers.get(name)) and driver.is_connected:
            return driver.answer(action, json.loads(json.dumps(payload)))
        return None

    def _make_calls(self, name, box):
        def arrive(call):
            answer = box.answer(call[0], json.dumps(call[1]))
            if self._open.get(name) is call:
                del self._open[name]
                driver.answered(
                    failure(CallError(answer, "")) if isinstance(answer, str) else answer
                )

        driver = self._drivers.get(name)
        while (
            driver
            and driver.is_connected
            and name not in self._open
            and (call := driver.next_call())
        ):
            self._open[name] = call
            if box.reply_s:
                self._after(box.reply_s, lambda call=call: arrive(call))
            else:
                arrive(call)
