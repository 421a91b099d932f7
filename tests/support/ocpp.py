"""A parking area on real processes, and an outside OCPP client to plug into it."""

import json
import queue
import shutil
import socket
import subprocess
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support.ideal import ideal_unless_stated, load_ideal
from tests.support.live import free_ports, survey

CLIENT = Path(__file__).parent / "charger"
PASSWORD = "a-password-for-tests"


def now(later_h=0):
    return (datetime.now(UTC) + timedelta(hours=later_h)).isoformat(timespec="seconds")


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


class Area:
    """One area under 49.4 Hz, which owes 6 kW."""

    def __init__(self, folder, chargers, more="", hertz=49.4, top=""):
        first = free_ports()
        self.port = first + 11
        self.path = folder / "area.toml"
        self.path.write_text(
            f"""format = 1
            {top}
            {ideal_unless_stated(top + more)}
            site.nominal_hz = 50
            nodes.ipc1.address = "127.0.0.1:{first}"
            plant.frequency_hz = [[0, {hertz}]]
            [units.pa1]
            node = "ipc1"
            power_kw = 100
            support.gain = 0.05
            meter = {{ profile = "gridring-meter", address = "127.0.0.1:{first + 10}" }}
            ocpp.address = "127.0.0.1:{self.port}"
            {more}
            """
            + "".join(
                f'chargers.{name} = {{ power_kw = 11, password = "{PASSWORD}", {keys} }}\n'
                for name, keys in chargers.items()
            )
        )
        self.config = load_ideal(str(self.path))

    def unit(self):
        return survey(self.config)["units"]["pa1"]

    def charger(self, name):
        return next((it for it in self.unit().get("chargers", ()) if it["name"] == name), {})

    def actor(self):
        return next(it for it in survey(self.config)["actors"] if it["kind"] == "parking")


class _Outside:
    """A program on ocpp-rpc, in its strict mode."""

    def __init__(self, program, *arguments):
        if not shutil.which("node") or not (CLIENT / "node_modules").exists():
            pytest.skip("needs node and ocpp-rpc: install npm, and run make test")
        self._process = subprocess.Popen(
            ["node", CLIENT / program, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.incoming, self.invalid, self._answers = [], [], queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()
        self.greeting = self._answers.get(timeout=30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        assert not self.invalid

    def ask(self, *line):
        print(json.dumps(line), file=self._process.stdin, flush=True)
        return self._answers.get(timeout=30)

    def call(self, action, **payload):
        answer = self.ask(action, payload)
        assert "result" in answer, answer
        return answer["result"]

    def answers(self, action, **payload):
        """From now on."""
        self.ask(action, payload, "answer")

    def heard(self, action):
        return [payload for name, payload in self.incoming if name == action]

    def _read(self):
        for line in map(json.loads, self._process.stdout):
            if "incoming" in line:
                self.incoming.append((line["incoming"], line["params"]))
            elif "invalid" in line:
                self.invalid.append(line["invalid"])
            else:
                self._answers.put(line)


class OutsideCharger(_Outside):
    def __init__(self, port, name, version, password=PASSWORD):
        super().__init__(
            "client.js", f"ws://127.0.0.1:{port}/ocpp", name, password, f"ocpp{version}"
        )


class OutsideBackend(_Outside):
    """It numbers its first 1.6 transaction `first`. Its calls go to the charger that came last."""

    def __init__(self, port, first=1):
        super().__init__("backend.js", port, PASSWORD, first)
