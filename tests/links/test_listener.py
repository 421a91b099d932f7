"""Who gets in, and what connections can do to a link, for both protocols that listen."""

import os
import socket
import struct
from contextlib import ExitStack
from pathlib import Path
from random import Random

import pytest

from gridring.core.messages.links import RemoteCommand
from gridring.links.points import CommandResult
from tests.support.live import free_ports, wait_for
from tests.support.operators import Dnp3Master, Iec104Master, is_answered
from tests.support.pki import Authority
from tests.support.station import Station
from tests.support.tap import Tap

MASTERS = {"iec104": Iec104Master, "dnp3": Dnp3Master}
each_protocol = pytest.mark.parametrize("protocol", MASTERS)


def keys(tls):
    return dict(zip(("authority", "certificate", "key"), tls, strict=True))


def served(master, power_kw=120):
    return wait_for(lambda: master.read("power_kw") == pytest.approx(power_kw))


@each_protocol
def test_two_hundred_connections_leave_a_live_one_and_no_open_file(protocol):
    def open_files():
        return len(list(Path("/proc/self/fd").iterdir()))

    with Station(protocol) as station, MASTERS[protocol](station.port) as live:
        served(live)
        before, peers = open_files(), set(station.peers)
        with ExitStack() as idle:
            for number in range(200):
                it = socket.create_connection(("127.0.0.1", station.port))
                it.send(os.urandom(number % 5))
                if number % 2:
                    it.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                idle.enter_context(it) if number % 10 == 0 else it.close()
            with MASTERS[protocol](station.port) as later:
                assert served(later) and later.write("setpoint_kw", 5)
        wait_for(lambda: open_files() <= before and station.peers == peers)
        assert live.write("setpoint_kw", 6)


@each_protocol
def test_a_master_is_served_at_once_after_a_corrupted_byte_under_tls(tmp_path, protocol):
    authority = Authority(tmp_path)
    with (
        Station(protocol, **keys(authority.issue("site"))) as station,
        Tap(station.port) as tap,
        MASTERS[protocol](tap.port, theirs := authority.issue("them")) as master,
    ):
        served(master)
        first, tap.corrupts = set(station.peers), True
        master.tell("setpoint_kw", 999)
        station.complained("in TLS")
        with MASTERS[protocol](station.port, theirs) as again:
            assert served(again) and again.write("setpoint_kw", 5)
            assert station.peers.isdisjoint(first)
        assert RemoteCommand("setpoint", 5) in station.remote_commands


@each_protocol
def test_a_master_that_leaves_its_socket_half_open_is_served_at_once_each_time(protocol):
    with Station(protocol) as station, ExitStack() as stack:
        greeting = {"iec104": "680407000000", "dnp3": "056405c90a000100feda"}[protocol]
        for _ in range(20):
            it = stack.enter_context(socket.create_connection(("127.0.0.1", station.port), 20))
            it.sendall(bytes.fromhex(greeting))
            assert it.recv(100)
        wait_for(lambda: len(station.peers) == 8)
        master = stack.enter_context(MASTERS[protocol](station.port))
        assert served(master) and master.write("setpoint_kw", 5)


@each_protocol
def test_an_address_that_is_not_listed_is_hung_up_on(protocol):
    with Station(protocol, allow=["127.0.0.2"]) as station, MASTERS[protocol](station.port) as it:
        it.tell("setpoint_kw", 5)
        station.complained("refused 127.0.0.1, which is not in its allow list")
        assert not (it.latest or station.peers or station.remote_commands)


@each_protocol
@pytest.mark.parametrize(
    ("name", "days", "why"), [("other", 365, "none of the link's names"), ("them", -1, "expired")]
)
def test_a_certificate_of_the_right_authority_may_still_be_wrong(
    tmp_path, protocol, name, days, why
):
    authority = Authority(tmp_path)
    with (
        Station(protocol, names=["them"], **keys(authority.issue("site"))) as station,
        MASTERS[protocol](station.port, authority.issue(name, days)) as master,
    ):
        station.complained(why)
        assert not (master.latest or station.peers)


