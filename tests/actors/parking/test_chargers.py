"""Ordinary chargers, which share no code with ours."""

import math
from itertools import pairwise
from types import SimpleNamespace

import pytest

from gridring.core.messages.orders import Answer, SwitchSession
from gridring.core.messages.status import ActorStatus, NodeStatus
from gridring.core.messages.unit import Reading
from gridring.hosts.live.client import confirm_stop
from gridring.site.topology.load import load
from tests.support.wallbox import Car, Wallbox
from tests.support.yard import HEAD, START_UTC_S, Yard

SET = "SetChargingProfile"
V2X = {"maxChargePower": 11_000, "maxDischargePower": 11_000, "targetSoC": 40}


def two_way():
    needs = {"requestedEnergyTransfer": "DC_BPT", "v2xChargingParameters": V2X}
    return Car(needs=needs, soc_pct=70, is_full=True)


def charging(folder, boxes, *more, car=Car, settles_s=30, **options):
    yard = Yard(folder, boxes, *more, **options)
    for box in boxes:
        box.plug(car())
    yard.advance(settles_s)
    return yard


def dip(yard):
    yard.hertz = lambda _: 49.4


def times_s(box, since_s=0, action=SET):
    return [at_s for at_s, _ in box.told(action) if at_s > START_UTC_S + since_s]


def values(*samples, ago_s=0, box):
    return [{"timestamp": box.stamp(ago_s), "sampledValue": list(samples)}]


POWER = {"measurand": "Power.Active.Import", "value": "0"}


# Sessions.


@pytest.mark.parametrize("after_a_stop", [False, True])
def test_meter_values_on_an_empty_charger_make_no_session(tmp_path, after_a_stop):
    yard = Yard(tmp_path, [empty := Wallbox(), real := Wallbox()], 11)
    number = 0
    if after_a_stop:
        number = empty.plug(Car())["transactionId"]
        yard.advance(5)
        empty.say("StopTransaction", transactionId=number, meterStop=1, timestamp=empty.stamp())
        empty.car = empty.transaction = None
    empty.say(
        "MeterValues", connectorId=1, transactionId=number, meterValue=values(POWER, box=empty)
    )
    yard.advance(1)
    real.plug(Car())
    yard.advance(10)
    assert (yard.actor.state().cars, round(real.amps)) == (1, 16)


@pytest.mark.parametrize("loses", ["its link", "the actor"])
def test_a_session_with_no_id_in_its_meter_values_outlives(tmp_path, loses):
    box = Wallbox(names_transaction=False, tells_states=False)
    yard = charging(tmp_path, [box], gain=0.05)
    if loses == "its link":
        yard.offline.add("c1")
        yard.advance(15)
        assert yard.charger().withdrawn == "is offline"
        yard.offline.clear()
    else:
        yard.fleet.crash(HEAD)
    yard.advance(15)
    dip(yard)
    yard.advance(10)
    assert (yard.charger().session, yard.actor.alarms) == (str(box.transaction), {})
    assert yard.power_kw == pytest.approx(-5, abs=0.35)


def test_a_session_that_began_before_gridring_is_steered(tmp_path):
    yard = Yard(tmp_path, [box := Wallbox(names_transaction=False)], 6)
    box.car, box.transaction = Car(), 4711
    yard.advance(5)
    assert "transactionId" not in box.told(SET)[-1][1]["csChargingProfiles"]
    assert yard.actor.state().cars == 1
    box.stop()
    yard.advance(1)
    assert yard.actor.state().cars == 0


# Profiles.


@pytest.mark.parametrize(("version", "car"), [("1.6", Car), ("2.1", two_way)])
@pytest.mark.parametrize(("limit_kw", "most"), [(22, 2), (15, 27)])
def test_a_day_at_rest_takes_few_profiles(tmp_path, version, car, limit_kw, most):
    yard = Yard(
        tmp_path,
        [box := Wallbox(version), Wallbox()],
        limit_kw,
        more="ocpp.report_s = 30",
        step_s=20,
    )
    box.plug(car())
    yard.advance(40)
    assert min(yard.advance(86_400, lambda: box.offered_a)) > 15.9
    assert len(box.told(SET)) <= most


