"""One site in virtual time, with an operator and an EMS at hand."""

from itertools import count

from gridring.core.messages.base import KEEPER, OPERATOR
from gridring.core.messages.orders import Answer, Dispatch
from gridring.core.order_status import OrderStatus
from gridring.links.ems_map import ORDER, ORDER_STATUS, STATUS
from tests.support.virtual import simulation

NOON = "plant.start=2025-01-01T12:00:00"


class Bench:
    """`hertz` is one frequency, a shape or None. At noon the shipped schedule has no shift."""

    def __init__(self, topology, hertz, *overrides, unit="bess1"):
        shape = hertz if isinstance(hertz, list) else [[0, hertz]]
        settings = [NOON, *[f"plant.frequency_hz={shape}"] * bool(hertz), *overrides]
        self.run = simulation(topology, overrides=settings, step_s=0.1)
        self.plant, self.fleet, self.unit = self.run.plant, self.run.fleet, unit
        self._numbers = count()
        self.advance(0.01)

    def advance(self, seconds):
        """Gives the power at all the batteries' and generators' meters."""
        self.run.run_until(now_s := self.fleet.clock.now_s + seconds)
        for unit in self.plant.units.values():
            unit.advance(now_s)
        return sum(unit.delivered_kw for unit in self.plant.units.values())

    def course(self, seconds, step_s=0.1):
        return [self.advance(step_s) for _ in range(round(seconds / step_s))]

    def device(self, role):
        return self.plant.devices[f"{self.unit}.{role}"]

    @property
    def controller(self):
        return self.fleet.actor(f"{self.unit}.controller")

    @property
    def utc_s(self):
        return self.plant.start_utc_s + self.fleet.clock.now_s

    def alarms(self, prefix=""):
        """Each text, with its severity."""
        actors = (self.fleet.actor(it) for it in self.fleet.actor_names if it.startswith(prefix))
        return {
            text: actor.severities[key]
            for actor in actors
            if actor
            for key, text in actor.alarms.items()
        }

    def severity_of(self, words, prefix=""):
        """Of the alarm that has these words, if one stands."""
        return next((it for text, it in self.alarms(prefix).items() if words in text), None)

    def operator(self, kind, *terms, sender=OPERATOR, **more):
        """Gives the answer."""
        order = kind(
            name := f"order {next(self._numbers)}", self.controller.host.now_s, *terms, **more
        )
        self.fleet.post(sender, f"{self.unit}.controller", order)
        self.advance(0.02)
        return next(it for it in self.fleet.answers if isinstance(it, Answer) and it.id == name)

    def keeper(self, kind, **more):
        return self.operator(kind, sender=KEEPER, **more)

    def dispatch(self, power_kw, start_s, end_s):
        return self.operator(Dispatch, power_kw, self.utc_s + start_s, self.utc_s + end_s)

    def ems(self, power_kw, start_s, end_s):
        """All zeros cancel."""
        times = [int(self.utc_s) + it for it in (start_s, end_s)] if end_s else (0, 0)
        assert self._link.write(ORDER.address, ORDER.encode(power_kw, *times))
        self.advance(0.02)

    @property
    def _link(self):
        return self.fleet.server(f"{self.unit}.ems")

    @property
    def result(self):
        return STATUS.decode(self._link.read(STATUS.address, STATUS.count))[3]

    @property
    def order_status(self):
        """As the EMS reads it."""
        return list(OrderStatus)[
            ORDER_STATUS.decode(self._link.read(ORDER_STATUS.address, ORDER_STATUS.count))[0]
        ]

    def score(self):
        figures = self.run.recorder.figures()
        return figures.get("portfolio", figures["units"][self.unit])["score"]
