"""A whole session beside a billing system, with ocpp-rpc in strict mode at both ends."""

import os
import signal
import sqlite3
from contextlib import ExitStack, closing
from itertools import count

import pytest

from tests.live.test_ocpp import OUTSIDE, period
from tests.support.cases import long
from tests.support.live import NO_CONSOLE, free_ports, wait_for
from tests.support.ocpp import Area, OutsideBackend, OutsideCharger, is_listening, now

BILLED = ("StartTransaction", "MeterValues", "StopTransaction", "TransactionEvent")


class Session:
    """What a charger sends of one, in its version. Each message has 100 Wh more."""

    def __init__(self, version):
        self.version, self.number, self.sent = version, "t-1", []
        self._numbers = count()

    def next(self, phase):
        index = next(self._numbers)
        self.sent.append(wh := 100 * index)
        if self.version == "1.6" and phase == "Started":
            return "StartTransaction", {
                "connectorId": 1,
                "idTag": "card",
                "meterStart": wh,
                "timestamp": now(),
            }
        if self.version == "1.6" and phase == "Ended":
            return "StopTransaction", {
                "transactionId": self.number,
                "meterStop": wh,
                "timestamp": now(),
            }
        text = str if self.version == "1.6" else int
        values = {"meterValue": [{"timestamp": now(), "sampledValue": [{"value": text(wh)}]}]}
        if self.version == "1.6":
            return "MeterValues", {"connectorId": 1, "transactionId": self.number, **values}
        event = {"eventType": phase, "timestamp": now(), "triggerReason": "Trigger", "seqNo": index}
        card = {"idToken": {"idToken": "card", "type": "ISO14443"}} if phase == "Started" else {}
        return "TransactionEvent", event | values | card | {
            "transactionInfo": {"transactionId": self.number},
            "evse": {"id": 1},
        }


def reading_wh(payload):
    if "meterValue" in payload:
        return int(payload["meterValue"][0]["sampledValue"][0]["value"])
    return payload.get("meterStart", payload.get("meterStop"))


@pytest.mark.parametrize("version", ["1.6", long("2.0.1")])
def test_a_session_is_billed_once_through_a_dip_an_outage_and_a_kill(tmp_path, commands, version):
    port, session = free_ports(), Session(version)
    more = f'ocpp.backend = "ws://127.0.0.1:{port}"\nassumed.stay_h = 8'
    site = Area(tmp_path, {"box": OUTSIDE}, more, hertz=50, top=NO_CONSOLE)
    plant = commands.start("plant", site.path)
    commands.start("run", site.path)
    wait_for(lambda: site.unit()["authority"] == "own law")

    def send(charger, phase):
        action, payload = message = session.next(phase)
        return message, charger.call(action, **payload)

    def heard():
        return [it for end in (first, second) for name, it in end.incoming if name in BILLED]

    with ExitStack() as stack:
        wait_for(lambda: is_listening(site.port))
        charger = stack.enter_context(OutsideCharger(site.port, "box", version))
        with OutsideBackend(port, first=41) as first:
            wait_for(lambda: site.charger("box")["online"] and not site.charger("box")["backend"])
            make = {"chargePointVendor": "v", "chargePointModel": "m"}
            if version != "1.6":
                make = {"reason": "PowerUp", "chargingStation": {"model": "m", "vendorName": "v"}}
            wait_for(lambda: charger.call("BootNotification", **make)["interval"] == 777)
            session.number = send(charger, "Started")[1].get("transactionId", session.number)
            assert plant.ctrl_c() == 0
            commands.start("plant", site.path, "--set=plant.frequency_hz=[[0, 49.4]]")
            wait_for(lambda: 5000 <= period(charger).get("limit", 0) < 5400)
            send(charger, "Updated")
        (action, payload), _ = send(charger, "Updated")
        wait_for(lambda: "1 billing messages wait" in (site.charger("box")["backend"] or ""))
        os.kill(pid := site.actor()["pid"], signal.SIGKILL)
        wait_for(lambda: site.actor()["pid"] not in (pid, None) and site.charger("box"))
        wait_for(lambda: is_listening(site.port))
        charger = stack.enter_context(OutsideCharger(site.port, "box", version))
        charger.call(action, **payload)  # As a charger does, if it has missed the answer.
        wait_for(lambda: period(charger).get("limit") == 5000)
        send(charger, "Updated")
        with OutsideBackend(port) as second:
            send(charger, "Ended")
            wait_for(lambda: len(heard()) >= len(session.sent))
            journal = tmp_path / "area.state" / "ipc1" / "pa1.parking.sqlite"
            with closing(sqlite3.connect(journal)) as database:
                states = "SELECT DISTINCT state FROM messages"
                wait_for(lambda: database.execute(states).fetchall() == [("delivered",)])
    assert [reading_wh(it) for it in heard()] == session.sent
    numbers = {it.get("transactionInfo", it).get("transactionId") for it in heard()[1:]}
    assert numbers == {41 if version == "1.6" else "t-1"}
    assert [it for end in (first, second) for it, _ in end.incoming if "Profile" in it] == []
