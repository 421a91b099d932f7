"""The floor for a unit: three processes of bare pymodbus and pyzmq, with CURVE and no checks."""

import struct
import sys
import time

import msgpack
import zmq
from pymodbus.client import ModbusTcpClient

_METER, _FREQUENCY_AT, _SETPOINT = (40_074, 38), 22, 40_300


def main(role: str, device: str, inbox: str, outbox: str, secret: str, poll_s: str) -> None:
    context, public = zmq.Context(), zmq.curve_public(secret.encode())
    source, sink = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    source.curve_server, source.curve_secretkey = True, secret.encode()
    sink.curve_secretkey, sink.curve_publickey, sink.curve_serverkey = (
        secret.encode(),
        public,
        public,
    )
    if inbox:
        source.bind(f"tcp://{inbox}")
    if outbox:
        sink.connect(f"tcp://{outbox}")
    if device:
        host, port = device.split(":")
        client = ModbusTcpClient(host, port=int(port))
    while role == "meter":
        time.sleep(-time.monotonic() % float(poll_s))
        words = client.read_holding_registers(_METER[0], count=_METER[1]).registers
        data = struct.pack(">HH", *words[_FREQUENCY_AT : _FREQUENCY_AT + 2])
        sink.send(msgpack.packb(struct.unpack(">f", data)[0]))
    while role == "controller":
        sink.send(msgpack.packb(2500 if msgpack.unpackb(source.recv()) < 60 else -2500))
    client.write_registers(_SETPOINT - 1, [1])
    while True:
        watts = struct.pack(">i", 1000 * msgpack.unpackb(source.recv()))
        client.write_registers(_SETPOINT, [1, *struct.unpack(">HH", watts)])


if __name__ == "__main__":
    main(*sys.argv[1:])
