"""Asking actors and supervisors from outside the fleet."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress

import zmq

from actors.messages import OPERATOR, Message
from actors.runtime.live import wire
from actors.runtime.live.sockets import open_socket


def ask(
    questions: Mapping[str, Message], timeout_s: float, sender: str = OPERATOR
) -> dict[str, Message]:
    """Put a question to each address, all at once. Those that stay silent are left out."""
    deadline_s = time.monotonic() + timeout_s
    answers: dict[str, Message] = {}
    with ExitStack() as stack:
        poller, addresses = zmq.Poller(), {}
        for address, question in questions.items():
            socket = stack.enter_context(open_socket(zmq.DEALER))
            socket.connect(f"tcp://{address}")
            socket.send(wire.encode(sender, question), zmq.DONTWAIT)
            poller.register(socket, zmq.POLLIN)
            addresses[socket] = address
        while len(answers) < len(questions) and (left_s := deadline_s - time.monotonic()) > 0:
            for socket, _ in poller.poll(int(left_s * 1000) + 1):
                with suppress(ValueError):
                    answers[addresses[socket]] = wire.decode(socket.recv())[1]
    return answers
