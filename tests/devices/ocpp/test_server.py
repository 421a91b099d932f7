"""The central system on a real WebSocket, with chargers that misbehave."""

import json
import socket
import ssl
import subprocess
from itertools import count

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from websockets import InvalidStatus
from websockets.asyncio.client import ClientConnection, connect

from gridring.core.chargers import (
    CentralSystem,
    ChargerCommand,
    ChargerOffline,
    ChargerReport,
    ChargerTraits,
    ChargerTrouble,
    ChargingPointSettings,
    Station,
)
from gridring.devices.ocpp import charger_connection, outgoing_calls
from gridring.devices.ocpp.calls import CallError
from gridring.devices.ocpp.capabilities import assumed
from gridring.devices.ocpp.driver import ChargerDriver
from gridring.devices.ocpp.incoming_payloads import sample
from tests.support.central import DIGEST, Served, eventually
from tests.support.ocpp import PASSWORD, now
from tests.support.wallbox import Wallbox


@pytest.fixture
async def served(tmp_path):
    async with Served(tmp_path) as site:
        yield site


async def started(charger):
    return str((await charger.start())["transactionId"])


@pytest.mark.parametrize(
    "nonsense",
    [
        "not json",
        b"\xff\x00",
        "[" * 20_000,
        '[2, "1", "Heartbeat"]',
        '[2, "1", "MeterValues", {"connectorId": NaN}]',
        '[2, "1", "MeterValues", {"connectorId": "one"}]',
        '[2, "1", "StatusNotification", {"connectorId": 9, "errorCode": "NoError", '
        '"status": "Charging"}]',
        '[2, "1", "MeterValues", {"connectorId": 1, "transactionId": 1, '
        '"meterValue": [{"timestamp": "x", "sampledValue": [{"value": "many"}]}]}]',
    ],
    ids=range(8),
)
async def test_nonsense_withdraws_that_charger_alone(served, nonsense):
    async with served.charger("a") as bad, served.charger("b") as good:
        await bad.socket.send(nonsense)
        await served.until(ChargerTrouble("a", "sends nonsense"))
        await served.until(ChargerReport("b", await started(good)))
    assert ChargerTrouble("b", "sends nonsense") not in served.events


async def test_what_is_not_used_may_stray_from_the_schema_and_is_logged_once(served):
    async with served.charger() as charger:
        boot = await charger.ask(
            "BootNotification", chargePointVendor="v", chargePointModel="m" * 26
        )
        session = await started(charger)
        hertz = {"measurand": "Frequency", "unit": "Hz", "value": "50"}
        power = {"measurand": "Power.Active.Import", "value": "7000"}
        for samples in ([], [hertz], [hertz, power]):
            values = [{"timestamp": now(), "sampledValue": samples}]
            assert await charger.ask("MeterValues", connectorId=1, meterValue=values) == {}
        assert await charger.ask("MeterValues", connectorId=1, meterValue=[]) == {}
        await served.until(ChargerReport("a", session, -7))
    assert boot["status"] == "Accepted"
    assert not [it for it in served.events if isinstance(it, ChargerTrouble)]
    assert [it.split()[8] for it in served.log if "strays" in it] == [
        "BootNotification,",
        "MeterValues,",
    ]


