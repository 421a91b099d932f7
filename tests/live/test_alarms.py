"""Alarms of a live site, at a webhook and a mail server."""

import email
import email.policy
import html
import json
import threading
from datetime import UTC
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller
from pymodbus.client import ModbusTcpClient

from actors.notifier.alarm_episodes import AlarmEpisode
from actors.notifier.apprise_sender import send
from actors.notifier.message_text import drafts
from tests.support.live import NO_CONSOLE, Site, free_ports, wait_for

NAME = '<img src=x onerror=alert(1)> *A* & "B" {app_id} :smile:\nBcc: eve@example.com'
SHOWN = NAME.replace("\n", " ")


class Post:
    """A webhook, a watcher of heartbeats, and a mail server."""

    def __init__(self):
        self.hooks, self.mails, self.beats, self.is_down = [], [], 0, False
        post = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                post.beats += 1
                self.answer()

            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                post.hooks += [] if post.is_down else [body]
                self.answer()

            def answer(self):
                self.send_response(503 if post.is_down else 200)
                self.end_headers()

            def log_message(self, *_):
                pass

        self.web = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.smtp = Controller(self, hostname="127.0.0.1", port=free_ports(), ready_timeout=30)

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mails.append((envelope.rcpt_tos, mail))
        return "250 OK"

    def table(self, folder):
        web = f"127.0.0.1:{self.web.server_port}"
        mail = f"mailto://127.0.0.1:{self.smtp.port}?from=site@example.com&to=night@example.com"
        (folder / "mail.url").write_text(f"{mail}\n")
        return (
            f'site.name = {json.dumps(NAME)}\nalarms.heartbeat_url = "http://{web}/s3cret"\n'
            f'alarms.targets = [{{ url = "json://{web}/s3cret" }}, '
            '{ url_file = "mail.url", severity = "critical" }]\n'
            "alarms.after_s = 1\nalarms.clear_after_s = 8\n"
            "alarms.heartbeat_s = 1\nalarms.per_hour = 600"
        )


@pytest.fixture
def post():
    made = Post()
    threading.Thread(target=made.web.serve_forever, args=[0.05], daemon=True).start()
    made.smtp.start()
    yield made
    made.smtp.stop()
    made.web.shutdown()
    made.web.server_close()


def test_a_test_reaches_both_and_users_text_stays_text(tmp_path, commands, post):
    site = Site(tmp_path, more=post.table(tmp_path))
    sent = commands.run("notify", site.path, "--json")
    assert (sent.returncode, json.loads(sent.out)["failed"], post.beats) == (0, {}, 1)
    ((receivers, mail),), (hook,) = post.mails, post.hooks
    assert hook["title"] == mail["Subject"] == f"{SHOWN}: a test of its alarms"
    assert (receivers, mail["Bcc"]) == (["night@example.com"], None)

    post.is_down = True
    failed = commands.run("notify", site.path)
    assert (failed.returncode, failed.out.count("not sent"), failed.out.count(": sent")) == (
        1,
        2,
        1,
    )
    assert "s3cret" not in failed.out + failed.err


@pytest.mark.long
@pytest.mark.timed
@pytest.mark.light
def test_an_alarm_that_flaps_reaches_both_in_few_messages_through_a_restart(
    tmp_path, commands, post
):
    site = Site(tmp_path, "dreg", f"{NO_CONSOLE}\n{post.table(tmp_path)}")
    commands.start("plant", site.path)
    run = "run", site.path, "--state-dir", tmp_path / "state"
    node = commands.start(*run)
    wait_for(lambda: post.beats and site.is_working(), 40)

    def about(words, texts):
        return [it for it in texts if words in it]

    def hooked():
        return about("order", [it["message"] for it in post.hooks])

    def mailed():
        return about("order", [it.get_content() for _, it in post.mails])

    post.is_down = True
    with ModbusTcpClient("127.0.0.1", port=site.ems_port) as ems:
        ems.write_register(100, 1)  # Not whole, so a critical alarm.
        wait_for(mailed)
        wait_for(lambda: "alarms do not reach alarms.targets[0]" in node.err, 30)
        node.terminate()
        node.wait()
    post.is_down = False
    node = commands.start(*run)
    wait_for(hooked, 40)

    with ModbusTcpClient("127.0.0.1", port=site.ems_port) as ems:
        for _ in range(100):
            ems.write_register(100, 1)
            ems.write_registers(100, [0] * 6)
            wait_for(lambda: ems.read_holding_registers(7).registers == [2])
    wait_for(lambda: node.err.count("the EMS's orders are accepted again") == 100)
    wait_for(lambda: about("CLEARED", hooked()) and about("CLEARED", mailed()), 40)
    assert 2 <= len(hooked()) <= 4 and 2 <= len(mailed()) <= 4
    assert "CRITICAL bess1.ems: the EMS's last order was not accepted" in hooked()[0]
    assert "s3cret" not in node.err


@pytest.mark.parametrize(("more", "kind"), [("", "text/plain"), ("&format=html", "text/html")])
def test_an_alarms_own_text_stays_text_in_a_mail(post, more, kind):
    url = f"mailto://127.0.0.1:{post.smtp.port}?from=site@example.com&to=night@example.com"
    episode = AlarmEpisode("1", "cp.1", NAME, "critical", 0.0)
    assert send(url + more, drafts("site", [episode], 0, UTC)[0]) is None
    ((_, mail),) = post.mails
    (part,) = (it for it in mail.walk() if it.get_content_type() == kind)
    text = part.get_content()
    if kind == "text/html":
        assert "<img" not in text
        text = html.unescape(text).replace("\xa0", " ")
    assert SHOWN in text
