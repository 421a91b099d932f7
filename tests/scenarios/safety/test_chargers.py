"""Chargers and backends as they really behave, on real WebSockets."""

import asyncio
import json
import ssl
import subprocess

import pytest
from websockets.asyncio.client import connect

from actors.parking.charging_point import ChargingDefaults
from actors.parking.charging_points import ChargingPoints
from gridring.core.chargers import Backend, ChargerCommand
from gridring.devices.ocpp.backend_connection import tls_context
from tests.devices.ocpp.test_backend import (
    BOOT,
    backend,
    our_limits,
    profile,
    quick_retries,
    serving,
    stop,
)
from tests.support.central import Served, eventually
from tests.support.ocpp import now
from tests.support.pki import Authority

__all__ = ["backend", "quick_retries"]


async def test_one_error_of_a_backend_that_refuses_repeated_ids_loses_no_session(tmp_path, backend):
    async with backend, serving(tmp_path, backend) as site, site.charger() as charger:
        number = (await charger.start())["transactionId"]
        backend.talker.refuses_repeats, usual, taken = True, backend.talker.answer, []

        def answer(action, payload):
            if action == "StopTransaction":
                taken.append(payload)
            return (
                "InternalError"
                if taken == [payload] and len(taken) == 1
                else usual(action, payload)
            )

        backend.talker.answer = answer
        for _ in range(3):  # As a charger does, until it has an answer.
            if await charger.ask("StopTransaction", **stop(number)) == {}:
                break
    assert taken == [stop(number)] * 2


@pytest.mark.parametrize("car_comes_first", [False, True])
async def test_a_chargers_own_limit_at_its_boot_is_not_kept(
    tmp_path, backend, monkeypatch, car_comes_first
):
    monkeypatch.setattr("gridring.devices.ocpp.driver._FIRST_LOOK_S", 0.2, raising=False)
    limit_w = [0]

    def answer(action, _):
        schedule = profile("", limit_w[0])["csChargingProfiles"]["chargingSchedule"]
        return (
            {"status": "Accepted"} | {"chargingSchedule": schedule}
            if "Comp" in action
            else {"status": "Accepted"}
        )

    async with backend, serving(tmp_path, backend) as site, site.charger(answer=answer) as charger:
        await charger.ask("BootNotification", **BOOT)
        await eventually(lambda: our_limits(charger, "TxDefaultProfile"))
        limit_w[0] = 0 if car_comes_first else 11_000
        await charger.start()
        site.central.steer("a", ChargerCommand("1", -8, 600, False))
        await eventually(lambda: our_limits(charger))
        limit_w[0] = 11_000
        await eventually(lambda: our_limits(charger)[-1] == 8000)


async def test_null_is_an_empty_payload_either_way(tmp_path, backend):
    async with backend, serving(tmp_path, backend) as site, site.charger() as charger:
        await charger.ask("BootNotification", **BOOT)
        backend.answers["Heartbeat"] = None
        await charger.socket.send('[2, "beat", "Heartbeat", null]')
        ((_, call_id, _, payload),) = await eventually(
            lambda: [it for it in backend.heard if it[2] == "Heartbeat"]
        )
        await backend.talker.socket.send(json.dumps([3, call_id, None]))
        await eventually(lambda: "beat" in charger._results)
    assert (payload, charger._results["beat"]) == ({}, {})


async def test_a_backend_that_holds_a_boot_gets_the_report_that_it_asks_for(tmp_path, backend):
    backend.answers["BootNotification"] = {"status": "Pending", "interval": 1, "currentTime": now()}
    boot = {"chargingStation": {"vendorName": "v", "model": "m"}, "reason": "PowerUp"}
    report = {"requestId": 1, "generatedAt": now(), "seqNo": 0}
    async with serving(tmp_path, backend) as site, site.charger(versions=["ocpp2.0.1"]) as charger:
        await charger.ask("BootNotification", **boot)
        async with backend:
            await eventually(lambda: backend.told("BootNotification"))
            await backend.talker.ask("GetBaseReport", requestId=1, reportBase="FullInventory")
            await charger.ask("NotifyReport", **report)
            assert backend.told("NotifyReport") == [report]
            del backend.answers["BootNotification"]
            await eventually(lambda: backend.told("BootNotification")[1:])


async def test_a_data_transfer_waits_through_an_outage(tmp_path, backend):
    data = {"vendorId": "v", "data": "a signed reading"}
    async with serving(tmp_path, backend) as site, site.charger() as charger:
        for _ in range(2):
            await charger.ask("DataTransfer", **data)
        async with backend:
            await eventually(lambda: backend.told("DataTransfer") == [data, data])


@pytest.mark.parametrize("connector", [1, 0])
async def test_a_fault_stands_with_its_code_until_the_charger_withdraws_it(tmp_path, connector):
    async def trouble(status, code):
        await charger.ask(
            "StatusNotification", connectorId=connector, status=status, errorCode=code
        )
        await charger.ask("Heartbeat")
        charging_points.hear(site.central.news(), 0.0, 0.0)
        return charging_points.points_by_name["a"].trouble(3600.0)

    async with Served(tmp_path) as site, site.charger() as charger:
        terms = dict.fromkeys(ChargingDefaults.__struct_fields__, 1.0)
        charging_points = ChargingPoints(
            dict(site._system.stations["a"].points), ChargingDefaults(**terms)
        )
        await charger.ask("BootNotification", **BOOT)
        assert await trouble("Faulted", "GroundFailure") == "reports a fault (GroundFailure)"
        assert await trouble("Available", "NoError") is None


async def test_an_rsa_charger_with_the_suites_that_ocpp_requires_is_served(tmp_path):
    pair = str(tmp_path / "site.pem"), str(tmp_path / "site.key")
    words = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=site",
        "-out",
    ]
    subprocess.run([*words, pair[0], "-keyout", pair[1]], check=True, capture_output=True)
    theirs = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    theirs.check_hostname, theirs.verify_mode = False, ssl.CERT_NONE
    theirs.maximum_version = ssl.TLSVersion.TLSv1_2
    theirs.set_ciphers("ECDHE-ECDSA-AES128-GCM-SHA256:AES128-GCM-SHA256:AES256-GCM-SHA384")
    async with (
        Served(tmp_path, {"a": ""}, certificate=pair[0], key=pair[1]) as site,
        connect(f"wss://127.0.0.1:{site.port}/a", ssl=theirs, proxy=None) as socket,
    ):
        assert socket.transport.get_extra_info("cipher")[0].startswith("AES")


async def test_an_authority_from_a_plain_openssl_command_is_trusted(tmp_path):
    authority, certificate, key = Authority(tmp_path).issue("backend")
    theirs = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    theirs.load_cert_chain(certificate, key)
    server = await asyncio.start_server(lambda _, it: it.close(), "127.0.0.1", ssl=theirs)
    async with server:
        ours = tls_context(Backend("wss://127.0.0.1", authority, False))
        _, writer = await asyncio.open_connection(*server.sockets[0].getsockname(), ssl=ours)
        assert writer.get_extra_info("peercert")["subject"] == ((("commonName", "backend"),),)
        writer.close()