_KEYS = [
    *("connectorId", "evseId", "evse", "id", "status"),
    *("connectorStatus", "timestamp", "transactionId", "transactionInfo", "idTag"),
    *("idToken", "eventType", "meterValue", "sampledValue", "value"),
    *("measurand", "phase", "unit", "unitOfMeasure", "multiplier"),
    *(
        "chargingNeeds",
        "departureTime",
        "v2xChargingParameters",
        "maxChargePower",
        "chargingStation",
    ),
]
_LEAVES = st.sampled_from(
    [None, True, 0, 1, -1, 1e308, 10**30, "", "1", "Charging", "Ended", now(), "SoC"]
)
_ANY = st.recursive(
    _LEAVES,
    lambda it: st.lists(it, max_size=2) | st.dictionaries(st.sampled_from(_KEYS), it, max_size=4),
    max_leaves=6,
)
_SOUND = {
    "StatusNotification": {
        "connectorId": 1,
        "evseId": 1,
        "status": "Charging",
        "connectorStatus": "Occupied",
    },
    "StartTransaction": {"connectorId": 1, "idTag": "t"},
    "StopTransaction": {"transactionId": 1},
    "MeterValues": {"connectorId": 1, "transactionId": 1},
    "TransactionEvent": {"eventType": "Updated", "transactionInfo": {"transactionId": "t"}},
    "NotifyEVChargingNeeds": {"evseId": 1},
    "BootNotification": {},
    "Authorize": {},
}


@given(
    st.sampled_from(["1.6", "2.0.1", "2.1"]),
    st.lists(
        st.tuples(
            st.sampled_from(list(_SOUND)),
            st.dictionaries(st.sampled_from(_KEYS), _ANY, max_size=2),
            st.dictionaries(st.sampled_from(_KEYS), _ANY, max_size=2),
        ),
        max_size=8,
    ),
)
@example("1.6", [("TransactionEvent", {}, {})])
def test_no_call_and_no_answer_makes_a_driver_raise(version, script):
    station, events = Station("", {"a": ChargingPointSettings(11, 0, 5)}, None, None, 230), []
    system = CentralSystem("", {"a": station}, 10)
    driver = ChargerDriver("a", system, events.append, lambda: 1.8e9, lambda: 5.0, lambda *_: None)
    driver.connect(version)
    for action, spoiled, answer in script:
        try:
            driver.answer(action, _SOUND[action] | spoiled)
        except CallError as error:
            assert error.code == "NotImplemented"
        if session := driver.talk.connectors[1].session:
            driver.steer(1, ChargerCommand(session, -5, 60, False))
            driver.switch(1, starts=False)
        for _ in range(12):
            if driver.next_call():
                driver.answered(answer)
    assert isinstance(events[0], ChargerTraits)


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
def test_all_that_sets_a_charger_up_keeps_to_the_schemas(version):
    box, station = (
        Wallbox(version),
        Station("", {"a": ChargingPointSettings(11, 4.14, 11, 3)}, "A", 3, 230),
    )
    box.is_booted, box.now_s = True, 1.8e9
    calls = [
        *(outgoing_calls.trigger(version, 1, values=it) for it in (True, False)),
        outgoing_calls.default(version, station, 1, 11, box.now_s, assumed(version, station)),
        outgoing_calls.report_interval(version, 10),
        next(outgoing_calls.measurands(version)),
        *outgoing_calls.measurands(version),
    ]
    for action, payload in [*calls, outgoing_calls.composite(version, 1)]:
        box.answer(action, json.dumps(payload))
    assert (len(box.profiles), box.offered_a) == (1, 16)


async def test_a_call_is_answered_while_ours_is_still_open(served):
    async with served.charger(answer=lambda *_: None) as charger:
        await started(charger)
        await eventually(lambda: charger.heard)
        assert "currentTime" in await charger.ask("Heartbeat")
        assert await charger.ask("../../Reset") == "NotImplemented"


async def test_only_the_newest_command_waits_and_a_refusal_is_told(served):
    async with served.charger(answer=lambda *_: {"status": "Rejected"}) as charger:
        session = await started(charger)
        for power_kw in (-1, -2, -3):
            served.central.steer("a", ChargerCommand(session, power_kw, 60, False))
        await served.until(ChargerTrouble("a", "refuses its profile"))
    first = next(
        it for it in map(json.dumps, charger.told("SetChargingProfile")) if "TxProfile" in it
    )
    assert '"limit": 3000' in first


