"""A parking area on real processes, and an outside OCPP client to plug into it."""

import json
import queue
import shutil
import subprocess
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from actors.config.load import load
from tests.support.live import free_ports, survey

CLIENT = Path(__file__).parent / "charger"
PASSWORD = "a-password-for-tests"


def now(later_h=0):
    return (datetime.now(UTC) + timedelta(hours=later_h)).isoformat(timespec="seconds")


class Area:
    """One area under 49.4 Hz, which owes 6 kW."""

    def __init__(self, folder, chargers, more=""):
        first = free_ports()
        self.port = first + 11
        self.path = folder / "area.toml"
        self.path.write_text(
            f"""format = 1
            site.nominal_hz = 50
            nodes.ipc1.address = "127.0.0.1:{first}"
            plant.frequency_hz = [[0, 49.4]]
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
        self.config = load(str(self.path))

    def unit(self):
        return survey(self.config)["units"]["pa1"]

    def actor(self):
        return next(it for it in survey(self.config)["actors"] if it["kind"] == "parking")


class OutsideCharger:
    def __init__(self, port, name, version, password=PASSWORD):
        if not shutil.which("node") or not (CLIENT / "node_modules").exists():
            pytest.skip("needs node and ocpp-rpc: install npm, and run make test")
        arguments = f"ws://127.0.0.1:{port}/ocpp", name, password, f"ocpp{version}"
        self._process = subprocess.Popen(
            ["node", CLIENT / "client.js", *arguments],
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

    def call(self, action, **payload):
        print(json.dumps([action, payload]), file=self._process.stdin, flush=True)
        answer = self._answers.get(timeout=30)
        assert "result" in answer, answer
        return answer["result"]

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
