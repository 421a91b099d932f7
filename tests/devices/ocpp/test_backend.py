"""Passing a charger's traffic on to its backend, over real WebSockets."""

import asyncio
import json
import sqlite3
from base64 import b64encode
from contextlib import closing

import pytest

from gridring.core.chargers import (
    Backend,
    BillingStatus,
    ChargerCommand,
    ChargerOffline,
    ChargerReport,
    ChargerTraits,
)
from gridring.devices.ocpp import backend_connection, backend_relay, billing_queue
from gridring.devices.ocpp.billing_journal import BillingJournal
from tests.support.central import BareBackend, Served, eventually
from tests.support.ocpp import PASSWORD, now

SET = "SetChargingProfile"
BOOT = {"chargePointVendor": "v", "chargePointModel": "m"}


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(backend_connection, "_FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(backend_connection, "_LAST_RETRY_S", 0.05)
    monkeypatch.setattr(billing_queue, "_RETRIES_S", (0.01, 0.01))
    monkeypatch.setattr(backend_relay, "_REPORT_S", 0.01)


@pytest.fixture
def backend():
    return BareBackend()


def serving(folder, backend, *, admits=False, **options):
    return Served(folder, {"a": PASSWORD}, backend=Backend(backend.url, None, admits), **options)


def values(number, wh):
    sampled = [{"timestamp": "2026-01-01T00:00:00Z", "sampledValue": [{"value": str(wh)}]}]
    return {"connectorId": 1, "transactionId": number, "meterValue": sampled}


def stop(number):
    return {"transactionId": number, "meterStop": 900, "timestamp": "2026-01-01T01:00:00Z"}


def billed(backend):
    return [
        (it[2], it[3].get("transactionId")) for it in backend.heard if it[2] in billing_queue.BILLED
    ]


async def status(charger, card):
    return (await charger.ask("Authorize", idTag=card))["idTagInfo"]["status"]


async def test_each_side_gets_the_others_own_answers(tmp_path, backend):
    async with backend, serving(tmp_path, backend) as site, site.charger() as charger:
        assert (await charger.ask("BootNotification", **BOOT))["interval"] == 777
        assert await status(charger, "stolen") == "Blocked"
        assert (await charger.start())["transactionId"] == 1
        await site.until(ChargerReport("a", "1"))
        backend.answers["SignCertificate"] = "SecurityError"
        assert await charger.ask("SignCertificate", csr="x") == "SecurityError"
        assert await backend.talker.ask("UnlockConnector", connectorId=1) == {"status": "Accepted"}
        await eventually(lambda: charger.told("TriggerMessage"))
    assert backend.paths == [
        ("/billing/a", "Basic " + b64encode(f"a:{PASSWORD}".encode()).decode())
    ]
    assert not charger.told("ChangeConfiguration") + charger.told(SET)
    assert all(it.keys() == {"id"} for it in charger.told("ClearChargingProfile")), "only our own"


async def test_a_session_in_an_outage_is_billed_once_under_the_backends_number(tmp_path, backend):
    async with serving(tmp_path, backend) as site, site.charger() as charger:
        assert (await charger.ask("BootNotification", **BOOT))["status"] == "Accepted"
        await charger.ask(
            "StatusNotification", connectorId=1, errorCode="NoError", status="Preparing"
        )
        ours = (await charger.start(timestamp=(began := now())))["transactionId"]
        assert (await charger.start(timestamp=began))["transactionId"] == ours, "sent again"
        for _ in range(2):
            await charger.ask("MeterValues", **values(ours, 100))
        await site.until(
            BillingStatus("a", "the backend cannot be reached, and 2 billing messages wait")
        )
        async with backend:
            await site.until(BillingStatus("a", None))
            await eventually(lambda: backend.told("MeterValues"))
            await backend.talker.ask("RemoteStopTransaction", transactionId=1)
            for _ in range(2):
                await charger.ask("StopTransaction", **stop(ours))
    assert [it[2] for it in backend.heard[:2]] == ["BootNotification", "StatusNotification"]
    assert billed(backend) == [
        ("StartTransaction", None),
        ("MeterValues", 1),
        ("StopTransaction", 1),
    ]
    assert charger.told("RemoteStopTransaction") == [{"transactionId": ours}]


async def test_what_waits_outlives_the_process_and_goes_on_without_the_charger(tmp_path, backend):
    async with (site := serving(tmp_path, backend)), site.charger() as charger:
        await charger.ask("StopTransaction", **stop((await charger.start())["transactionId"]))
        await site.central.flush()
    async with backend, site:
        await eventually(lambda: backend.told("StopTransaction"))
        assert await backend.talker.ask("Reset", type="Soft") == "GenericError", "it is offline"
    assert billed(backend) == [("StartTransaction", None), ("StopTransaction", 1)]
    assert site.path.stat().st_mode & 0o077 == 0


async def test_a_message_whose_answer_is_lost_is_sent_again_as_the_very_same(tmp_path, backend):
    async with backend, serving(tmp_path, backend) as site, site.charger() as charger:
        await charger.start()
        backend.answers["StopTransaction"] = None
        asking = asyncio.create_task(charger.ask("StopTransaction", **stop(1)))
        await eventually(lambda: backend.told("StopTransaction"))
        del backend.answers["StopTransaction"]
        backend.talker.socket.transport.abort()
        assert await asking == {}
        await eventually(lambda: len(backend.told("StopTransaction")) == 2)
    assert backend.heard[-1] == backend.heard[-2]


async def test_a_slow_backend_holds_up_no_driver(tmp_path, backend, monkeypatch):
    async with backend, serving(tmp_path, backend) as site, site.charger() as charger:
        assert await status(charger, "card") == "Accepted"
        monkeypatch.setattr(backend_relay, "_PATIENCE_S", 0.05)
        backend.answers |= {"Authorize": None, "StartTransaction": None}
        assert await status(charger, "card") == "Accepted"
        assert (await charger.start())["transactionId"] > 1000


async def test_an_answer_that_comes_after_the_charger_has_gone_leaves_it_offline(tmp_path, backend):
    backend.answers["StartTransaction"] = None
    async with backend, serving(tmp_path, backend) as site:
        async with site.charger() as charger:
            asking = asyncio.create_task(charger.start())
            await eventually(lambda: backend.told("StartTransaction"))
            asking.cancel()
        await site.until(ChargerOffline("a"))
        await backend.talker.socket.send(
            json.dumps([3, backend.heard[-1][1], {"transactionId": 5}])
        )
        await site.until(ChargerReport("a", "5"))
    assert [it for it in site.events if not isinstance(it, BillingStatus)][-1] == ChargerOffline(
        "a"
    )


@pytest.mark.parametrize(("admits", "stranger"), [(False, "Invalid"), (True, "Accepted")])
async def test_in_an_outage_a_card_gets_the_backends_last_word(tmp_path, backend, admits, stranger):
    async with serving(tmp_path, backend, admits=admits) as site, site.charger() as charger:
        async with backend:
            await eventually(lambda: backend.talker)
            await site.until(lambda _: site.central._relays["a"]._is_ready)
            assert [await status(charger, it) for it in ("card", "stolen")] == [
                "Accepted",
                "Blocked",
            ]
        await site.until(lambda it: isinstance(it, BillingStatus) and it.trouble)
        found = [await status(charger, it) for it in ("CARD", "stolen", "new")]
        assert found == ["Accepted", "Blocked", stranger]
        assert await charger.ask("SignCertificate", csr="x") == "GenericError"


async def test_a_session_whose_card_the_backend_later_refuses_is_ended(tmp_path, backend):
    async with serving(tmp_path, backend) as site, site.charger() as charger:
        ours = (await charger.start("stolen"))["transactionId"]
        async with backend:
            told = await eventually(lambda: charger.told("RemoteStopTransaction"))
    assert told == [{"transactionId": ours}]


async def test_a_message_that_the_backend_always_refuses_is_kept(tmp_path, backend):
    backend.answers["MeterValues"] = "InternalError"
    async with serving(tmp_path, backend) as site, site.charger() as charger:
        ours = (await charger.start())["transactionId"]
        await charger.ask("MeterValues", **values(ours, 100))
        async with backend:
            await site.until(
                BillingStatus(
                    "a", f"the backend rejected 1 billing messages, which are kept in {site.path}"
                )
            )
            assert await charger.ask("MeterValues", **values(ours, 200)) == {}
            del backend.answers["MeterValues"]
            assert await charger.ask("MeterValues", **values(ours, 300)) == {}
    with closing(sqlite3.connect(site.path)) as database:
        first, second = database.execute("SELECT payload FROM messages WHERE state = 'rejected'")
    assert '"100"' in first[0] and '"200"' in second[0]
    assert len(backend.told("MeterValues")) == 3 + 2 + 1


async def test_with_a_full_disk_nothing_is_answered_that_the_backend_has_not_got(
    tmp_path, backend, monkeypatch
):
    async def full(*_):
        raise OSError("database or disk is full")

    monkeypatch.setattr(BillingJournal, "add", full)
    async with serving(tmp_path, backend) as site, site.charger() as charger:
        assert await charger.start() == "InternalError"
        async with backend:
            await site.until(
                BillingStatus("a", "billing messages cannot be stored: database or disk is full")
            )
            assert (await charger.start())["transactionId"] == 1


def profile(purpose, limit_w, level=0, **more):
    schedule = {
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": [{"startPeriod": 0, "limit": limit_w}],
    }
    given = {"chargingProfileId": 7, "stackLevel": level, "chargingProfilePurpose": purpose}
    given |= {"chargingProfileKind": "Relative", "chargingSchedule": schedule | more}
    return {"connectorId": int(purpose == "TxProfile"), "csChargingProfiles": given}


def our_limits(charger, purpose="TxProfile"):
    ours = [it["csChargingProfiles"] for it in charger.told(SET)]
    ours = [
        it
        for it in ours
        if it["chargingProfileId"] != 7 and it["chargingProfilePurpose"] == purpose
    ]
    return [it["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"] for it in ours]


@pytest.mark.parametrize(
    ("purpose", "level", "ordinary_kw", "is_passed_on"),
    [
        ("TxProfile", 0, 11, True),
        ("TxProfile", 0, 8, False),
        ("TxProfile", 9, 11, False),
        ("TxDefaultProfile", 9, 8, False),
        ("ChargePointMaxProfile", 9, 11, True),
    ],
)
async def test_the_backends_limit_is_kept_and_ours_still_holds(
    tmp_path, backend, purpose, level, ordinary_kw, is_passed_on
):
    site = serving(tmp_path, backend, ordinary_kw=ordinary_kw)
    async with backend, site, site.charger() as charger:
        await charger.start()
        site.central.steer("a", ChargerCommand("1", -9, 600, False))
        await eventually(lambda: our_limits(charger) == [9000])
        assert await backend.talker.ask(SET, **profile(purpose, 5000, level)) == {
            "status": "Accepted"
        }
        await eventually(lambda: our_limits(charger)[-1] == 5000)
        await site.until(lambda it: isinstance(it, ChargerTraits) and it.ceiling_kw == 5)
        assert (profile(purpose, 5000, level) in charger.told(SET)) == is_passed_on
        await site.central.flush()
    async with backend, site, site.charger() as charger:
        await charger.ask("Heartbeat")
        site.central.steer("a", ChargerCommand("1", -9, 600, False))
        await eventually(lambda: our_limits(charger) == [5000])
        site.central.steer("a", ChargerCommand("1", -2, 600, False))
        await eventually(lambda: our_limits(charger)[-1] == 2000)
        site.central.steer("a", ChargerCommand("1", -9, 600, False))
        assert await backend.talker.ask("ClearChargingProfile", id=7) == {"status": "Accepted"}
        await eventually(lambda: our_limits(charger)[-1] == 9000)


async def test_a_limit_that_the_backend_set_before_we_came_is_found(tmp_path, backend):
    def answer(action, _):
        schedule = profile("", 4000)["csChargingProfiles"]["chargingSchedule"]
        return {"status": "Accepted"} | (
            {"chargingSchedule": schedule} if "Composite" in action else {}
        )

    async with (
        backend,
        serving(tmp_path, backend, ordinary_kw=8) as site,
        site.charger(answer=answer) as charger,
    ):
        await charger.ask("BootNotification", **BOOT)
        await eventually(lambda: our_limits(charger, "TxDefaultProfile"))
        await charger.start()
        site.central.steer("a", ChargerCommand("1", -11, 600, False))
        assert await eventually(lambda: our_limits(charger)) == [4000]
        assert set(our_limits(charger, "TxDefaultProfile")) == {4000}


async def test_the_backend_cannot_lock_a_charger_out_with_a_new_password(tmp_path, backend):
    async with backend, serving(tmp_path, backend) as site, site.charger() as charger:
        await charger.ask("Heartbeat")
        for key, status in (("AuthorizationKey", "Rejected"), ("HeartbeatInterval", "Accepted")):
            assert await backend.talker.ask("ChangeConfiguration", key=key, value="1") == {
                "status": status
            }
    assert len(charger.told("ChangeConfiguration")) == 1