async def test_a_second_connection_replaces_the_first(served):
    async with served.charger("a") as first, served.charger("a") as second:
        await first.socket.wait_closed()
        await served.until(ChargerReport("a", await started(second)))
        served.events.clear()
    await served.until(ChargerOffline("a"))


async def test_sessions_outlive_the_process_and_a_damaged_journal_is_set_aside(tmp_path):
    async with (site := Served(tmp_path)), site.charger() as charger:
        session = await started(charger)
        await site.central.flush()
    site.events.clear()
    async with site, site.charger():
        await site.until(ChargerReport("a", session))
    for file in tmp_path.glob("journal.*"):
        file.unlink()
    site.path.write_text("not a database, and long enough to be looked at" * 10)
    async with site, site.charger() as charger:
        assert await started(charger)
    (aside,) = tmp_path.glob("*.damaged-*")
    assert f"is kept as {aside.name}" in "".join(site.log)


@pytest.mark.parametrize(
    ("name", "password", "options"),
    [
        ("DE:AB.1", PASSWORD, {}),
        ("short", "1234", {}),
        ("open", "", {}),
        ("DE:AB.1", PASSWORD, {"path": "/ocpp/{}/"}),
        ("short", "1234", {"versions": None}),
    ],
)
async def test_odd_chargers_are_let_in(tmp_path, name, password, options):
    passwords = {"DE:AB.1": DIGEST, "short": "1234", "open": ""}
    async with (
        Served(tmp_path, passwords) as site,
        site.charger(name, password, **options) as charger,
    ):
        await site.until(ChargerReport(name, await started(charger)))


async def test_a_charger_that_names_no_version_shows_it_as_it_boots(served):
    async with served.charger(versions=None) as charger:
        await charger.ask(
            "BootNotification", reason="PowerUp", chargingStation={"model": "m", "vendorName": "v"}
        )
        await eventually(lambda: charger.told("GetVariables"))


async def test_a_charger_that_answers_no_ping_stays(served, monkeypatch):
    monkeypatch.setattr(charger_connection, "_PING_S", 0.01)
    frames, process = [], ClientConnection.process_event

    def deaf(self, event):
        self.protocol.data_to_send()  # With any pong in it.
        frames.append(getattr(event, "opcode", None))
        process(self, event)

    monkeypatch.setattr(ClientConnection, "process_event", deaf)
    async with served.charger() as charger:
        await eventually(lambda: sum(it in (9, 10) for it in frames) > 20)
        assert 9 not in frames, "nothing is sent that needs an answer"
        assert "currentTime" in await charger.ask("Heartbeat")


async def test_a_charger_that_has_gone_quite_silent_is_hung_up_on(served, monkeypatch):
    monkeypatch.setattr(ChargerDriver, "patience_s", 0.05)
    async with served.charger(answer=lambda *_: None) as charger:
        await charger.ask("Heartbeat")
        await served.until(ChargerOffline("a"))


async def test_every_refusal_is_logged(served):
    tries = [
        ({"name": "stranger"}, 404, "'stranger', which is not in the topology"),
        ({"password": "wrong"}, 401, "a, which gave a wrong password"),
        ({"name": "b", "password": DIGEST[7:]}, 401, "b, which gave a wrong password"),
        ({"versions": ["ocpp1.5"]}, 400, "a: it offers only 'ocpp1.5'"),
    ]
    for options, status, words in tries:
        with pytest.raises(InvalidStatus, match=str(status)):
            async with served.charger(**options):
                pass
        await eventually(lambda words=words: words in served.log[-1])
    with pytest.raises(OSError):
        await connect(f"wss://127.0.0.1:{served.port}/a", proxy=None, open_timeout=0.5)
    await eventually(lambda: "spoke no plain HTTP" in served.log[-1])


