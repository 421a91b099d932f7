"""The central system on real processes: with an outside client, and with the plant's own."""

import json
import os
import signal
import subprocess
from urllib.request import urlopen

import pytest

from tests.support.data import column
from tests.support.live import Commands, survey, wait_for
from tests.support.ocpp import Area, OutsideCharger, is_listening, now

OUTSIDE = 'simulated = "no"'


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    folder = tmp_path_factory.mktemp("area")
    chargers = {"old": f'{OUTSIDE}, phases = 3, unit = "A"', "mid": OUTSIDE, "new": OUTSIDE}
    site, commands = Area(folder, chargers, "assumed.stay_h = 8"), Commands(folder)
    commands.start("plant", site.path)
    site.node = commands.start("run", site.path)
    wait_for(lambda: site.unit()["authority"] == "limits" and is_listening(site.port))
    yield site
    commands.close()


def profiles(charger, purpose):
    sent = (
        it.get("chargingProfile") or it["csChargingProfiles"]
        for it in charger.heard("SetChargingProfile")
    )
    return [it for it in sent if it["chargingProfilePurpose"] == purpose]


def schedule(charger):
    """That of the latest command."""
    if not (sent := profiles(charger, "TxProfile")):
        return {"chargingSchedulePeriod": [{}]}
    latest = sent[-1]["chargingSchedule"]
    return latest[0] if isinstance(latest, list) else latest


def period(charger):
    return schedule(charger)["chargingSchedulePeriod"][0]


def test_a_1_6_car_charges_from_plug_in_to_plug_out_in_amperes(area):
    with OutsideCharger(area.port, "old", "1.6") as charger:
        boot = charger.call("BootNotification", chargePointVendor="v", chargePointModel="m")
        assert boot["status"] == "Accepted"
        assert charger.call("Authorize", idTag="tag")["idTagInfo"]["status"] == "Accepted"
        start = charger.call(
            "StartTransaction", connectorId=1, idTag="tag", meterStart=0, timestamp=now()
        )
        number = start["transactionId"]
        phases = [
            {"measurand": "Power.Active.Import", "phase": f"L{n}", "unit": "kW", "value": "3.6"}
            for n in (1, 2, 3)
        ]
        values = [{"timestamp": now(), "sampledValue": phases}]
        charger.call("MeterValues", connectorId=1, transactionId=number, meterValue=values)
        wait_for(lambda: period(charger).get("limit") == 7.2)  # 11 kW less the 6 of support.
        assert schedule(charger)["duration"] == 70
        assert profiles(charger, "TxProfile")[-1]["transactionId"] == number
        wait_for(lambda: len(charger.heard("ChangeConfiguration")) == 2)
        assert "duration" not in profiles(charger, "TxDefaultProfile")[0]["chargingSchedule"]
        shown = wait_for(lambda: (it := area.charger("old"))["power_kw"] and it)
        assert [shown[it] for it in ("protocol", "model", "car", "phases")] == [
            "1.6",
            "v m",
            "charging",
            3,
        ]
        charger.call("StopTransaction", transactionId=number, meterStop=900, timestamp=now())
        wait_for(lambda: area.unit()["cars"] == 0)


def transaction(charger, phase, **more):
    return charger.call(
        "TransactionEvent",
        eventType=phase,
        timestamp=now(),
        triggerReason="CablePluggedIn",
        seqNo=0,
        transactionInfo={"transactionId": "t-1"},
        **more,
    )


def plug_in(charger, needs):
    charger.call(
        "BootNotification", reason="PowerUp", chargingStation={"model": "m", "vendorName": "v"}
    )
    token = {"idToken": "tag", "type": "ISO14443"}
    assert charger.call("Authorize", idToken=token)["idTokenInfo"]["status"] == "Accepted"
    values = [{"timestamp": now(), "sampledValue": [{"measurand": "SoC", "value": 70}]}]
    transaction(charger, "Started", evse={"id": 1}, idToken=token, meterValue=values)
    charger.call("NotifyEVChargingNeeds", evseId=1, chargingNeeds=needs | {"departureTime": now(8)})


@pytest.mark.parametrize(("name", "version"), [("mid", "2.0.1"), ("new", "2.1")])
def test_a_2_x_car_charges_from_plug_in_to_plug_out(area, name, version):
    battery = {"evMaxCurrent": 30, "evMaxVoltage": 400, "energyAmount": 5000}
    with OutsideCharger(area.port, name, version) as charger:
        plug_in(charger, {"requestedEnergyTransfer": "DC", "dcChargingParameters": battery})
        wait_for(lambda: period(charger).get("limit") == 5000)
        wait_for(lambda: len(charger.heard("SetVariables")) == 2)
        wait_for(lambda: area.unit()["cars"] == 1)
        transaction(charger, "Ended")
        wait_for(lambda: area.unit()["cars"] == 0)


