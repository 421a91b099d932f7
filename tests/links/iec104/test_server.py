"""IEC 104, byte by byte. The master here packs its own frames, and uses no library."""

import socket
import struct
import time
from datetime import UTC, datetime
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridring.core.messages.links import RemoteCommand
from gridring.links import connection
from gridring.links.points import CommandResult
from tests.support.live import wait_for
from tests.support.station import Station

STARTDT, STARTDT_CON = bytes.fromhex("680407000000"), bytes.fromhex("68040b000000")
STOPDT, STOPDT_CON = bytes.fromhex("680413000000"), bytes.fromhex("680423000000")
TESTFR, TESTFR_CON = bytes.fromhex("680443000000"), bytes.fromhex("680483000000")
CONFIRMED, ENDED, NEGATIVE, END_OF_INITIALISATION = 7, 10, 0x40, 70


class Asdu(NamedTuple):
    kind: int
    cause: int
    station: int
    address: int
    body: bytes


class Master:
    def __init__(self, station, starts=True, acknowledges=True):
        self.socket = socket.create_connection(("127.0.0.1", station.port), timeout=20)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._file, self._acknowledges = self.socket.makefile("rb"), acknowledges
        self.sent = self.received = self.greetings = 0
        if starts:
            self.socket.sendall(STARTDT)
            assert self._file.read(6) == STARTDT_CON

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()
        self.socket.close()

    def send_raw(self, asdu):
        counts = struct.pack(
            "<HH", 2 * (self.sent % 32768), 2 * (self.received % 32768) * self._acknowledges
        )
        self.socket.sendall(bytes([0x68, 4 + len(asdu)]) + counts + asdu)
        self.sent += 1

    def send(self, kind, address, body, cause=6, station=1):
        head = struct.pack("<BBBBH", kind, 1, cause, 0, station)
        self.send_raw(head + address.to_bytes(3, "little") + body)

    def next(self):
        """None once the link has closed."""
        try:
            while head := self._file.read(2):
                frame = self._file.read(head[1])
                if not frame[0] & 1:
                    assert int.from_bytes(frame[:2], "little") == 2 * (self.received % 32768)
                    self.received += 1
                    if self._acknowledges and self.received % 8 == 0:
                        self.socket.sendall(
                            b"\x68\x04\x01\0" + struct.pack("<H", 2 * (self.received % 32768))
                        )
                    kind, _, cause, _, station = struct.unpack("<BBBBH", frame[4:10].ljust(6))
                    if kind == END_OF_INITIALISATION:
                        self.greetings += 1
                        continue
                    return Asdu(
                        kind, cause, station, int.from_bytes(frame[10:13], "little"), frame[13:]
                    )
        except ConnectionError:
            pass
        return None

    def set(self, value, address=5001, stamp=b"", select=False, cause=6):
        """Gives the cause of the answer."""
        body = struct.pack("<fB", value, 0x80 * select) + stamp
        self.send(63 if stamp else 50, address, body, cause)
        answer = self.next()
        if answer.cause == CONFIRMED and not select:
            assert self.next().cause == ENDED
        return answer.cause

    def interrogate(self, station=1):
        self.send(100, 0, bytes([20]), station=station)
        answers = [self.next()]
        while answers[-1].cause in (CONFIRMED, 20):
            answers.append(self.next())
        return answers


def stamp(year, month, day, hour, minute, second, is_summer=False):
    return struct.pack(
        "<HBBBBB", 1000 * second, minute, hour | 0x80 * is_summer, day, month, year - 2000
    )


def read(stamp):
    """To the minute, with its summer flag."""
    minute, hour, day, month, year = stamp[2:]
    return 2000 + year, month, day & 31, hour & 31, minute, bool(hour & 0x80)


@pytest.fixture
def station():
    with Station("iec104") as it:
        yield it


@pytest.fixture
def master(station):
    with Master(station) as it:
        yield it


@pytest.mark.parametrize("asked", [1, 0xFFFF])
def test_an_interrogation_is_answered_under_our_own_address(master, asked):
    first, *points, last = master.interrogate(asked)
    assert (first.cause, last.cause) == (CONFIRMED, ENDED)
    assert {it.station for it in (first, *points, last)} == {1}
    by_address = {it.address: (it.kind, it.body) for it in points}
    assert by_address[1002] == (13, struct.pack("<fB", 120, 0))
    assert by_address[1004] == (13, struct.pack("<fB", 0, 0x80))
    assert (by_address[1029], by_address[1030]) == ((1, b"\1"), (1, b"\x80"))


def test_a_change_goes_out_with_its_time_once_it_is_beyond_the_dead_band(station, master):
    wait_for(lambda: station.peers)
    station.show(power_kw=121.5, frequency_hz=50.02)
    assert (*(it := master.next())[:4], it.body[:5]) == (
        36,
        3,
        1,
        1001,
        struct.pack("<fB", 50.02, 0),
    )
    station.show(power_kw=122.5)
    assert master.next().address == 1002
    station.show(power_kw=None, ready=0.0)
    assert master.next().body[:5] == struct.pack("<fB", 122.5, 0x80)
    assert (*(it := master.next())[:4], it.body[:1]) == (30, 3, 1, 1029, b"\0")


