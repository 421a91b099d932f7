"""One battery in a fast run: its plant model and its meter, wired straight to its regulator."""

import math
from collections.abc import Callable

from actors.controller.battery.control import BatterySettings
from actors.controller.battery.loss_trim import EXACT
from actors.controller.battery.portfolio_member import HEADROOM_S
from actors.controller.battery.regulator import BatteryRegulator
from actors.meter.frozen_frequency import FrozenFrequencyDetector
from gridring.control.authority import ActiveOrder, Decision, decide_below_stop
from gridring.core.arrays import Floats, floats
from gridring.core.awards import Book
from gridring.core.bid import Bid
from gridring.core.market_record import BasePointBlocks
from gridring.core.messages.links import Signal
from gridring.core.messages.unit import Authority, PcsState, Reading
from gridring.core.quantities import plausible_hz
from gridring.devices.modbus.register_block import Values
from gridring.hosts.virtual.host import blamed
from gridring.simulation.plant.regulation_signal import SIGNAL_STEP_S, SignalSource
from gridring.simulation.plant.site import Plant
from gridring.site.topology.plant_realism import IDEAL

_STATES = "power_kw", "soc_pct", "pcs_kw", "bms_pct", "ready"
_TERMS = "order_kw", "base_kw", "signal"
_SHORT_FOR_S = 2


class FastClock:
    def __init__(self, start_utc_s: int) -> None:
        self.now_s, self.utc_s = 0.0, float(start_utc_s)