def test_a_2_1_car_discharges_under_a_setpoint_that_lapses(area):
    v2x = {"maxChargePower": 11_000, "maxDischargePower": 11_000, "targetSoC": 40}
    with OutsideCharger(area.port, "new", "2.1") as charger:
        plug_in(charger, {"requestedEnergyTransfer": "DC_BPT", "v2xChargingParameters": v2x})
        update = wait_for(lambda: charger.heard("UpdateDynamicSchedule"))[-1]
        assert update["scheduleUpdate"] == {"setpoint": -6000}
        assert profiles(charger, "TxProfile")[-1]["chargingProfileKind"] == "Dynamic"
        assert period(charger)["operationMode"] == "CentralSetpoint"
        assert schedule(charger)["duration"] == 2
        transaction(charger, "Ended")
        wait_for(lambda: area.unit()["cars"] == 0)


@pytest.mark.parametrize(("name", "status"), [("new", 401), ("stranger", 404)])
def test_a_wrong_password_and_an_unknown_id_are_refused(area, name, status):
    with OutsideCharger(area.port, name, "2.1", "not-the-right-password") as charger:
        assert charger.greeting == {"refused": status}
    wait_for(lambda: "refused the charger" in area.node.err)


def test_an_operator_starts_a_session_and_a_stop_names_the_chargers_that_it_does_not_hold(
    tmp_path, commands
):
    site = Area(tmp_path, {"good": OUTSIDE, "stubborn": OUTSIDE, "away": OUTSIDE}, hertz=50)
    commands.start("plant", site.path)
    commands.start("run", site.path)
    wait_for(lambda: site.unit()["authority"] == "own law" and is_listening(site.port))
    with (
        OutsideCharger(site.port, "good", "1.6") as good,
        OutsideCharger(site.port, "stubborn", "1.6") as stubborn,
    ):
        for action in ("SetChargingProfile", "RemoteStopTransaction"):
            stubborn.answers(action, status="Rejected")
        assert commands.run("charge", site.path, "good").out == "good: acknowledged\n"
        assert good.heard("RemoteStartTransaction") == [{"connectorId": 1, "idTag": "gridring"}]
        for charger in (good, stubborn):
            charger.call(
                "StartTransaction", connectorId=1, idTag="t", meterStart=0, timestamp=now()
            )
        stop = commands.run("stop", site.path, "--wait=1")
        assert stop.returncode == 1
        assert stop.out.partition("chargers not held: ")[2] == (
            "stubborn refuses its profile, and its session could not be ended: it refused; "
            "away is offline\n"
        )
        assert (
            profiles(good, "TxDefaultProfile")[-1]["chargingSchedule"]["chargingSchedulePeriod"][0][
                "limit"
            ]
            == period(good)["limit"]
            == 0
        )
        assert not good.heard("RemoteStopTransaction")
        assert (
            "withdrawn: it is offline; not held: it is offline"
            in commands.run("status", site.path).out
        )
        url = survey(site.config)["console_url"]
        with urlopen(f"{url}api/state") as response:
            assert json.load(response)["units"]["pa1"]["chargers"][0]["car"] == "held"


@pytest.mark.long
def test_a_demo_over_tls_supports_through_a_kill_and_stops_at_rest(tmp_path, commands):
    request = (
        "openssl req -x509 -newkey ed25519 -nodes -subj /CN=area -keyout key.pem -out area.pem"
    )
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    chargers = {"a": 'simulated = "1.6"', "b": 'simulated = "2.0.1"', "c": "connectors = 2"}
    site = Area(tmp_path, chargers, 'ocpp.certificate = "area.pem"\nocpp.key = "key.pem"')
    changes = "plant.target_pct=75", "support.gain=0.4", "assumed.stay_h=8"
    demo = commands.start(
        "demo", site.path, "--out", "out", *(f"--set=units.pa1.{it}" for it in changes)
    )

    def trace_kw():
        return column(tmp_path / "out" / "trace.csv", "pa1.power_kw")

    wait_for(lambda: site.unit().get("cars") == 4 and trace_kw()[-1:] == [4])
    pid = site.actor()["pid"]
    os.kill(pid, signal.SIGKILL)
    wait_for(lambda: site.actor()["pid"] not in (pid, None) and site.unit().get("cars") == 4)
    rows = len(trace_kw())
    wait_for(lambda: trace_kw()[rows + 2 :][-1:] == [4])
    assert demo.ctrl_c() == 0
    assert trace_kw()[-1] == -44
