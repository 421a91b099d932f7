"""The same exchange in mango-agents and in bare pyzmq: python -m ... KIND OWN_PORT [FAR_PORT]"""

import asyncio
import sys
import time
from statistics import median

import mango
import zmq

from benchmarks.echo import TRIPS


async def in_mango(own: int, far: int | None) -> None:
    trips_s, done = [], asyncio.Event()

    class Echo(mango.Agent):
        def handle_message(self, content, meta) -> None:
            if far:
                trips_s.append((now_s := time.perf_counter()) - content)
                content = now_s
            if len(trips_s) == TRIPS:
                done.set()
            else:
                self.schedule_instant_message(content, mango.sender_addr(meta))

    container = mango.create_tcp_container(addr=("127.0.0.1", own))
    agent = container.register(Echo(), suggested_aid="echo")
    async with mango.activate(container):
        if far:
            address = mango.AgentAddress(("127.0.0.1", far), "echo")
            await agent.send_message(time.perf_counter(), address)
        else:
            print("listening", flush=True)
        await done.wait()
        print(median(trips_s), flush=True)


def in_pyzmq(own: int, far: int | None) -> None:
    socket, trips_s = zmq.Context().socket(zmq.DEALER), []
    if not far:
        socket.bind(f"tcp://127.0.0.1:{own}")
        print("listening", flush=True)
        while True:
            socket.send(socket.recv())
    socket.connect(f"tcp://127.0.0.1:{far}")
    for _ in range(TRIPS):
        began_s = time.perf_counter()
        socket.send(bytes(40))
        socket.recv()
        trips_s.append(time.perf_counter() - began_s)
    print(median(trips_s), flush=True)


if __name__ == "__main__":
    ports = int(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else None
    asyncio.run(in_mango(*ports)) if sys.argv[1] == "mango" else in_pyzmq(*ports)
