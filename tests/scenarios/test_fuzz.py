"""All that we parse ourselves is taken or refused with a reason, and never raises anything else."""

import math
from random import Random

import msgpack
import pytest

from gridring.core.errors import InputError
from gridring.core.messages.base import OPERATOR
from gridring.core.messages.orders import Cancel, Dispatch, Resume, Stop
from gridring.devices.modbus import request_plan
from gridring.hosts.live import wire_format
from gridring.links.ems_map import ORDER, SIGNAL
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology import toml_files
from gridring.site.topology.devices import load_profile
from gridring.site.topology.load import load
from tests.support.virtual import simulation

ROUNDS = 150
SEEDS = pytest.mark.parametrize("seed", range(2))
SCRAPS = [
    *(b"", b"\0", b"\xff\xfe", b"\n", b'"', b"[", b"]", b"{", b"=", b",", b";", b".", b"-", b" "),
    *(b"0", b"9" * 30, b"1e999", b"nan", b"-1", b"true", b"[]", b"{n}", "５é".encode()),
]
ODD = [
    None,
    "",
    "x",
    -1,
    0,
    2**63,
    -1e308,
    1e308,
    1e-320,
    1e12,
    -1e12,
    math.nan,
    math.inf,
    [],
    {},
    True,
]


def mangled(data, random):
    for _ in range(random.randint(1, 3)):
        at, other = random.randrange(len(data)), random.randrange(len(data))
        scrap = random.choice([*SCRAPS, data[other : other + random.randint(1, 30)]])
        data = data[:at] + scrap + data[at + random.choice((0, 1, 1, 3, 12)) :]
    return data


def outcomes(path, texts, seed, use):
    """How many were taken."""
    random, taken = Random(seed), 0
    for _ in range(ROUNDS):
        path.write_bytes(mangled(random.choice(texts), random))
        try:
            use(path)
            taken += 1
        except InputError as error:
            assert all(it and "\n" not in it for it in error.problems), path.read_bytes()
    return taken


def runs(*how):
    config = load(*how)
    Simulation(config, prepare(config, 0)).run_until(2)


@SEEDS
def test_topologies(tmp_path, seed):
    names = ("edreg", "portfolio", "vpp-basic", "vpp-voltage", "fcr", "v2g-step")
    texts = [(toml_files.TOPOLOGIES / f"{name}.toml").read_bytes() for name in names]
    (tmp_path / "vpp-basic.toml").write_bytes(texts[2])
    assert 0 < outcomes(tmp_path / "site.toml", texts, seed, lambda it: runs(str(it))) < ROUNDS


@SEEDS
def test_profiles(tmp_path, seed):
    def use(path):
        for block in request_plan.reads(load_profile(path)):
            block.decode(Random(seed).randbytes(2 * block.count))

    texts = [it.read_bytes() for it in sorted(toml_files.PROFILES.glob("*.toml"))]
    assert 0 < outcomes(tmp_path / "own.toml", texts, seed, use) < ROUNDS


@SEEDS
@pytest.mark.parametrize(
    ("site", "name", "heading", "row"),
    [
        ("dreg", "frequency", "time,frequency_hz", "2025-03-30 01:59:{0:02},59.9{0}"),
        ("regd", "signal", "Zeit;RegD", "30.03.2025 01:59:{0:02};0,{0}"),
        ("vpp-basic", "loads", "time_s,load1_kw,load2_kw,load3_kw", "{0},1{0},20,3.5"),
    ],
)
def test_series(tmp_path, seed, site, name, heading, row):
    text = "\n".join([heading, *map(row.format, range(9))]).encode()
    assert outcomes(tmp_path / "in.csv", [text], seed, lambda it: runs(site, [], [f"{name}={it}"]))


def spoiled(value, random):
    if isinstance(value, dict | list) and value and random.random() < 0.9:
        key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = spoiled(value[key], random)
        return value
    return random.choice(ODD)


@SEEDS
@pytest.mark.parametrize("site", ["edreg", "regd", "portfolio", "vpp-ring-optimal", "v2g-step"])
def test_messages(site, seed):
    """Each is one that was really sent, with one field spoiled, and goes on to its actor."""
    run, random, seen = simulation(site, step_s=0.1), Random(seed), []
    fleet, deliver, taken = run.fleet, run.fleet._deliver, 0
    fleet._deliver = lambda *post: (seen.append(post), deliver(*post))
    head = next(it for it in fleet.actor_names if it.endswith((".controller", ".parking")))
    for number in range(1, 4 * ROUNDS):
        run.run_until(number / 20)
        host = fleet.actor(head).host
        stamp = str(number), host.now_s
        orders = [
            Dispatch(*stamp, 9, host.utc_s, host.utc_s + 1),
            Cancel(*stamp),
            Resume(*stamp),
            Stop(*stamp),
        ]
        sender, to, message = random.choice([*seen[-40:], *((OPERATOR, head, it) for it in orders)])
        envelope = msgpack.unpackb(wire_format.encode(sender, message))
        data = msgpack.packb([*envelope[:2], spoiled(envelope[2], random)])
        try:
            message = wire_format.decode(mangled(data, random) if number % 5 == 0 else data)[1]
        except ValueError:
            continue
        deliver(sender, to, message)
        taken += 1
        for name, unit in run.plant.units.items():
            assert abs(unit.setpoint_kw) <= run.recorder._config.topology.units[name].power_kw
    assert taken > 20


@SEEDS
@pytest.mark.parametrize("site", ["edreg", "regd"])
def test_ems_registers(site, seed):
    run, random, taken = simulation(site, step_s=0.1), Random(seed), 0
    for number in range(1, 4 * ROUNDS):
        run.run_until(number / 20)
        server, block = run.fleet.server("bess1.ems"), random.choice((ORDER, SIGNAL))
        address = random.choice((block.address, block.address, random.randrange(500)))
        count = random.choice((block.count, block.count, random.randint(1, 125)))
        words = [
            random.choice((0, 0xFFFF, 0x7F80, 0x8000, random.getrandbits(16))) for _ in range(count)
        ]
        taken += server.write(address, words)
        read = server.read(address, count)
        assert read is None or (len(read) == count and all(0 <= it <= 0xFFFF for it in read))
    assert (taken > 20, run.recorder.figures()["violations"]) == (True, 0)