def test_scales_and_signs_hold_both_ways():
    in_mw = {"scale": 1000, "sign": -1}
    points = {"power_kw": {"address": 7} | in_mw, "setpoint_kw": {"address": 9} | in_mw}
    with Station("iec104", points=points) as station, Master(station) as master:
        assert master.interrogate()[1][3:] == (7, struct.pack("<fB", -0.12, 0))
        assert (master.set(0.7, 9), station.remote_commands) == (
            CONFIRMED,
            [RemoteCommand("setpoint", -700)],
        )


def test_a_command_is_confirmed_only_after_the_units_answer(station, master):
    station.unanswered = []
    master.send(50, 5001, struct.pack("<fB", 300, 0))
    assert [it.kind for it in master.interrogate()].count(50) == 0
    station.call(station.unanswered[0], CommandResult.NO_ANSWER)
    assert master.next()[:2] == (50, CONFIRMED | NEGATIVE)


def test_a_setpoint_before_startdt_closes_the_link_and_moves_nothing(station):
    with Master(station, starts=False) as master:
        master.send(50, 5001, struct.pack("<fB", 300, 0))
        master.socket.sendall(STARTDT)
        assert master.next() is None
    assert station.complained("before STARTDT") and not station.remote_commands


def test_a_select_moves_nothing_and_only_what_was_selected_is_executed():
    with Station("iec104", needs_select=True) as station, Master(station) as master:
        refused = CONFIRMED | NEGATIVE
        assert master.set(300) == master.set(5000, select=True) == refused
        assert (master.set(300, select=True), master.set(301)) == (CONFIRMED, refused)
        assert (master.set(300, select=True), master.set(300, cause=8)) == (CONFIRMED, 9)
        assert (master.set(300), master.set(300, cause=0x86), station.remote_commands) == (
            refused,
            0x87,
            [],
        )
        assert (master.set(300, select=True), master.set(300)) == (CONFIRMED, CONFIRMED)
        assert station.remote_commands == [RemoteCommand("setpoint", 300)]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        ((48, 5001, b"\1\0\0"), 44),
        ((49, 5009, b"\1\0\0"), 47),
        ((46, 5001, b"\2"), 47),
        ((46, 5010, b"\0"), CONFIRMED),
        ((46, 5010, b"\3"), CONFIRMED),
        ((200, 5001, b"\1"), 44),
        ((50, 5001, bytes(5), 3), 45),
        ((50, 5001, bytes(5), 6 | NEGATIVE), 45),
        ((50, 5001, bytes(5), 6, 2), 46),
        ((50, 5001, bytes(5), 6, 0xFFFF), 46),
        ((50, 1002, bytes(5)), 47),
        ((45, 5001, b"\1"), 47),
        ((50, 5001, struct.pack("<fB", float("nan"), 0)), CONFIRMED),
        ((50, 5001, struct.pack("<fB", float("inf"), 0)), CONFIRMED),
        ((45, 5009, b"\1"), CONFIRMED),
    ],
)
def test_what_is_not_for_us_is_sent_back_with_its_cause(station, master, frame, cause):
    master.send(*frame)
    assert (master.next()[:2], station.remote_commands) == ((frame[0], cause | NEGATIVE), [])


def test_a_scaled_setpoint_and_a_double_command_are_taken():
    points = {"setpoint_kw": {"address": 9, "scale": 0.1}, "order": 8, "release": 7}
    with Station("iec104", points=points) as station, Master(station) as master:
        for frame in ((49, 9, struct.pack("<hB", -1234, 0)), (46, 7, b"\2"), (46, 8, b"\1")):
            master.send(*frame)
            assert [master.next()[:2] for _ in "12"] == [(frame[0], CONFIRMED), (frame[0], ENDED)]
        commands = RemoteCommand("setpoint", -123.4), *map(RemoteCommand, ("release", "cancel"))
        assert tuple(station.remote_commands) == commands


def test_a_master_is_told_once_that_the_link_has_started(station):
    greetings = []
    for _ in range(2):
        with Master(station) as master:
            master.interrogate()
            greetings.append(master.greetings)
    assert greetings == [1, 0]


@pytest.mark.parametrize("starts_again", [False, True])
def test_stopdt_is_confirmed_only_once_all_is_acknowledged(station, starts_again):
    def unnumbered(sent):
        master.socket.sendall(sent)
        while (frame := master._file.read(6))[2] & 3 != 3:
            pass
        return frame

    with Master(station, acknowledges=False) as master:
        assert master.set(5) == CONFIRMED
        assert unnumbered(STOPDT + TESTFR) == TESTFR_CON
        assert not starts_again or unnumbered(STARTDT) == STARTDT_CON
        acknowledgement = b"\x68\x04\x01\0" + struct.pack("<H", 2 * master.received)
        assert unnumbered(acknowledgement + TESTFR) == (TESTFR_CON if starts_again else STOPDT_CON)