def test_a_dip_is_spread_over_the_chargers_and_each_is_told_seldom(tmp_path):
    yard = charging(tmp_path, boxes := [Wallbox() for _ in range(20)], 220, gain=0.5)
    yard.hertz = lambda at_s: 49.4 + 0.1 * math.sin(at_s / 3)
    yard.advance(3)
    errors_kw = yard.advance(
        120, lambda: yard.power_kw + 220.8 - 100 * (50 - yard.hertz(yard.now_s - 0.7))
    )
    assert max(map(abs, errors_kw)) < 3, "of 60 kW"
    counts = [len(times_s(box, 32)) for box in boxes]
    assert max(counts) <= 123 / 5 + 4
    assert sum(counts) / 20 < 15
    assert min(b - a for box in boxes for a, b in pairwise(times_s(box, 32))) > 0.9


def test_a_steady_dip_renews_a_cap_about_once_a_minute_and_it_ends_with_the_actor(tmp_path):
    yard = charging(tmp_path, [box := Wallbox()], gain=0.05)
    dip(yard)
    yard.advance(10)
    assert set(yard.advance(180, lambda: round(yard.power_kw))) == {-5}
    assert len(times_s(box, 42)) <= 4
    yard.kill()
    yard.advance(61)
    assert round(box.amps) == 16


@pytest.mark.parametrize("tells", [True, False])
@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@pytest.mark.parametrize(
    "habit", [{"top_level": 0}, {"units": "A"}, {"units": "W"}, {"top_level": 0, "units": "A"}]
)
def test_a_charger_is_steered_in_the_way_that_it_can_be(tmp_path, habit, version, tells):
    box = Wallbox(version, tells_abilities=tells, **habit)
    yard = charging(tmp_path, [box], keys="", gain=0.05)
    dip(yard)
    yard.advance(15)
    assert (yard.power_kw, yard.actor.alarms) == (pytest.approx(-5, abs=0.35), {})
    assert ("caps in A" in "".join(yard.log)) == (box.units == "A")
    if tells:
        assert not any("refused" in it for it in yard.log)
    elif version == "2.0.1" and box.units == "A":
        assert any("UnsupportedRateUnit" in it for it in yard.log), "its own reason is logged"


@pytest.mark.parametrize(("version", "tells"), [("2.1", True), ("2.1", False), ("1.6", False)])
def test_a_limit_on_the_rate_of_profiles_is_kept(tmp_path, version, tells):
    box = Wallbox(version, rate_limit_s=8, tells_abilities=tells)
    yard = charging(tmp_path, [box], gain=0.04)
    yard.hertz = lambda at_s: 49.4 + 0.15 * math.sin(at_s / 10)
    yard.advance(90)
    assert all(-8 < kw < -4.5 for kw in yard.advance(120, lambda: yard.power_kw))
    assert min(b - a for a, b in pairwise(times_s(box, 0 if tells else 122)[1:])) >= 8
    assert not yard.actor.alarms


def test_prompt_chargers_make_up_for_slow_ones(tmp_path):
    boxes = [Wallbox("2.1", reply_s=it) for it in (0, 0, 3, 3)]
    yard = charging(tmp_path, boxes, car=two_way, gain=0.15, settles_s=90)
    dip(yard)
    yard.advance(2.5)
    assert yard.power_kw > 15, "of 18 kW"


def test_dynamic_setpoints_all_turn_as_soon_as_the_response_does(tmp_path):
    yard = charging(
        tmp_path, boxes := [Wallbox("2.1") for _ in range(20)], 220, car=two_way, gain=1
    )
    dip(yard)
    yard.advance(5)
    for hertz in (50.6, 49.4) * 4:
        yard.hertz = lambda _, hertz=hertz: hertz
        turned = yard.advance(5.3, lambda: sum(it.power_kw * (50 - hertz) > 0 for it in boxes))  # noqa: B023
        assert turned.index(20) <= 6, "polls, with the lag of the law"


def test_a_charger_is_not_blamed_for_a_setpoint_that_lapsed_while_we_stood_still(tmp_path):
    yard = charging(tmp_path, [Wallbox("2.1")], car=two_way, gain=0.05)
    dip(yard)
    yard.advance(30)
    yard.fleet.freeze([HEAD])
    yard.advance(15)
    yard.fleet.freeze([])
    assert set(yard.advance(20, lambda: yard.charger().withdrawn)) <= {None, "reports no power"}
    assert yard.power_kw == pytest.approx(6, abs=0.1)


