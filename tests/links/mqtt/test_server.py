"""The MQTT link, against Mosquitto and its clients."""

import asyncio
import subprocess
import threading
import time
from contextlib import suppress

import aiomqtt
import pytest

from gridring.core.caps import UNCAPPED_KW
from gridring.core.messages.links import RemoteCommand
from tests.support.live import free_ports, wait_for
from tests.support.operators import Aggregator, Broker
from tests.support.pki import Authority
from tests.support.station import Station

TOPIC = "plants/north"


def client_of(broker, **keys):
    return Station(
        "mqtt", address=f"127.0.0.1:{broker.port}", topic=TOPIC, client_id="site", **keys
    )


@pytest.fixture
def broker(tmp_path, stack):
    return stack.enter_context(Broker(tmp_path, free_ports()))


@pytest.fixture
def ends(broker, stack):
    station, aggregator = map(
        stack.enter_context, (client_of(broker), Aggregator(broker.port, TOPIC))
    )
    wait_for(lambda: aggregator.read("online") and aggregator.has("power_kw"))
    return station, aggregator


def test_each_kind_of_order_is_taken_and_what_is_unknown_is_null(ends):
    station, aggregator = ends
    assert [aggregator.latest[it] for it in ("power_kw", "reactive_kvar", "ready")] == [
        120,
        None,
        True,
    ]
    orders = [
        ({"setpoint_kw": -5}, RemoteCommand("setpoint", -5)),
        ({"release": True}, RemoteCommand("release")),
        ({"power_kw": 7, "start_utc_s": 10, "end_utc_s": 20}, RemoteCommand("order", 7, 10, 20)),
        ({"cancel": True}, RemoteCommand("cancel")),
        ({"cap_kw": 0}, RemoteCommand("cap", export_kw=0, import_kw=0)),
        ({"import_cap_kw": None}, RemoteCommand("cap", import_kw=UNCAPPED_KW)),
    ]
    assert all(aggregator.order(**fields)["taken"] for fields, _ in orders)
    assert station.remote_commands == [remote_command for _, remote_command in orders]


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_retained_order_moves_nothing(broker, stack, version):
    aggregator = stack.enter_context(Aggregator(broker.port, TOPIC))
    wait_for(lambda: aggregator.publish("online", "false") and aggregator.has("online"))
    order = {"id": 1, "sent_utc_s": time.time() + 9, "setpoint_kw": 500}
    assert aggregator.publish("order", order, "--retain")
    station = stack.enter_context(client_of(broker, version=version))
    assert wait_for(lambda: aggregator.answers)[0]["why"] == "it is retained"
    if version == "5":
        assert aggregator.order("--retain", setpoint_kw=500)["why"] == "it is retained"
    assert not station.remote_commands


def test_a_repeated_order_is_answered_again_and_moves_nothing(ends):
    station, aggregator = ends
    answers = [aggregator.order(id="a", setpoint_kw=it) for it in (5, 5, 6)]
    assert [(it["taken"], it["why"]) for it in answers] == [
        (True, None),
        *[(True, "it is a repeat")] * 2,
    ]
    assert station.remote_commands == [RemoteCommand("setpoint", 5)]


def test_an_order_that_a_link_took_before_its_restart_is_not_taken_again(broker, stack):
    aggregator, sent_utc_s = stack.enter_context(Aggregator(broker.port, TOPIC)), time.time()
    station = stack.enter_context(client_of(broker))
    wait_for(lambda: aggregator.read("online"))
    assert aggregator.order(setpoint_kw=5, sent_utc_s=sent_utc_s)["result"] == "stale"
    assert not station.remote_commands


def test_nonsense_and_old_news_are_answered_and_move_nothing(ends):
    station, aggregator = ends
    for fields, result in [
        ({"setpoint_kw": 5, "sent_utc_s": time.time() - 3600}, "stale"),
        ({"setpoint_kw": 5, "sent_utc_s": time.time() + 3600}, "stale"),
        ({"setpoint_kW": 5}, "not understood"),
        ({"setpoint_kw": "5"}, "not understood"),
        ({"setpoint_kw": 5, "cancel": True}, "not understood"),
        ({"power_kw": 5, "start_utc_s": 1}, "not understood"),
        ({"setpoint_kw": 1e300}, "not understood"),
        ({}, "not understood"),
    ]:
        assert aggregator.order(**fields)["result"] == result
    for topic, junk in (("order", "[" * 3000), ("order", "x" * 100_000), ("signal", "0.5")):
        assert aggregator.publish(topic, junk)
    assert aggregator.write("signal", 0.25)
    assert wait_for(lambda: station.remote_commands) == [RemoteCommand("signal", 0.25)]


def test_orders_are_taken_again_once_the_broker_is_back(broker, ends, stack):
    station, _ = ends
    broker.close()
    assert "cannot reach the broker" in wait_for(lambda: next(iter(station.outages.values())))
    broker.start()
    aggregator = stack.enter_context(Aggregator(broker.port, TOPIC))
    wait_for(lambda: aggregator.read("online"))
    assert aggregator.order(setpoint_kw=5)["taken"] and station.peers


def test_a_password_comes_from_its_file(tmp_path, stack):
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", logins := tmp_path / "logins", "site", "se cret"],
        check=True,
    )
    broker = stack.enter_context(Broker(tmp_path, free_ports(), more=f"password_file {logins}"))
    (file := tmp_path / "password").write_text("wrong\n")
    station = stack.enter_context(client_of(broker, username="site", password_file=str(file)))
    assert "Not authorized" in wait_for(lambda: next(iter(station.outages.values()), None))
    file.write_text("\ufeffse cret\r\n")
    wait_for(lambda: station.peers)


@pytest.mark.parametrize("why", ["certificate verify failed", "none of the link's names"])
def test_a_broker_with_the_wrong_certificate_is_told_nothing(tmp_path, stack, why):
    authority = Authority(tmp_path)
    issuer = authority if "names" in why else Authority(tmp_path, "other")
    broker = stack.enter_context(
        Broker(tmp_path, free_ports(), issuer.issue("imposter", trusting=authority))
    )
    tls = dict(zip(("authority", "certificate", "key"), authority.issue("site"), strict=True))
    station = stack.enter_context(client_of(broker, names=["broker"], **tls))
    assert why in wait_for(lambda: next(iter(station.outages.values()), None))
    assert not station.peers


def test_it_comes_back_though_the_broker_dies_as_an_answer_ends(broker, ends, monkeypatch):
    station, aggregator = ends
    publish, is_through = aiomqtt.Client.publish, threading.Event()

    async def lose_a_cancel(client, topic, *more, **keys):
        """As `asyncio.wait_for` does, if both fall in one turn of the loop."""
        await publish(client, topic, *more, **keys)
        if topic.endswith("/answer"):
            is_through.set()
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()

    monkeypatch.setattr(aiomqtt.Client, "publish", lose_a_cancel)
    assert aggregator.write("setpoint_kw", 5) and is_through.wait(20)
    broker.close()
    wait_for(lambda: not station.peers)
    broker.start()
    wait_for(lambda: station.peers)