def test_an_order_is_given_by_its_three_figures_and_a_single_command(station, master):
    for address, value in ((5006, 400), (5007, 60), (5008, 900)):
        assert master.set(value, address) == CONFIRMED
    causes = []
    for body in (b"\1", b"\1", b"\0"):
        master.send(45, 5009, body)
        causes.append(master.next().cause)
        assert causes[-1] & NEGATIVE or master.next().cause == ENDED
    assert causes == [CONFIRMED, CONFIRMED | NEGATIVE, CONFIRMED]
    order, cancel = station.remote_commands
    times_s = order.start_utc_s - time.time(), order.end_utc_s - order.start_utc_s
    assert (order.value, times_s, cancel) == (
        400,
        (pytest.approx(60, abs=20), 900),
        RemoteCommand("cancel"),
    )


@pytest.fixture
def in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("zone", "utc", "now", "an_hour_ago"),
    [
        ("UTC", (2026, 3, 29, 1, 30), (2026, 3, 29, 1, 30, False), (2026, 3, 29, 0, 30, False)),
        ("UTC", (2026, 3, 29, 2, 30), (2026, 3, 29, 2, 30, False), (2026, 3, 29, 1, 30, False)),
        ("UTC", (2026, 10, 25, 1, 30), (2026, 10, 25, 1, 30, False), (2026, 10, 25, 0, 30, False)),
        (
            "Europe/Berlin",
            (2026, 3, 29, 1, 30),
            (2026, 3, 29, 3, 30, True),
            (2026, 3, 29, 1, 30, False),
        ),
        (
            "Europe/Berlin",
            (2026, 10, 25, 0, 30),
            (2026, 10, 25, 2, 30, True),
            (2026, 10, 25, 1, 30, True),
        ),
        (
            "Europe/Berlin",
            (2026, 10, 25, 1, 30),
            (2026, 10, 25, 2, 30, False),
            (2026, 10, 25, 2, 30, True),
        ),
    ],
)
def test_stamps_round_trip_on_the_days_of_a_clock_change(in_berlin, zone, utc, now, an_hour_ago):
    with Station("iec104", timezone=zone) as station, Master(station) as master:
        wait_for(lambda: station.peers)
        station.clock_offset_s = datetime(*utc, tzinfo=UTC).timestamp() + 1 - time.time()
        station.show(power_kw=500.0)
        ours = master.next().body[5:]
        assert read(ours) == now
        assert master.set(100, stamp=ours) == CONFIRMED
        old = stamp(*an_hour_ago[:5], 1, an_hour_ago[5])
        assert master.set(200, stamp=old) == master.set(300, stamp=bytes(7)) == CONFIRMED | NEGATIVE
        assert (station.remote_commands, station.refusals) == (
            [RemoteCommand("setpoint", 100)],
            [CommandResult.STALE] * 2,
        )


def test_a_clock_synchronisation_is_answered_with_our_own_time(master):
    master.send(103, 0, stamp(2001, 1, 1, 0, 0, 0), station=0xFFFF)
    answer = master.next()
    assert (answer[:3], read(answer.body)[0] > 2020) == ((103, CONFIRMED, 1), True)


@pytest.mark.long
def test_it_goes_on_past_the_wrap_of_both_sequence_numbers(monkeypatch):
    monkeypatch.setattr(connection, "BYTES_PER_S", 1e9)
    with Station("iec104") as station, Master(station) as master:
        for _ in range(5000):
            for _ in range(8):
                master.send(102, 1002, b"", cause=5)
            assert [master.next().address for _ in range(8)] == [1002] * 8
        assert (master.sent, master.received, master.set(5)) == (40_000, 40_001, CONFIRMED)


def test_a_master_that_never_acknowledges_is_dropped_and_holds_up_no_other():
    with (
        Station("iec104", t1_s=3, t2_s=0.1) as station,
        Master(station, acknowledges=False) as deaf,
    ):
        assert (answers := [*iter(lambda: deaf.send(100, 0, b"\x14") or deaf.next(), None)])
        assert len(answers) + deaf.greetings == 12
        assert station.complained("does not acknowledge")
        with Master(station) as master:
            assert master.set(5) == CONFIRMED


def test_a_master_that_floods_is_slowed_down(station, master):
    master.socket.setblocking(False)
    master.socket.send(bytes.fromhex("680443000000") * 20_000)
    assert station.complained("floods it")
    with Master(station) as other:
        assert other.set(5) == CONFIRMED


def test_no_asdu_ends_the_session_or_the_link():
    @given(
        st.sampled_from([45, 46, 49, 50, 58, 59, 62, 63, 100, 102, 103, 107]),
        st.binary(max_size=25),
        st.booleans(),
    )
    def send(kind, junk, is_addressed):
        head = struct.pack("<BBBBH", kind, 1, 6, 0, 1) + (5001).to_bytes(3, "little")
        master.send_raw((head if is_addressed else bytes([kind])) + junk)
        master.send(102, 1001, b"", cause=5)
        while master.next()[::3] != (13, 1001):
            pass

    with Station("iec104") as station, Master(station) as master:
        send()
        assert all(abs(it.value) <= 1000 for it in station.remote_commands)
