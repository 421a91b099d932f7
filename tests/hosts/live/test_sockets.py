import asyncio
from contextlib import ExitStack

import msgpack
import pytest
import zmq
from hypothesis import given
from hypothesis.strategies import binary, integers

from gridring.cli.main import raise_file_limit
from gridring.core.messages.orders import Answer
from gridring.core.messages.unit import Reading, Setpoint
from gridring.hosts.live import wire_format
from gridring.hosts.live.sockets import Inbox, Outbox, open_socket
from tests.support.live import free_ports


def test_the_wire_is_plain_messagepack():
    body = {"type": "Setpoint", "power_kw": 5.0, "made_at_s": 1.0, "expires_at_s": 3.0}
    body["reactive_kvar"] = 0.0
    assert msgpack.unpackb(wire_format.encode("a", Setpoint(5.0, 1.0, 3.0))) == [1, "a", body]
    newer = msgpack.packb([1, "a", body | {"added_later": 1}])
    assert wire_format.decode(newer) == ("a", Setpoint(5, 1, 3))


@given(integers(0, 60), binary(min_size=1, max_size=8))
def test_damage_gives_a_message_or_a_value_error(at, junk):
    data = wire_format.encode("meter", Reading(1.0, 60.0, 5.0))
    try:
        assert isinstance(wire_format.decode(data[:at] + junk + data[at + 1 :])[1], Reading)
    except ValueError as error:
        assert str(error)


class Receiver:
    def __init__(self):
        self.address = f"127.0.0.1:{free_ports()}"
        self.messages, self.complaints = asyncio.Queue(), []
        allowed = {("meter", "Reading"), ("meter", "Answer")}
        self.inbox = Inbox("it", lambda *it: it in allowed, self.take, self.complaints.append)

    def take(self, sender, message):
        self.messages.put_nowait(message)

    async def listen(self):
        await self.inbox.bind(self.address)
        self.inbox.open()

    async def next(self):
        return await asyncio.wait_for(self.messages.get(), 10)


@pytest.fixture
async def receiver():
    made = Receiver()
    yield made
    made.inbox.close()


async def test_a_peer_that_starts_late_gets_the_newest_of_each_type(receiver):
    outbox = Outbox("meter", receiver.address)
    outbox.send(Answer("kept"))
    for number in range(10_000):
        outbox.send(Reading(number))
    await receiver.listen()
    assert [await receiver.next(), await receiver.next()] == [Answer("kept"), Reading(9999)]
    outbox.close()


async def test_a_backlog_shrinks_to_its_newest_value(receiver):
    await receiver.inbox.bind(receiver.address)
    with open_socket(zmq.DEALER) as sender:
        sender.linger = 10_000
        sender.connect(f"tcp://{receiver.address}")
        for number in range(500):
            sender.send(wire_format.encode("meter", Reading(number)))
        # A large frame is tracked until ZeroMQ has written it, and so all that went before it.
        sender.send(
            wire_format.encode("meter", Answer("x" * 100_000)), copy=False, track=True
        ).wait(10)
        receiver.inbox.open()
        taken = []
        while isinstance(message := await receiver.next(), Reading):
            taken.append(message)
    assert taken[-1] == Reading(499)
    assert len(taken) < 50


async def test_malformed_messages_get_one_line_and_stop_nothing(receiver):
    await receiver.listen()
    with open_socket(zmq.DEALER) as sender:
        sender.connect(f"tcp://{receiver.address}")
        sender.send(msgpack.packb([2, "meter", {}]))
        for junk in (b"", b"\xc1", b"\x91" * 100_000, msgpack.packb([1, "meter", {"type": "No"}])):
            sender.send(junk)
        sender.send_multipart([b"two", b"frames"])
        sender.send(wire_format.encode("stranger", Reading(1)))
        sender.send(wire_format.encode("meter", Setpoint(1, 2, 3)))
        sender.send(wire_format.encode("meter", Reading(7)))
        assert await receiver.next() == Reading(7)
    malformed, stranger, setpoint = receiver.complaints
    assert "format 2" in malformed
    assert "'stranger' may not send it here" in stranger
    assert "refused a Setpoint" in setpoint


async def test_a_message_over_the_size_limit_never_arrives(receiver):
    await receiver.listen()
    with open_socket(zmq.DEALER) as sender:
        monitor = sender.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        sender.connect(f"tcp://{receiver.address}")
        sender.send(wire_format.encode("meter", Answer("x" * wire_format.MAX_BYTES)))
        assert await asyncio.to_thread(monitor.poll, 10_000)
        monitor.close(0)
        sender.send(wire_format.encode("meter", Reading(7)))
        assert await receiver.next() == Reading(7)


def test_a_process_may_have_more_peers_than_zeromqs_usual_1023():
    raise_file_limit()
    with ExitStack() as stack:
        sockets = [stack.enter_context(open_socket(zmq.DEALER)) for _ in range(1100)]
        assert not any(socket.closed for socket in sockets)
