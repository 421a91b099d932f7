"""Setpoints, caps and orders from a link, with units and a plant behind it, in virtual time."""

from random import Random

import pytest
from pytest import approx

from gridring.core.messages.links import RemoteCommand, RemoteCommands, RemoteSetpoint
from gridring.core.messages.orders import Resume, Stop
from gridring.links.ems_map import ORDER, SIGNAL
from gridring.links.points import CommandResult
from tests.support.linked import LinkedBench, link

DSO = link("units.bess1.links.dso")
TRADER = link("units.bess1.links.trader", 2405)
TAKEN = CommandResult.TAKEN


def near(power_kw):
    """In its dead band, dReg steers SoC by a few kW."""
    return approx(power_kw, abs=8)


@pytest.fixture
def site():
    return LinkedBench("dreg", 60, DSO, TRADER)


@pytest.fixture
def owing():
    """At 59.86 Hz, dReg owes 2,600 kW."""
    return LinkedBench("dreg", 59.86, DSO, TRADER)


def test_a_setpoint_holds_until_it_lapses_and_renewals_touch_no_disk(site):
    files = dict(site.fleet.computers["ipc1"].files)
    for power_kw in (500, 500, -800):
        assert site.remote_command("setpoint", power_kw) is TAKEN
        assert site.advance(4) == near(power_kw)
        assert site.points()["setpoint_mirror_kw"] == power_kw
    assert site.fleet.computers["ipc1"].files == files
    assert (site.advance(0.8), site.advance(0.6)) == (near(-800), near(0))
    assert "setpoint_mirror_kw" not in site.points()
    assert [it.text for it in site.fleet.log if "setpoint" in it.text] == [
        "follows the setpoints of bess1.link-dso",
        "the setpoint of bess1.link-dso has lapsed",
    ]


@pytest.mark.parametrize("actor", ["controller", "ems", "link-dso"])
def test_a_setpoint_outlives_any_one_actor_and_lapses_on_time(site, actor):
    site.remote_command("setpoint", 500)
    site.fleet.crash(f"bess1.{actor}")
    assert site.advance(2.5) == near(500)
    assert site.points()["setpoint_mirror_kw"] == 500
    assert (
        site.remote_command("setpoint", 100, over="trader") is CommandResult.ANOTHER_LINK_COMMANDS
    )
    assert site.advance(3) == near(0)


@pytest.mark.parametrize("jump_s", [-3600, 3600])
def test_no_jump_of_the_wall_clock_changes_how_long_a_setpoint_holds(site, jump_s):
    site.remote_command("setpoint", 500)
    site.fleet.computers["ipc1"].utc_origin_s += jump_s
    assert (site.advance(4.5), site.advance(1)) == (near(500), near(0))


def test_a_release_ends_a_setpoint_at_once(site):
    site.remote_command("setpoint", 500)
    assert (site.remote_command("release"), site.advance(0.5)) == (TAKEN, near(0))


def test_a_setpoint_that_was_not_confirmed_never_acts(site):
    site.fleet.freeze(["bess1.controller"])
    assert site.remote_command("setpoint", 500) is CommandResult.NO_ANSWER
    site.fleet.freeze([])
    assert max(site.course(3)) == near(0)
    assert site.severity_of("did not accept a command (setpoint): no answer") == "critical"


def test_an_operator_outranks_a_stream_of_setpoints_and_the_link_is_told(site):
    site.remote_command("setpoint", 500)
    site.dispatch(-1000, 0, 6)
    for _ in range(5):
        assert (site.remote_command("setpoint", 600), site.advance(1)) == (TAKEN, near(-1000))
    assert site.points()["order_state"] == 3
    assert site.severity_of("the link's setpoint of 600 kW is overridden") == "critical"
    assert site.advance(2) == near(600)
    site.operator(Stop)
    assert site.advance(1) == 0
    assert [site.points()[it] for it in ("state", "ready", "max_discharge_kw")] == [1, 0, 0]


@pytest.mark.parametrize(
    ("remote_command", "result"),
    [
        (RemoteCommand("setpoint", 5001), CommandResult.OUT_OF_RANGE),
        (RemoteCommand("cap", export_kw=-1), CommandResult.OUT_OF_RANGE),
        (RemoteCommand("signal", 0.5), CommandResult.NOT_ALLOWED),
        (RemoteCommand("order", 100, 2e9, 1e9), CommandResult.BAD_TIMES),
        (RemoteCommand("order", 100, 10, 20), CommandResult.ALREADY_OVER),
        (RemoteCommand("order", 100, 3e9, 3e9 + 1), CommandResult.TOO_FAR_AHEAD),
    ],
)
def test_a_refusal_moves_nothing_and_is_in_the_result(site, remote_command, result):
    site.link().submit(remote_command, (results := []).append)
    assert (site.advance(1), results, site.points()["result"]) == (0, [result], result)


