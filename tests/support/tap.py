"""A relay between two ports on loopback, which a test can cut or make flip a byte."""

import socket
import threading
from contextlib import suppress


class Tap:
    def __init__(self, target_port):
        self.is_cut = self.corrupts = False
        """`corrupts` flips one byte on its way to the target."""
        self._target_port = target_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                try:
                    target = socket.create_connection(("127.0.0.1", self._target_port))
                except OSError:
                    client.close()
                    continue
                for ends in ((client, target, True), (target, client, False)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink, is_inward):
        with source, suppress(OSError):
            while (data := source.recv(65536)) and not self.is_cut:
                if is_inward and self.corrupts:
                    self.corrupts, data = False, data[:-1] + bytes([data[-1] ^ 1])
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