class FastBattery(BatteryRegulator):
    """Stands in for a battery's meter, controller, pcs and ems actors, while nothing fails."""

    def __init__(
        self,
        name: str,
        settings: BatterySettings,
        plant: Plant,
        clock: FastClock,
        book: Book,
        signal: SignalSource | None,
        alarm: Callable[[str, str], None],
    ) -> None:
        """`alarm` takes the battery's name and the text of each alarm that it raises."""
        topology = plant.config.topology
        super().__init__(clock, settings, topology.timing.timeout_s, serves_its_site=False)
        self._unit.awards.take(book)
        self._begin({}, None)
        self.name, self._alarm = name, alarm
        self._step_s = float(topology.timing.poll_s)
        self._exact_kw, self._is_trim_idle = EXACT * settings.power_kw, True
        self._model, self._grid, self._source = plant.stores[name], plant.grid, signal
        self._market = None if (it := plant.markets.get(name)) is None or it.is_idle else it
        usual_kw = (
            settings.membership.size * settings.membership.award_kw if settings.membership else 0
        )
        self.parts_kw = usual_kw, usual_kw
        """The battery's parts of its portfolio's award, for discharging and for charging."""
        meter, pcs = plant.devices[f"{name}.meter"], plant.devices[f"{name}.pcs"]
        self._meter = None
        if topology.realism(name) != IDEAL:
            self._meter = plant.as_metered(name, f"{name}.meter", self._measure)
        self._has_metered_power = meter.profile.gives("power_kw")
        self._is_settled_each_step = self._step_s > max(1, topology.realism(name).late_s)
        self._counts_per_hz = meter.counts_per_unit("frequency_hz")
        self._counts_per_pct = plant.devices.get(f"{name}.bms", pcs).counts_per_unit("soc_pct")
        self._counts_per_kw = pcs.counts_per_unit("setpoint_kw", is_written=True)
        self._lowest_hz, self._highest_hz = plausible_hz(settings.nominal_hz)
        # Means over several seconds may repeat where the frequency itself does not.
        is_doubted = self._step_s == 1 and topology.units[name].devices["meter"].frozen_s != 0
        self._stillness = FrozenFrequencyDetector(may_island=False) if is_doubted else None
        self._asked_kw: float | None = None
        self._announced: BasePointBlocks = ()
        self._short_s = 0.0
        self._warning: str | None = None
        self._has_alarm = False
        self._states: list[float] = []
        self._terms: list[float | None] = []
        self._order_kw: float | None = None
        self._base_kw = self._terms_until_s = 0.0

    def step(self, at_s: float, frequency_hz: float | None) -> None:
        """Run the plant up to `at_s`, record it, poll the devices, and write the next setpoint."""
        model, meter = self._model, self._meter
        model.advance(at_s)
        metered_kw = pcs_kw = model.power_kw
        soc_pct = true_pct = model.soc_pct
        if meter:
            metered_kw, soc_pct = model.delivered_kw, model.reported_soc_pct
        is_ready = self._asked_kw is not None or not at_s
        self._states.extend((metered_kw, true_pct, pcs_kw, soc_pct, 1.0 if is_ready else 0.0))
        order = self._hear_market(at_s) if self._market or self._source else None
        asked_kw = self._asked_kw
        if counts := self._counts_per_pct:
            soc_pct = (soc_pct * counts + 0.5) // 1.0 / counts
        lowest_kw, highest_kw = model.limits_kw()
        self._pcs = PcsState(at_s, pcs_kw, soc_pct, -lowest_kw, highest_kw)
        self._soc.observe(soc_pct, asked_kw or 0.0, self._step_s)
        if meter:
            values = meter(at_s)
            frequency_hz, metered_kw = values["frequency_hz"], values["power_kw"] or 0.0
        if frequency_hz is not None and self._lowest_hz <= frequency_hz <= self._highest_hz:
            if counts := self._counts_per_hz:
                frequency_hz = round(round(frequency_hz * counts) / counts, 5)
            if not (self._stillness and self._stillness.is_stuck(frequency_hz, at_s)):
                self._reading = Reading(at_s, frequency_hz, metered_kw)
                self._expires_at_s = at_s + self._timeout_s
                # An exact meter that shows the setpoint has nothing to teach a trim that is idle.
                is_exact = (
                    not meter and asked_kw is not None and abs(asked_kw - pcs_kw) < self._exact_kw
                )
                if not (is_exact and self._is_trim_idle):
                    self._learn_losses(asked_kw)
                self._decide(at_s, order)
                if self._law.warning or self._shortfall or self._has_alarm:
                    self._review_alarms()
        if at_s >= self._expires_at_s:
            self._lapse(at_s)

    def _learn_losses(self, asked_kw: float | None) -> None:
        loop = self._loop
        if self._has_metered_power and self._is_settled_each_step:
            loop.observe_settled(self._reading, self._pcs, asked_kw)
        elif self._has_metered_power:
            loop.observe(self._reading, self._pcs, asked_kw)
        self._is_trim_idle = not self._meter and loop.trim.is_idle and not loop.agreement.cause

    def _measure(self, at_s: float) -> Values:
        return {"frequency_hz": self._grid.frequency_hz(at_s), "power_kw": self._model.sampled_kw}

    def _hear_market(self, at_s: float) -> ActiveOrder | None:
        """Record the terms of the second that has ended, and return the order for the next."""
        signal = self._source.signal(at_s) if self._source else None
        self._terms += self._order_kw, self._base_kw, signal
        if self._market and at_s >= self._terms_until_s:
            self._order_kw, self._base_kw = self._market.terms_kw(at_s + 1)
            self._terms_until_s = self._market.steady_until_s(at_s)
        order = None if self._order_kw is None else ActiveOrder(self._order_kw, is_shared=True)
        if signal is not None and (self._step_s > 1 or not at_s % SIGNAL_STEP_S):
            self._signal = Signal(at_s, signal)
            # A controller answers a signal at once, and so before this second's polls.
            if self._step_s == 1 and at_s < self._expires_at_s:
                self._decide(at_s, order)
        return order

    def _lapse(self, at_s: float) -> None:
        if self._asked_kw is not None:
            self._alarm(self.name, "no fresh frequency, so output is safe")
        self._asked_kw = None
        self._reconnection.interrupt()
        self._most_kw = 0.0
        self._model.follow(self._settings.safe_power_kw, at_s)

    def _decide(self, at_s: float, order: ActiveOrder | None) -> None:
        law, self._shortfall = self._law, None
        if self._most_kw < math.inf:
            self._most_kw = self._reconnection.most_kw(self._model.power_kw, at_s)
        decision = decide_below_stop(self, order)
        assert decision
        setpoint_kw = self._asked_kw = decision.power_kw
        if counts := self._counts_per_kw:
            setpoint_kw = (setpoint_kw * counts + 0.5) // 1.0 / counts
        self._model.follow(setpoint_kw, at_s)
        if self._market and law.announced is not self._announced:
            self._announced = law.announced
            blocks = tuple((start, self._size * power_kw) for start, power_kw in law.announced)
            self._market.hear_base_points(blocks, at_s + 1)
            self._terms_until_s = at_s

    def _review_alarms(self) -> None:
        if self._law.failure:
            raise blamed(self._law.failure)
        if self._law.warning and not self._warning:
            self._alarm(self.name, self._law.warning)
        before_s, self._warning = self._short_s, self._law.warning
        self._short_s = before_s + self._step_s if self._shortfall else 0.0
        self._has_alarm = bool(self._warning or self._short_s)
        if self._shortfall and before_s <= _SHORT_FOR_S < self._short_s:
            self._alarm(self.name, self._shortfall)

    def builds_on(self, order: ActiveOrder) -> bool:
        return True

    def fleet_share(self, own: Decision | None) -> Decision | None:
        membership = self._settings.membership
        if membership and own and own.authority is not Authority.NO_DATA:
            base_kw = self._law.base_kw
            part_kw = self.parts_kw[own.power_kw < base_kw]
            own.power_kw = membership.output_kw(own.power_kw, base_kw, part_kw)
        return own

    def bid(self) -> Bid:
        """Return what the battery offers to its portfolio."""
        if self._asked_kw is None:
            return Bid(None, None, 0.0, 0.0, False)
        fill = self._settings.storage.fill(self._soc.reckoned_pct)
        room_kw = self._room_kw(HEADROOM_S)
        return Bid(None, self._pcs.power_kw, *room_kw, True, fill=fill, needed_kw=self._needed_kw())

    def take_columns(self) -> dict[str, Floats]:
        """Return the battery's trace columns since the last call, with a value for each step."""
        states = floats(self._states).reshape(-1, len(_STATES)).T
        terms = (
            floats(self._terms or (None, 0.0, None) * states.shape[1]).reshape(-1, len(_TERMS)).T
        )
        self._states, self._terms = [], []
        return dict(zip((*_STATES, *_TERMS), (*states, *terms), strict=True))
