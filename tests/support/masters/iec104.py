"""An IEC 104 master on c104, as a program: JSON lines in and out. It shares no code with ours.

c104 is under the GPL, so nothing imports this file.
"""

import json
import os
import queue
import sys
import threading
import time
from datetime import UTC, datetime

import c104

port, authority, certificate, key = json.loads(sys.argv[1])
speaking, answers, has_sent = threading.Lock(), queue.Queue(), threading.Event()


def say(**news):
    with speaking:
        print(json.dumps(news), flush=True)


def on_value(
    point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
) -> c104.ResponseState:
    say(address=point.io_address, value=float(point.value) if point.quality.is_good() else None)
    return c104.ResponseState.NONE


def on_other_type(
    connection: c104.Connection, message: c104.IncomingMessage, cause: c104.Umc
) -> None:
    """c104 gives a point one type. Its changes come with a time, and so as another."""
    if cause == c104.Umc.MISMATCHED_TYPE_ID:
        info = message.info
        say(address=message.io_address, value=float(info.value) if info.quality.is_good() else None)


def on_frame(connection: c104.Connection, data: bytes) -> None:
    """The confirmation of an execution, or any refusal. What `transmit` returns can be wrong."""
    if len(data) > 15 and data[6] in (45, 50, 63) and data[8] & 0x3F != 10:
        is_refusal, is_select = data[8] & 0x40, data[15 if data[6] == 45 else 19] & 0x80
        if is_refusal or not is_select:
            answers.put(not is_refusal)


def on_sent(connection: c104.Connection, data: bytes) -> None:
    if len(data) > 15 and data[6] in (45, 50, 63):
        has_sent.set()


def on_new_point(
    client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type
) -> None:
    station.add_point(io_address=io_address, type=point_type).on_receive(on_value)


security = None
if authority:
    security = c104.TransportSecurity(validate=True, only_known=False)
    security.set_ca_certificate(cert=authority)
    if certificate:
        security.set_certificate(cert=certificate, key=key)
client = c104.Client(command_timeout_ms=8000, transport_security=security)
client.on_new_point(on_new_point)
connection = client.add_connection(ip="127.0.0.1", port=port, init=c104.Init.MUTED)
connection.on_unexpected_message(on_other_type)
connection.on_receive_raw(on_frame)
connection.on_send_raw(on_sent)
station = connection.add_station(common_address=1)


def keep_started():
    is_told = False
    while True:
        if not connection.is_connected:
            is_told = False
        elif connection.is_muted:
            connection.unmute()
        elif not is_told:
            is_told = connection.clock_sync(1) and connection.interrogation(1)
        time.sleep(0.05)


client.start()
threading.Thread(target=keep_started, daemon=True).start()
for line in sys.stdin:
    asked = json.loads(line)
    is_single, is_timed = isinstance(asked["value"], bool), asked.get("timed")
    kind = c104.Type.C_SC_NA_1 if is_single else c104.Type.C_SE_NC_1
    kind = c104.Type.C_SE_TC_1 if is_timed else kind
    point = station.get_point(asked["address"]) or station.add_point(asked["address"], kind)
    is_selected = asked.get("select")
    point.command_mode = (
        c104.CommandMode.SELECT_AND_EXECUTE if is_selected else c104.CommandMode.DIRECT
    )
    if is_single:
        point.value = asked["value"]
    else:
        stamp = datetime.now(UTC) if is_timed else None
        point.info = c104.ShortCmd(target=float(asked["value"]), recorded_at=stamp)
    has_sent.clear()
    while not has_sent.is_set():
        sent_at_s = time.monotonic()
        point.transmit(cause=c104.Cot.ACTIVATION)
        has_sent.wait(1)
    say(taken=answers.get(), sent_at_s=sent_at_s)
os._exit(0)