def test_a_charger_that_refused_many_profiles_in_a_dip_is_soon_tried_again(tmp_path):
    yard = charging(tmp_path, [box := Wallbox("2.1")], car=two_way, gain=0.05)
    box.refuses = (SET,)
    for _ in range(12):
        yard.order()
        yard.advance(0.5)
        yard.resume()
        yard.advance(0.5)
    assert yard.charger().withdrawn
    box.refuses = ()
    yard.advance(30)
    assert not yard.charger().withdrawn


def test_the_reason_for_a_refusal_is_shown(tmp_path):
    yard = charging(tmp_path, [Wallbox("2.0.1", top_level=-1)])
    assert yard.charger().withdrawn.endswith("profile (InvalidValue)")
    assert "c1 refuses its profile (InvalidValue)" in yard.actor.alarms["chargers"]


def test_room_is_left_for_a_charger_that_refuses_for_as_long_as_it_does(tmp_path):
    yard = Yard(tmp_path, [stubborn := Wallbox(refuses=(SET,)), other := Wallbox()], 17, step_s=1)
    stubborn.plug(Car())
    yard.advance(30)
    other.plug(Car(waits_s=2))
    assert min(yard.advance(4000, lambda: yard.power_kw)) > -17.1
    assert other.amps > 8


@pytest.mark.parametrize("tells", [True, False])
@pytest.mark.parametrize("setpoints", [("Absolute",), ("Absolute", "Dynamic")])
def test_2_1_with_no_dynamic_profiles_or_no_updates_gets_setpoints_that_end(
    tmp_path, setpoints, tells
):
    box = Wallbox("2.1", setpoints=setpoints, tells_abilities=tells)
    yard = charging(tmp_path, [box], car=two_way, gain=0.05)
    dip(yard)
    yard.advance(10)
    assert all(kw == pytest.approx(6, abs=0.35) for kw in yard.advance(60, lambda: yard.power_kw))
    assert len(times_s(box, 42)) <= 7
    yard.kill()
    yard.advance(16)
    assert yard.power_kw == 0


def test_2_1_with_no_setpoints_gets_caps(tmp_path):
    def needy():
        needs = two_way().needs | {"v2xChargingParameters": V2X | {"targetSoC": 80}}
        return Car(needs=needs, soc_pct=70)

    yard = charging(tmp_path, [Wallbox("2.1", setpoints=())], car=needy, gain=0.05)
    dip(yard)
    yard.advance(15)
    assert (yard.power_kw, yard.actor.alarms) == (pytest.approx(-5, abs=0.35), {})