async def test_a_failure_of_tls_is_logged(tmp_path):
    request = (
        "openssl req -x509 -newkey ed25519 -nodes -subj /CN=area -keyout key.pem -out area.pem"
    )
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    files = {"certificate": str(tmp_path / "area.pem"), "key": str(tmp_path / "key.pem")}
    async with Served(tmp_path, **files) as site:
        with pytest.raises(ssl.SSLError):
            await connect(f"wss://127.0.0.1:{site.port}/a", proxy=None)
        with socket.create_connection(("127.0.0.1", site.port)) as plain:
            plain.sendall(b"GET /a HTTP/1.1\r\n\r\n")
            await eventually(
                lambda: any("TLS handshake failed: HTTP_REQUEST" in it for it in site.log)
            )


async def test_one_chargers_frames_are_logged_with_no_secrets(tmp_path):
    secrets = {
        "configurationKey": [
            {"key": "WifiKey", "value": "SECRET1"},
            {"key": "ChargeProfileMaxStackLevel", "value": "17"},
        ]
    }
    async with (
        Served(tmp_path, logged="a") as site,
        site.charger("a", answer=lambda *_: secrets) as charger,
        site.charger("b") as other,
    ):
        await charger.start("SECRET2")
        await other.ask("Heartbeat")
        await charger.ask("Authorize", idToken={"idToken": "SECRET3", "type": "Local"})
        await charger.ask("DataTransfer", vendorId="v", data="SECRET4")
        await charger.socket.send("SECRET5")
        await eventually(
            lambda: charger.told("SetChargingProfile") and "not OCPP" in "".join(site.log)
        )
    text = "\n".join(site.log)
    assert 'a: from the charger: [2,"0","StartTransaction",{"connectorId":1,"idTag":"***"' in text
    assert '"value":"17"' in text
    assert [it for it in ("SECRET", PASSWORD, "Heartbeat") if it in text] == []


@pytest.mark.parametrize(
    ("values", "power_kw"),
    [
        ([{"measurand": "Power.Active.Import", "value": "7400"}], -7.4),
        ([{"measurand": "Power.Active.Export", "value": 5, "unitOfMeasure": {"multiplier": 3}}], 5),
        (
            [
                {"measurand": "Power.Active.Import", "value": v, "phase": p}
                for v, p in ((900, None), (300, "L1"))
            ],
            -0.9,
        ),
        ([{"value": "12000"}], None),
        (
            [
                {"measurand": "Current.Import", "value": v, "phase": p}
                for v, p in ((10, "L1"), (10, "N"))
            ],
            -2.3,
        ),
        (
            [{"measurand": "Current.Import", "value": 100}, {"measurand": "Voltage", "value": 400}],
            -40,
        ),
        (
            [
                {"measurand": "Power.Active.Import", "value": v, "location": at}
                for v, at in ((9e3, "Outlet"), (1e4, "Inlet"))
            ],
            -9,
        ),
        ([{"measurand": "Power.Active.Import", "value": ""}], None),
    ],
)
def test_meter_values_come_in_our_units_and_signs(values, power_kw):
    assert sample([{"timestamp": now(), "sampledValue": values}]).power_kw == power_kw


def test_a_session_that_began_under_2_0_1_can_be_steered_after_a_change_to_1_6():
    station = Station("", {"a": ChargingPointSettings(11, 0, 5)}, None, None, 230)
    system, quiet = CentralSystem("", {"a": station}, 10), lambda *_: None
    driver = ChargerDriver("a", system, quiet, lambda: 1.8e9, count().__next__, quiet)
    driver.connect("2.0.1")
    driver.answer("TransactionEvent", _SOUND["TransactionEvent"])
    driver.disconnect()
    driver.connect("1.6")
    driver.answer("Heartbeat", {})
    driver.steer(1, ChargerCommand("t", -5, 60, False))
    driver.switch(1, starts=False)
    actions = []
    for _ in range(40):
        if call := driver.next_call():
            actions.append(call[0])
            driver.answered({"status": "Accepted"})
    assert "RemoteStopTransaction" in actions
