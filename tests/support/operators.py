"""The other ends of the links: other parties' programs, behind one face.

Addresses and scales are written out here, as an operator would copy them from the list of points.
"""

import json
import os
import queue
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import pytest

from tests.support.live import wait_for

MASTERS = Path(__file__).with_name("masters")
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")


class _Program:
    def __init__(self, *words):
        self.latest, self._answers = {}, queue.Queue()
        self._process = subprocess.Popen(
            [*map(str, words)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | {"TZ": "UTC"},
        )
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        with self._process.stdout as lines:
            for line in lines:
                self.hear(line)

    def close(self):
        self._process.kill()
        self._process.wait()
        self._process.stdin.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class _Numbered(_Program):
    """`OUT` and `IN` have each point's address, and the size of one on the wire."""

    def hear(self, line):
        if "taken" in (news := json.loads(line)):
            self._answers.put(news)
        else:
            self.latest[news["address"]] = news["value"]

    def has(self, name):
        return self.OUT[name][0] in self.latest

    def read(self, name):
        """None if it is flagged invalid, or has not come."""
        address, size = self.OUT[name]
        return None if (number := self.latest.get(address)) is None else number * size

    def tell(self, name, value, **how):
        address, size = self.IN[name]
        asked = {"address": address, "value": value if isinstance(value, bool) else value / size}
        print(json.dumps(asked | how), file=self._process.stdin, flush=True)

    def write(self, name, value, **how):
        """Whether it was confirmed."""
        self.tell(name, value, **how)
        answer = self._answers.get(timeout=30)
        self.sent_at_s = answer["sent_at_s"]
        return answer["taken"]


class Iec104Master(_Numbered):
    OUT = {  # noqa: RUF012
        "frequency_hz": (1001, 1),
        "power_kw": (1002, 1),
        "soc_pct": (1003, 1),
        "result": (1021, 1),
        "setpoint_mirror_kw": (1024, 1),
        "cap_mirror_kw": (1026, 1),
        "ready": (1029, 1),
        "capped": (1030, 1),
        "reactive_kvar": (1004, 1),
        "export_cap_mirror_kw": (1027, 1),
        "cap_mirror_pct": (1032, 1),
        "reactive_mode_mirror": (1034, 1),
        "setpoint_mirror_kvar": (1035, 1),
    }
    IN = {  # noqa: RUF012
        "setpoint_kw": (5001, 1),
        "cap_kw": (5002, 1),
        "signal": (5005, 1),
        "order_kw": (5006, 1),
        "order_delay_s": (5007, 1),
        "order_length_s": (5008, 1),
        "order": (5009, 1),
        "release": (5010, 1),
        "export_cap_kw": (5003, 1),
        "cap_pct": (5011, 1),
        "reactive_mode": (5012, 1),
        "setpoint_kvar": (5013, 1),
    }

    def __init__(self, port, tls=(None, None, None)):
        super().__init__(sys.executable, MASTERS / "iec104.py", json.dumps([port, *tls]))


class Dnp3Master(_Numbered):
    OUT = {  # noqa: RUF012
        "frequency_hz": (536, 0.001),
        "power_kw": (537, 0.001),
        "soc_pct": (47, 0.1),
        "max_discharge_kw": (43, 0.001),
        "max_charge_kw": (44, -0.001),
        "setpoint_mirror_kw": (213, 0.001),
        "setpoint_kw": ("status 146", 0.001),
        "result": (50020, 1),
        "base_kw": (50016, 0.001),
        "signal_mirror": (50022, 0.0001),
        "ready": (50028, 1),
    }
    IN = {"setpoint_kw": (146, 0.001), "signal": (50004, 0.0001), "release": (50009, 1)}  # noqa: RUF012

    def __init__(self, port, tls=(None, None, None), listens=False, poll_ms=200):
        if not find_spec("opendnp3"):
            pytest.skip("needs opendnp3, which is built only for x86-64")
        settings = json.dumps([port, *tls, listens, poll_ms])
        super().__init__(sys.executable, MASTERS / "dnp3.py", settings)


class Aggregator(_Program):
    """Mosquitto's own clients."""

    def __init__(self, port, topic, tls=(None, None, None)):
        self._topic, self._ids, self.answers = topic, count(), []
        self.options = ["-h", "127.0.0.1", "-p", port]
        for flag, file in zip(("--cafile", "--cert", "--key"), tls, strict=True):
            self.options += [flag, file] if file else []
        super().__init__("mosquitto_sub", *self.options, "-v", "-q", 1, "-t", f"{topic}/#")

    def hear(self, line):
        topic, _, payload = line.removeprefix(f"{self._topic}/").partition(" ")
        if topic == "answer":
            self.answers.append(json.loads(payload))
        elif topic in ("telemetry", "online"):
            news = json.loads(payload)
            self.latest |= news if topic == "telemetry" else {"online": news}

    def has(self, name):
        return name in self.latest

    def read(self, name):
        return self.latest.get(name)

    def publish(self, topic, payload, *flags):
        """Whether the broker took it."""
        text = payload if isinstance(payload, str) else json.dumps(payload)
        words = "mosquitto_pub", *self.options, "-q", 1, "-t", f"{self._topic}/{topic}", "-m", text
        return not subprocess.run(
            [*map(str, words), *flags], capture_output=True, timeout=20
        ).returncode

    def order(self, *flags, **fields):
        """Gives the answer, or None if the broker refused it."""
        order = {"id": f"{id(self)} {next(self._ids)}", "sent_utc_s": time.time()} | fields
        before = len(self.answers)
        if not self.publish("order", order, *flags):
            return None
        return wait_for(
            lambda: next((it for it in self.answers[before:] if it["id"] == order["id"]), None)
        )

    def write(self, name, value):
        if name == "signal":
            return self.publish("signal", {"value": value, "sent_utc_s": time.time()})
        return bool((answer := self.order(**{name: value})) and answer["taken"])


class Broker:
    def __init__(self, folder, port, tls=None, more="allow_anonymous true"):
        if not MOSQUITTO:
            pytest.skip("needs Mosquitto")
        self.port, self._file = port, folder / f"mosquitto{port}.conf"
        lines = [f"listener {port} 127.0.0.1", "set_tcp_nodelay true", more]
        lines += ["user root"] if os.geteuid() == 0 else []  # Or it could not read the folder.
        if tls:
            lines += [
                f"{key} {file}"
                for key, file in zip(("cafile", "certfile", "keyfile"), tls, strict=True)
            ]
            lines.append("require_certificate true")
        self._file.write_text("\n".join(lines) + "\n")
        self.start()

    def start(self):
        self._process = subprocess.Popen([MOSQUITTO, "-c", self._file], stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port))

    def close(self):
        self._process.kill()
        self._process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def is_answered(port, tls):
    """Whether a greeting in either protocol gets a byte back."""
    context = ssl.create_default_context(cafile=tls[0])
    if tls[1]:
        context.load_cert_chain(*tls[1:])
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 20) as plain:
        secure = context.wrap_socket(plain, server_hostname="127.0.0.1")
        with secure:
            secure.sendall(bytes.fromhex("680407000000056405c90a000100feda"))
            return bool(secure.recv(1))
    return False
