"""Alarms and telemetry reach whoever waits for them, or an alarm says that they do not."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller
from apprise.plugins import pagerduty

from actors.notifier import apprise_sender as post
from tests.actors.notifier.test_notifier import Site
from tests.links.mqtt.test_server import TOPIC, client_of
from tests.support.live import free_ports, wait_for
from tests.support.operators import Broker, Dnp3Master
from tests.support.station import Station

FOUR = {f"{name} has lost its device, {'and so on ' * 25}": "critical" for name in "abcd"}


class Told(Site):
    """A site whose day target is a real URL."""

    def __init__(self, url):
        self._url = url
        super().__init__()
        self.advance(40)

    def post(self, target, notification):
        return post.send(self._url, notification) if target == "day" else None


@pytest.fixture
def web(stack):
    """A server that keeps the bodies that it takes, and refuses more than `most` characters."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            text = body.get("message") or body.get("payload", {}).get("summary", "")
            server.taken += [body] * (len(text) <= server.most)
            self.send_response(200 if len(text) <= server.most else 400)
            self.end_headers()

        def log_message(self, *_):
            pass

    server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
    server.taken, server.most, server.address = [], 1024, f"127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    stack.callback(server.shutdown)
    return server


@pytest.fixture(autouse=True)
def unthrottled(monkeypatch):
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *_, **__: None)


@pytest.mark.parametrize("most", [1024, 100])
def test_a_target_that_refuses_a_long_letter_gets_a_shorter_one_and_later_alarms(web, most):
    web.most, site = most, Told(f"json://{web.address}")
    site.alarms = dict(FOUR)
    site.advance(10)
    site.alarms["smoke"] = "critical"
    site.advance(10)
    first, second = (it["title"] for it in web.taken)
    assert ("has lost its device" in first, "smoke" in second) == (True, True)


def test_each_alarm_is_an_incident_that_its_clearing_resolves(web, monkeypatch):
    monkeypatch.setitem(pagerduty.PAGERDUTY_API_LOOKUP, "us", f"http://{web.address}/")
    site = Told("pagerduty://integration@api")

    def incidents():
        latest = {it.get("dedup_key", id(it)): it["event_action"] for it in web.taken}
        return sorted(latest.values())

    site.alarms = dict(FOUR)
    site.advance(10)
    assert incidents() == ["trigger"] * 4
    site.alarms.popitem()
    site.advance(100)
    assert incidents() == ["resolve"] + ["trigger"] * 3


def test_a_recipient_that_fails_does_not_flood_the_other(stack):
    class Mail:
        taken = 0

        async def handle_RCPT(self, server, session, envelope, address, options):
            envelope.rcpt_tos += [address] * address.startswith("day")
            return "250 OK" if envelope.rcpt_tos else "550 No such user"

        async def handle_DATA(self, *_):
            self.taken += 1
            return "250 OK"

    smtp = Controller(mail := Mail(), hostname="127.0.0.1", port=free_ports(), ready_timeout=30)
    smtp.start()
    stack.callback(smtp.stop)
    to = "to=day@example.com,gone@example.com"
    site = Told(f"mailto://127.0.0.1:{smtp.port}?from=site@example.com&{to}")
    site.alarms = {"smoke": "critical"}
    site.advance(3600)
    assert 1 <= mail.taken <= 3
    assert "some of its recipients" in str(site.fleet.actor("ipc1.notifier").alarms)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
@pytest.mark.parametrize("right", ["read", "readwrite"])
def test_a_broker_that_drops_what_is_published_is_an_outage(
    tmp_path, stack, monkeypatch, version, right
):
    monkeypatch.setattr("gridring.links.mqtt.server._TIMEOUT_S", 2.0)
    (rights := tmp_path / "acl").write_text(f"topic {right} {TOPIC}/#\n")
    rules = f"allow_anonymous true\nacl_file {rights}"
    broker = stack.enter_context(Broker(tmp_path, free_ports(), more=rules))
    station, notes = stack.enter_context(client_of(broker, version=version)), []
    station.note_outage = lambda _, why: notes.append((bool(station.peers), why))
    why = wait_for(lambda: [why for is_up, why in notes if is_up])[0]
    assert (f"{TOPIC}/#" in (why or "")) == (right == "read")


def test_the_status_of_a_dnp3_output_is_as_its_mirror():
    with Station("dnp3") as station, Dnp3Master(station.port, poll_ms=50) as master:
        wait_for(lambda: master.has("power_kw"))
        assert master.write("setpoint_kw", 5)
        station.show(setpoint_mirror_kw=5)
        wait_for(lambda: master.read("setpoint_kw") == pytest.approx(5))
        station.show(setpoint_mirror_kw=None)
        wait_for(lambda: master.read("setpoint_kw") is None)
