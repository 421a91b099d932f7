"""The virtual-time host of one actor, from the actor's start until it dies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

from gridring.core.actor import DeviceReply, Level, ReadRegisters, WriteRegisters
from gridring.core.chargers import Chargers
from gridring.core.errors import InputError, LawError
from gridring.core.market_access import FeedReply, MarketAccess, Outcome
from gridring.core.messages.autopilot import MarketBid
from gridring.core.messages.base import Message
from gridring.core.messages.history import EventKind
from gridring.hosts import saved_state
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.virtual.clock import Event, VirtualClock

_ERRAND_S = 0.2
"""How long a simulated feed takes to answer, and an autopilot to plan."""


class VirtualDevice(Protocol):
    """A simulated device. An OSError or ValueError from it reaches the actor as a failed reply."""

    def read(self, at_s: float) -> Mapping[str, float | None]: ...

    def write(self, at_s: float, values: Mapping[str, float]) -> None: ...


class VirtualConnection(Protocol):
    def ask(self, at_s: float, values: Mapping[str, float] | None, now_s: float) -> DeviceReply:
        """Write `values` to the device, or read it if they are None. `at_s` is simulated time."""

    def hang_up(self) -> None: ...


@runtime_checkable
class DriverBackedDevice(Protocol):
    """A simulated device behind the real driver. Its actor reconnects each time it starts."""

    def connect(self) -> VirtualConnection: ...


AnyDevice = VirtualDevice | DriverBackedDevice


class VirtualCarPark(Protocol):
    def connect(self, clock: Callable[[], float]) -> Chargers: ...


@runtime_checkable
class DriverBackedChargers(Protocol):
    """Simulated EV chargers behind the real protocol drivers. They hang up if their actor dies."""

    def hang_up(self) -> None: ...


class VirtualExchange(Protocol):
    """Simulated markets. `at_s` is simulated time."""

    def answer(self, feed: str, from_utc_s: float, to_utc_s: float, at_s: float) -> FeedReply: ...

    def take_bids(self, name: str, bids: Sequence[MarketBid], at_s: float) -> None: ...


class VirtualServer(NamedTuple):
    read: ReadRegisters
    write: WriteRegisters


@dataclass
class VirtualComputer:
    """A simulated node's clocks and disk, which outlive its actors. Set fields to inject faults."""

    monotonic_origin_s: float
    utc_origin_s: float
    rate: float = 1.0
    boots: int = 0
    save_s: float = 0.005
    disk_error: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)

    def now_s(self, at_s: float) -> float:
        return self.monotonic_origin_s + self.rate * at_s

    def drift(self, rate: float, at_s: float) -> None:
        """Change the monotonic clock's speed to `rate` at time `at_s`, without a jump."""
        self.monotonic_origin_s += (self.rate - rate) * at_s
        self.rate = rate