def test_only_one_link_commands_at_a_time_and_any_may_cap(site):
    assert site.remote_command("order", 700, site.utc_s, site.utc_s + 20) is TAKEN
    site.fleet.crash("bess1.ems")
    site.advance(2)
    assert (
        site.remote_command("setpoint", 100, over="trader") is CommandResult.ANOTHER_LINK_COMMANDS
    )
    site.ems(300, 0, 60)
    assert site.result == CommandResult.ANOTHER_LINK_COMMANDS
    assert site.remote_command("cancel", over="trader") is TAKEN
    site.ems(0, 0, 0)
    assert site.advance(1) == near(700)
    assert (site.cap(400, over="trader"), site.advance(1)) == (TAKEN, near(400))
    site.advance(20)
    assert (site.remote_command("setpoint", 100, over="trader"), site.advance(1)) == (
        TAKEN,
        near(100),
    )


def test_the_modbus_map_keeps_the_command_while_its_signal_stands():
    site = LinkedBench("regd", 60, DSO)
    assert site.fleet.server("bess1.ems").write(SIGNAL.address, SIGNAL.encode(0.5))
    assert site.remote_command("signal", -1) is CommandResult.ANOTHER_LINK_COMMANDS
    assert site.fleet.server("bess1.ems").read(ORDER.address, ORDER.count) == [0] * 6


def test_orders_that_come_at_once_are_all_taken_in_their_order(site):
    results = []
    for number in range(1, 4):
        start_utc_s = site.utc_s + 2 * number
        site.link().submit(
            RemoteCommand("order", 100 * number, start_utc_s, start_utc_s + 9), results.append
        )
    assert [round(site.advance(it)) for it in (3, 2, 2)] == [100, 200, 300]
    assert results == [TAKEN] * 3


def test_a_cap_is_on_disk_when_it_is_confirmed_and_outlasts_its_link(owing):
    assert owing.cap(1000) is TAKEN
    owing.fleet.hold_down(["bess1.link-dso", "bess1.ems"])
    owing.fleet.crash("bess1.controller")
    assert max(owing.course(40)[2:]) == near(1000)
    assert owing.advance(0) == near(1000)
    assert owing.severity_of("the grid operator caps its export at 1000 kW") == "critical"


def test_a_cap_that_cannot_be_saved_binds_is_not_confirmed_and_holds_up_no_setpoint(owing):
    owing.fleet.computers["ipc1"].disk_error = "full"
    owing.link().submit(RemoteCommand("cap", export_kw=1000), (results := []).append)
    assert (owing.remote_command("setpoint", -100), results) == (TAKEN, [])
    assert (owing.advance(7), results) == (near(1000), [CommandResult.NO_ANSWER])


def test_the_tightest_cap_rules_each_way_and_each_link_lifts_only_its_own(owing):
    owing.remote_command("cap", export_kw=1500)
    owing.remote_command("cap", export_kw=900, import_kw=0, over="trader")
    assert owing.advance(1) == near(900)
    mirrors = "cap_mirror_kw", "import_cap_mirror_kw", "capped", "max_discharge_kw", "reserve_up_kw"
    assert [owing.points()[it] for it in mirrors] == [1500, 5000, 1, 900, 900]
    owing.dispatch(-5000, 0, 2)
    assert owing.advance(1) == near(0)
    assert (owing.cap(5000, over="trader"), owing.advance(2)) == (TAKEN, near(1500))
    assert (owing.cap(1e6), owing.advance(1.5)) == (TAKEN, near(2600))
    assert [owing.points()[it] for it in ("cap_mirror_kw", "capped")] == [5000, 0]


def reloaded(site, *links):
    later = LinkedBench("dreg", 59.86, *links)
    later.fleet.computers["ipc1"].files = site.fleet.computers["ipc1"].files
    for actor in later.fleet.actor_names:
        later.fleet.crash(actor)
    later.advance(4)
    return later


def test_a_cap_passes_to_a_renamed_link(owing):
    owing.cap(1000)
    later = reloaded(owing, link("units.bess1.links.renamed"))
    assert later.advance(0) == near(1000)
    assert (later.cap(5000, over="renamed"), later.advance(1)) == (TAKEN, near(2600))


