"""Sends requests from an outside program to running actors and supervisors."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import zmq

from gridring.core.errors import InputError
from gridring.core.messages.base import OPERATOR, Message
from gridring.core.messages.orders import Answer
from gridring.hosts.access.keyring import read_keyring, read_secret
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.hosts.live import wire_format
from gridring.hosts.live.socket_authentication import as_client
from gridring.hosts.live.sockets import open_socket

UNREADABLE = "unreadable"
"""The id of the placeholder `Answer` that replaces a reply which could not be decoded."""


def credentials(directory: SiteDirectory) -> tuple[str, dict[str, str]]:
    """Return the caller's secret key and the nodes' public keys, freshly read from disk."""
    try:
        folder = Path(directory.keys or "")
        return read_secret(folder, directory.caller or ""), read_keyring(folder).nodes
    except InputError:  # The files were valid at start-up, and the supervisor reports later damage.
        return "", {}


def ask(
    directory: SiteDirectory,
    questions: Mapping[str, Message],
    timeout_s: float,
    sender: str = OPERATOR,
) -> dict[str, Message]:
    """Send each named node or actor its message in parallel, and return the replies that arrive."""
    deadline_s = time.monotonic() + timeout_s
    secret, keys = credentials(directory) if directory.keys else ("", {})
    answers: dict[str, Message] = {}
    with ExitStack() as stack:
        poller, names = zmq.Poller(), {}
        for name, question in questions.items():
            node, address = directory.place(name)
            if directory.keys and node not in keys:
                continue
            socket = stack.enter_context(open_socket(zmq.DEALER))
            if secret:
                as_client(socket, secret, keys[node])
            socket.connect(f"tcp://{address}")
            socket.send(wire_format.encode(sender, question), zmq.DONTWAIT)
            poller.register(socket, zmq.POLLIN)
            names[socket] = name
        while len(answers) < len(names) and (left_s := deadline_s - time.monotonic()) > 0:
            for socket, _ in poller.poll(int(left_s * 1000) + 1):
                try:
                    answers[names[socket]] = wire_format.decode(socket.recv())[1]
                except ValueError as error:
                    answers[names[socket]] = Answer(
                        UNREADABLE, f"its answer is not understood: {error}"
                    )
    return answers