class VirtualHost:
    def __init__(
        self,
        blueprint: Blueprint,
        clock: VirtualClock,
        computer: VirtualComputer,
        devices: Mapping[str, AnyDevice],
        car_park: VirtualCarPark | None,
        post: Callable[[str, str, Message], None],
        log: Callable[[str, Level, str, EventKind], None],
        exchange: VirtualExchange | None = None,
    ) -> None:
        self.alive = True
        self.held: list[Event] | None = None
        self.server: VirtualServer | None = None
        self.born_s = clock.now_s
        self._name = blueprint.name
        self._clock = clock
        self._computer = computer
        self._devices: dict[str, VirtualDevice] = {}
        self._connections: dict[str, VirtualConnection] = {}
        for name in (it for it in blueprint.devices if it in devices):
            if isinstance(device := devices[name], DriverBackedDevice):
                self._connections[name] = device.connect()
            else:
                self._devices[name] = device
        self._car_park, self._exchange = car_park, exchange
        self._chargers: Chargers | None = None
        self._post = post
        self._log = log
        self.actor = blueprint.build(self)

    @property
    def now_s(self) -> float:
        computer = self._computer
        return computer.monotonic_origin_s + computer.rate * self._clock.now_s

    @property
    def utc_s(self) -> float:
        return self._computer.utc_origin_s + self._clock.now_s

    @property
    def boot_id(self) -> str:
        return str(self._computer.boots)

    def send(self, to: str, message: Message) -> None:
        self._post(self._name, to, message)

    def every(self, period_s: float, tick: Callable[[], None]) -> None:
        # Ticks fall on multiples of the period, so a coarse step stays aligned with the samples.
        clock = self._clock

        def following() -> int:
            return math.floor(clock.now_s / period_s + 1e-9) + 1

        def run(number: int) -> None:
            number = number + 1 if (number + 1) * period_s > clock.now_s else following()
            clock.call_at(number * period_s, self, run, number)
            tick()

        clock.call_at(following() * period_s, self, run, following())

    def after(self, delay_s: float, ring: Callable[[], None]) -> None:
        self._ring_at(self.now_s + delay_s, ring, is_set=False)

    def _ring_at(self, due_s: float, ring: Callable[[], None], is_set: bool = True) -> None:
        """Call `ring` at `due_s` on the node's clock, never early even if the clock drifts."""
        if (left_s := due_s - self.now_s) <= 0 and is_set:
            ring()
        else:
            self._clock.call_at(self._clock.now_s + left_s + 1e-6, self, self._ring_at, due_s, ring)

    def read(self, device: str, done: Callable[[DeviceReply], None]) -> None:
        try:
            if device in self._connections:
                reply = self._connections[device].ask(self._clock.now_s, None, self.now_s)
            else:
                reply = DeviceReply(self.now_s, self._devices[device].read(self._clock.now_s))
        except (OSError, ValueError) as error:
            reply = DeviceReply(self.now_s, {}, str(error))
        self._clock.due.append((self, done, (reply,)))

    def write(
        self, device: str, values: Mapping[str, float], done: Callable[[DeviceReply], None]
    ) -> None:
        reply = DeviceReply(self.now_s, {})
        try:
            if device in self._connections:
                reply = self._connections[device].ask(self._clock.now_s, values, self.now_s)
            else:
                self._devices[device].write(self._clock.now_s, values)
        except (OSError, ValueError) as error:
            reply.error, reply.is_refusal = str(error), isinstance(error, PermissionError)
        self._clock.due.append((self, done, (reply,)))

    def hang_up_on(self, device: str) -> None:
        if device in self._connections:
            self._connections[device].hang_up()

    def serve(self, read: ReadRegisters, write: WriteRegisters) -> None:
        self.server = VirtualServer(read, write)

    def chargers(self) -> Chargers:
        assert self._car_park
        self._chargers = self._car_park.connect(lambda: self._clock.now_s)
        return self._chargers

    def markets(self) -> MarketAccess:
        assert self._exchange
        return _VirtualMarkets(self, self._exchange, self._clock, self._computer)

    def die(self) -> None:
        self.alive, self.held = False, None
        if isinstance(self._chargers, DriverBackedChargers):
            self._chargers.hang_up()

    def save(self, state: dict[str, Any], done: Callable[[str | None], None]) -> None:
        computer, data = self._computer, saved_state.encode(state)

        def finish() -> None:
            if not computer.disk_error:
                computer.files[self._name] = data
            done(computer.disk_error)

        self._clock.call_at(self._clock.now_s + computer.save_s, self, finish)

    def restore(self, take: Callable[[dict[str, Any]], None]) -> str | None:
        if self._name in self._computer.files:
            try:
                take(saved_state.decode(self._computer.files[self._name]))
            except ValueError as error:
                return f"the saved state is damaged: {error}"
        return None

    def log(self, level: Level, text: str, kind: EventKind = "note", by: str = "") -> None:
        self._log(self._name, level, text, kind)

    def blame(self, error: LawError) -> None:
        raise blamed(error)


class _VirtualMarkets:
    def __init__(
        self,
        host: VirtualHost,
        exchange: VirtualExchange,
        clock: VirtualClock,
        computer: VirtualComputer,
    ) -> None:
        self._host, self._exchange, self._clock, self._computer = host, exchange, clock, computer

    def fetch(
        self, feed: str, from_utc_s: float, to_utc_s: float, done: Callable[[FeedReply], None]
    ) -> None:
        self._later(done, self._exchange.answer(feed, from_utc_s, to_utc_s, self._clock.now_s))

    def write_bids(
        self, name: str, bids: Sequence[MarketBid], done: Callable[[str | None], None]
    ) -> None:
        if not (error := self._computer.disk_error):
            self._exchange.take_bids(name, bids, self._clock.now_s)
        self._later(done, error)

    def compute(
        self, job: Callable[[], Outcome], done: Callable[[Outcome | Exception], None]
    ) -> None:
        """Run the job. As with any actor's code, an exception ends the run, so that a bug shows."""
        self._later(done, job())

    def _later(self, done: Callable[[Any], None], outcome: object) -> None:
        self._clock.call_at(self._clock.now_s + _ERRAND_S, self._host, done, outcome)


def blamed(error: LawError) -> Exception:
    """Return the error with which a user's failed control law ends a simulation."""
    return error.__cause__ if isinstance(error.__cause__, InputError) else error