def test_a_port_that_is_taken_is_waited_for():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with Station("iec104", address=address) as station:
            assert station.outages[address] == f"cannot listen on {address}: Address already in use"
            taken.close()
            wait_for(lambda: station.outages[address] is None)


@pytest.mark.parametrize("has_tls", [False, True])
def test_dnp3_dials_out_with_a_session_and_events_for_each_master(tmp_path, has_tls):
    first, ours, theirs = free_ports(), {}, (None, None, None)
    if has_tls:
        authority = Authority(tmp_path)
        ours, theirs = keys(authority.issue("site")), authority.issue("them")
    addresses = [f"127.0.0.1:{port}" for port in (first, first + 1)]
    with Station("dnp3", address=None, connect=addresses, unsolicited=True, **ours) as station:
        assert "Connection refused" in wait_for(lambda: station.outages.get(addresses[0]))
        with (
            Dnp3Master(first, theirs, listens=True) as polling,
            Dnp3Master(first + 1, theirs, listens=True, poll_ms=0) as waiting,
        ):
            for power_kw in (120, -300):
                station.show(power_kw=power_kw)
                assert served(polling, power_kw) and served(waiting, power_kw)
            assert polling.write("setpoint_kw", 5) and waiting.write("setpoint_kw", 6, select=True)
            assert not polling.write("setpoint_kw", 1001)
    assert [it.value for it in station.remote_commands] == [5, 6]
    assert station.refusals == [CommandResult.OUT_OF_RANGE]


def test_dnp3_has_mesas_indices_units_and_signs():
    with Station("dnp3") as station, Dnp3Master(station.port) as master:
        station.show(max_discharge_kw=700.0, max_charge_kw=600.0, setpoint_mirror_kw=-5.0)
        wanted = {536: 50_000, 537: 120_000, 541: None, 47: 550, 43: 7e5, 44: -6e5, 213: -5000}
        wait_for(lambda: wanted.items() <= master.latest.items())
        assert master.write("signal", -1) and master.write("release", True)
        assert station.remote_commands == [RemoteCommand("signal", -1), RemoteCommand("release")]


def test_dnp3_drops_nonsense_and_outlives_any_request():
    def framed(fragment):
        """With its checksums, worked out here."""
        body = b"\xc0" + fragment
        blocks = [bytes([5, 0x64, 5 + len(body), 0xC4, 10, 0, 1, 0])]
        blocks += [body[at : at + 16] for at in range(0, len(body), 16)]
        return b"".join(it + struct.pack("<H", crc(it)) for it in blocks)

    def crc(data):
        value = 0
        for byte in data:
            value ^= byte
            for _ in range(8):
                value = value >> 1 ^ 0xA6BC * (value & 1)
        return value ^ 0xFFFF

    random, heads = (
        Random(0),
        ["3c0106", "290128", "290317", "0c0128", "1e0000", "320107", "500100"],
    )
    with Station("dnp3") as station:
        with socket.create_connection(("127.0.0.1", station.port), 20) as it:
            for _ in range(400):
                objects = bytes.fromhex(random.choice(heads)) + random.randbytes(
                    random.randrange(20)
                )
                it.sendall(framed(bytes([0xC0, random.randrange(1, 32)]) + objects))
            it.sendall(bytes(10_000))
            station.complained("sends what is not DNP3 for us")
            assert it.recv(2) == b"\x05\x64"
        with Dnp3Master(station.port) as master:
            assert served(master)


def test_a_client_with_no_certificate_gets_no_answer(tmp_path):
    authority = Authority(tmp_path)
    with Station("iec104", **keys(authority.issue("site"))) as station:
        assert is_answered(station.port, authority.issue("them"))
        assert not is_answered(station.port, (authority.file, None, None))
        station.complained("did not return a certificate")