@pytest.mark.parametrize(
    "habit",
    [
        {"clock_s": 3},
        {"clock_s": -15},
        {"clock_s": 3600},
        {"clock_s": -7200},
        {"reply_s": 1},
        {"reply_s": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("box", "car", "due_kw", "ends_s"),
    [
        ({"version": "1.6"}, Car, -5, 75),
        ({"version": "2.1"}, two_way, 6, 16),
        ({"version": "2.1", "setpoints": ("Absolute",)}, two_way, 6, 30),
    ],
    ids=["cap", "dynamic", "absolute"],
)
def test_a_wrong_clock_or_slow_answers_give_steady_support_that_ends(
    tmp_path, habit, box, car, due_kw, ends_s
):
    yard = charging(tmp_path, [Wallbox(**box, **habit)], car=car, settles_s=45, gain=0.05)
    before_kw = yard.power_kw
    dip(yard)
    yard.advance(15)
    assert all(
        kw == pytest.approx(due_kw, abs=0.35) for kw in yard.advance(130, lambda: yard.power_kw)
    )
    assert not yard.actor.alarms
    yard.kill()
    yard.advance(ends_s)
    assert yard.power_kw == pytest.approx(before_kw)


# Setting up.


def earlier_backends(box):
    period = {"startPeriod": 0, "limit": 16}
    schedule = {
        "startSchedule": "2020-01-01T00:00:00Z",
        "chargingRateUnit": "A",
        "chargingSchedulePeriod": [period],
    }
    profile = {"chargingProfilePurpose": "TxDefaultProfile", "stackLevel": 5}
    box.profiles[77] = (
        profile | {"chargingSchedule": schedule if box.version == "1.6" else [schedule]},
        None,
    )


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@pytest.mark.parametrize("boots_after_s", [0, 3])
def test_the_limit_holds_once_we_are_gone_whatever_an_earlier_backend_left(
    tmp_path, version, boots_after_s
):
    boxes = [Wallbox(version, boots_after_s=boots_after_s) for _ in range(3)]
    for box in boxes:
        earlier_backends(box)
    yard = Yard(tmp_path, boxes, 20)
    yard.advance(3)
    for box in boxes:
        box.plug(Car(waits_s=1))
    yard.advance(10)
    yard.kill()
    yard.advance(1900)
    assert [round(box.amps, 1) for box in boxes] == [9.6] * 3
    assert yard.peak_kw < 20.1


def test_a_charger_is_set_up_again_after_each_boot_and_not_after_a_lost_link(tmp_path):
    yard = charging(tmp_path, [box := Wallbox(), Wallbox()], 15)
    told = len(box.told(SET))
    yard.offline.add("c1")
    yard.advance(5)
    yard.offline.clear()
    yard.advance(10)
    assert len(box.told("ClearChargingProfile")) == 2
    assert len(box.told(SET)) <= told + 1
    before = dict(box.profiles)
    box.profiles.clear()
    box.boot()
    yard.advance(1)
    assert box.profiles.keys() == before.keys()


def test_a_default_that_is_refused_is_tried_again(tmp_path):
    yard = Yard(tmp_path, [box := Wallbox(refuses=(SET,)), Wallbox()], 12)
    yard.advance(20)
    assert yard.charger().withdrawn == "refuses its default profile"
    box.refuses = ()
    yard.advance(20)
    assert (box.offered_a, yard.charger().withdrawn) == (8.6, None)


# Meters.


def test_a_coarse_register_is_averaged(tmp_path):
    yard = charging(tmp_path, [Wallbox(meter=("register",))], settles_s=130, step_s=1)
    powers_kw = yard.advance(900, lambda: yard.charger().power_kw)
    assert all(kw == pytest.approx(-11, abs=3) for kw in powers_kw)
    assert all(kw == pytest.approx(-11, abs=1.1) for kw in powers_kw[300:])
    assert not [it for it in yard.fleet.log if it.level != "info"]


@pytest.mark.parametrize(("phases", "power_kw"), [(1, -3.68), (3, -11.04)])
def test_power_is_worked_out_from_currents(tmp_path, phases, power_kw):
    box = Wallbox(meter=("currents",))
    yard = charging(tmp_path, [box], car=lambda: Car(phases), settles_s=200, step_s=1)
    assert (yard.charger().power_kw, yard.actor.alarms) == (power_kw, {})


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_a_queue_of_old_samples_is_dropped(tmp_path, version):
    yard = charging(tmp_path, [box := Wallbox(version)], gain=0.05)
    dip(yard)
    yard.advance(21)
    for ago_s in range(600, 40, -10):
        box.report(ago_s, -11)
        assert yard.advance(0.1, lambda: yard.charger().power_kw) == [pytest.approx(-5, abs=0.35)]
    assert set(yard.advance(70, lambda: round(yard.power_kw))) == {-5}
    assert not yard.actor.alarms


# An operator's stop.


def unheld(yard):
    return {it.name: it.unheld for it in yard.actor.state().chargers if it.unheld}


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_a_stop_holds_with_no_link_and_no_actor_even_for_the_next_car(tmp_path, version):
    yard = charging(tmp_path, [box := Wallbox(version)], step_s=1)
    yard.order()
    yard.advance(3)
    yard.offline.add("c1")
    yard.advance(3)
    assert unheld(yard) == {}
    yard.kill()
    box.profiles = {key: it for key, it in box.profiles.items() if "transactionId" not in it[0]}
    assert set(yard.advance(7200, lambda: yard.power_kw)) == {0}


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@pytest.mark.parametrize("habit", [{"refuses": (SET,)}, {"ignores_profiles": True}], ids=str)
def test_a_charger_that_a_stop_cannot_cap_is_stopped_remotely_and_started_again(
    tmp_path, habit, version
):
    yard = charging(tmp_path, [box := Wallbox(version, **habit), good := Wallbox(version)])
    yard.order()
    yard.advance(4.8)
    assert (yard.power_kw, box.transaction, unheld(yard)) == (0, None, {})
    assert good.transaction
    yard.resume()
    yard.advance(5)
    assert yard.power_kw == pytest.approx(-22, abs=0.1)


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@pytest.mark.parametrize("stopped_s", range(6, 20, 2))
def test_a_resume_that_crosses_a_remote_stop_leaves_the_car_charging(tmp_path, version, stopped_s):
    yard = charging(tmp_path, [box := Wallbox(version)])
    box.refuses, box.reply_s = (SET,), 3
    yard.order()
    yard.advance(stopped_s)
    box.refuses = ()
    yard.resume()
    yard.advance(40)
    assert yard.power_kw == pytest.approx(-11, abs=0.1)


def test_the_chargers_that_a_stop_does_not_hold_are_named(tmp_path):
    stubborn = Wallbox(refuses=(SET, "RemoteStopTransaction"))
    yard = charging(tmp_path, [stubborn, Wallbox(), Wallbox()])
    yard.offline.add("c2")
    yard.advance(1)
    yard.order()
    yard.advance(12)
    assert unheld(yard) == {
        "c1": "refuses its profile, and its session could not be ended: it refused",
        "c2": "is offline",
    }
    assert yard.actor.severities["stop"] == "critical"
    yard.offline.clear()
    yard.advance(3)
    assert (list(unheld(yard)), yard.boxes[1].power_kw) == (["c1"], 0)


# Who may charge.


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_only_listed_cards_are_accepted_and_an_operator_can_start_without_one(tmp_path, version):
    yard = Yard(tmp_path, [box := Wallbox(version)], more='ocpp.cards = ["04AB11"]')

    def status(card):
        asked = (
            {"idTag": card}
            if version == "1.6"
            else {"idToken": {"idToken": card, "type": "ISO14443"}}
        )
        answer = box.say("Authorize", **asked)
        return (answer.get("idTagInfo") or answer["idTokenInfo"])["status"]

    assert [status(it) for it in ("04ab11", "04AB12", "gridring")] == [
        "Accepted",
        "Invalid",
        "Invalid",
    ]
    box.plug(Car(), card=None)
    assert set(yard.advance(10, lambda: yard.power_kw)) == {0}
    yard.order(SwitchSession, "c1", True)
    yard.advance(2)
    assert (round(box.amps), status("gridring")) == (16, "Accepted")
    yard.order(SwitchSession, "c1", True)
    yard.advance(1)
    yard.order(SwitchSession, "c1", False)
    yard.advance(2)
    refusals = [it.refusal for it in yard.fleet.answers if isinstance(it, Answer)]
    assert (refusals, yard.power_kw) == ([None, "it has a session already", None], 0)
    yard.advance(300)
    assert status("gridring") == "Invalid"


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_autostart_starts_each_car_once_and_none_under_a_stop(tmp_path, version):
    yard = Yard(tmp_path, [box := Wallbox(version)], more="ocpp.autostart = true")
    yard.order()
    yard.advance(1)
    box.plug(Car(), card=None)
    yard.advance(5)
    assert not box.transaction
    yard.resume()
    yard.advance(3)
    assert round(box.amps) == 16
    box.stop()
    yard.advance(20)
    assert not box.transaction, "its driver ended it"
    box.unplug()
    box.plug(Car(), card=None)
    yard.advance(3)
    assert box.transaction


def test_a_stop_waits_for_a_charger_that_is_only_slow(tmp_path, monkeypatch):
    yard = charging(tmp_path, [Wallbox(reply_s=3)], settles_s=40)
    directory = load(str(tmp_path / "yard.toml")).directory()

    def ask(_):
        now_s, metered = yard.actor.host.now_s, Reading(yard.actor.host.now_s, 50, yard.power_kw)
        states = {HEAD: yard.actor.state(), "pa1.meter": metered}
        actors = tuple(ActorStatus(name, "", "ipc1", state=it) for name, it in states.items())
        return {"ipc1": NodeStatus("", "ipc1", now_s, actors)}

    monkeypatch.setattr(
        confirm_stop, "time", SimpleNamespace(monotonic=lambda: yard.now_s, sleep=yard.advance)
    )
    yard.order()
    assert confirm_stop.watch(directory, ["pa1"], 5, ask).safe == ["pa1"]
    assert yard.now_s > 42 + 5
