import asyncio
from contextlib import contextmanager

import pytest
import zmq

from gridring.core.messages.base import KEEPER, OPERATOR
from gridring.core.messages.orders import RelayedStop, Resume, Stop
from gridring.core.messages.unit import Reading
from gridring.hosts.access.keyring import Keyring
from gridring.hosts.live import wire_format
from gridring.hosts.live.socket_authentication import Authenticator, as_client, seal
from gridring.hosts.live.sockets import Inbox, open_socket

HOLDERS = ("ipc1", "ipc2", "ann", "gone", "stranger")
PUBLIC, SECRET = ({} for _ in range(2))
for holder in HOLDERS:
    PUBLIC[holder], SECRET[holder] = (key.decode() for key in zmq.curve_keypair())
STOP = Stop("id", 0.0, by="somebody else")


class Door:
    """An actor on ipc1, whose topology would let anyone say anything."""

    def __init__(self):
        self.heard = asyncio.Queue()
        nodes = {name: PUBLIC[name] for name in ("ipc1", "ipc2")}
        keys = Keyring(
            format=1, nodes=nodes, operators={"ann": PUBLIC["ann"]}, revoked={PUBLIC["gone"]: "bob"}
        )
        self.guard = Authenticator(SECRET["ipc1"], keys, {"a.meter": "ipc1", "b.meter": "ipc2"})
        put = self.heard.put_nowait
        self.inbox = Inbox("it", lambda *_: True, lambda _, it: put(it), put, self.guard)

    @contextmanager
    def line(self, holder):
        with open_socket(zmq.DEALER) as socket:
            if holder:
                as_client(socket, SECRET[holder], PUBLIC["ipc1"])
            socket.connect(f"tcp://{self.address}")
            yield socket

    async def outcome(self, socket, sender, message):
        """The message as it was delivered, or the line that was logged."""
        socket.send(wire_format.encode(sender, message))
        return await asyncio.wait_for(self.heard.get(), 20)


@pytest.fixture
async def door():
    made = Door()
    made.address = await made.inbox.bind("127.0.0.1:*")
    made.inbox.open()
    yield made
    made.inbox.close()


def held(holder, addressee="it", order=STOP):
    return RelayedStop(seal(wire_format.encode(addressee, order), SECRET[holder], PUBLIC["ipc1"]))


@pytest.mark.parametrize(
    ("holder", "sender", "message", "words"),
    [
        (None, OPERATOR, STOP, "has no key"),
        ("stranger", OPERATOR, STOP, "an unknown key"),
        ("gone", OPERATOR, STOP, "the revoked key of bob"),
        ("ipc2", OPERATOR, STOP, "the key of ipc2 may not speak as 'operator'"),
        ("ipc2", "a.meter", Reading(1), "the key of ipc2 may not speak as 'a.meter'"),
        ("ann", "a.meter", Reading(1), "the key of ann may not speak as 'a.meter'"),
        ("ipc2", KEEPER, Resume("id", 0), "a keeper only relays"),
        ("ipc2", KEEPER, held("ipc2"), "no operator sealed it"),
        ("ipc2", KEEPER, held("ann", "another"), "it is for 'another'"),
        ("ipc2", KEEPER, RelayedStop(held("ann").stop[:-1]), "its seal is broken"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
async def test_what_a_key_may_not_do_is_logged_and_not_delivered(
    door, holder, sender, message, words
):
    with door.line(holder) as line:
        assert words in await door.outcome(line, sender, message)


async def test_each_may_speak_as_itself_and_an_order_bears_its_keys_name(door):
    with door.line("ipc2") as node, door.line("ann") as operator:
        assert await door.outcome(node, "b.meter", Reading(1)) == Reading(1)
        assert (await door.outcome(operator, OPERATOR, STOP)).by == "ann"
        assert (await door.outcome(node, KEEPER, held("ann"))).by == "ann"


async def test_a_revocation_holds_on_a_connection_that_is_open(door):
    with door.line("ann") as line:
        assert isinstance(await door.outcome(line, OPERATOR, STOP), Stop)
        door.guard.keyring = Keyring(format=1, revoked={PUBLIC["ann"]: "ann"})
        assert "the revoked key of ann" in await door.outcome(line, OPERATOR, STOP)


async def test_an_inbox_opens_straight_after_another_has_closed():
    domains = set()
    for _ in range(300):
        inbox = Door().inbox
        domains.add(inbox._socket.zap_domain)
        inbox.close()
    assert len(domains) == 300