@pytest.mark.parametrize("links", [[], [link("units.bess1.links.dso", more="caps=false")]])
def test_a_cap_ends_for_good_with_the_last_link_that_may_set_one(owing, links):
    owing.cap(1000)
    later = reloaded(owing, *links)
    assert later.advance(0) == near(2600)
    assert any("dropped a grid operator's cap" in it.text for it in later.fleet.log)
    if links:
        assert reloaded(later, DSO).advance(0) == near(2600)


def test_a_unit_that_has_lost_its_state_is_capped_again_before_it_is_resumed(owing):
    owing.cap(1000)
    owing.advance(1)
    owing.fleet.computers["ipc1"].files["bess1.controller"] = b"damaged"
    for actor in ("controller", "link-dso"):
        owing.fleet.crash(f"bess1.{actor}")
    owing.advance(3)
    owing.operator(Resume)
    assert max(owing.course(5)) == near(1000)


def test_a_cap_is_kept_at_the_meter_of_a_typical_plant():
    site = LinkedBench("dreg", 59.86, DSO, 'plant.realism="typical"')
    site.cap(1000)
    site.advance(60)
    assert sum(course := site.course(20)) / len(course) == approx(1000, abs=10)


def test_afrrs_setpoint_is_the_signal_times_the_rating():
    site = LinkedBench("stack", 50, DSO, "plant.start=2025-01-01T00:00:00")
    site.plant.markets.clear()
    site.advance(12)
    before_kw = site.advance(0)
    assert site.remote_command("setpoint", 300) is TAKEN
    assert site.advance(1) - before_kw == approx(300, abs=5)
    assert site.points()["setpoint_mirror_kw"] == approx(300)
    assert site.controller.state().order_kw is None


@pytest.mark.parametrize("seed", range(8))
def test_no_crash_or_lost_message_takes_the_output_beyond_the_cap_that_was_confirmed(owing, seed):
    random, cap_kw = Random(seed), 5000
    network = owing.fleet.network
    network.loss, network.duplication, network.jitter_s = 0.2, 0.3, 0.4
    network.spared = lambda *ends: any(it.endswith((".pcs", ".meter")) for it in ends)
    for _ in range(25):
        owing.fleet.crash(f"bess1.{random.choice(['controller', 'ems', 'pcs', 'link-trader'])}")
        owing.advance(random.uniform(0, 1.5))
        owing.remote_command("setpoint", random.uniform(-5000, 5000))
        asked_kw = random.choice([0, 700, 1500, 5000])
        cap_kw = asked_kw if owing.cap(asked_kw) is TAKEN else max(cap_kw, asked_kw)
        owing.advance(1)
        assert max(map(abs, owing.course(1))) <= cap_kw + 8


def test_a_link_has_one_alarm_that_says_the_worst(site):
    link = site.link()

    def alarms(seconds):
        site.advance(seconds)
        return list(link.alarms.values())

    for number in range(1000):
        link.complain(f"192.0.2.{number % 200} sent nonsense")
    assert alarms(1) == ["192.0.2.199 sent nonsense"]
    link.note_peer("the test", False)
    assert alarms(4) == ["the link is down: 192.0.2.199 sent nonsense"]
    assert alarms(60) == ["the link is down: no master is connected"]
    link.note_peer("the test", True)
    assert alarms(1) == []
    assert [it.level for it in site.fleet.log if it.actor == "bess1.link-dso"] == [
        "warning",
        "info",
    ]


def test_a_wish_that_is_late_or_overtaken_moves_nothing(site):
    def send(age_s, number, power_kw):
        quoted_at_s = site.controller.host.now_s - age_s
        remote_commands = RemoteCommands(
            quoted_at_s, number, {f"wish {number}": RemoteCommand("setpoint", power_kw)}
        )
        site.fleet.post("bess1.link-dso", "bess1.ems", remote_commands)
        return site.advance(0.5)

    assert [send(6, 1, 100), send(0, 3, 300), send(0.6, 2, 200)] == [near(0), near(300), near(300)]
    site.advance(0.1)  # To between two of the ems actor's repeats.
    now_s = site.controller.host.now_s
    site.fleet.post(
        "bess1.ems", "bess1.controller", RemoteSetpoint("", "", 900, now_s - 2, now_s + 9)
    )
    site.advance(0.01)
    assert site.controller.state().order_kw == 300
