"""A battery and its meter on Modbus. It shares no code with the simulated plant."""

import asyncio
import random
import threading
import time
from contextlib import contextmanager

from tests.support.modbus import Strict

PCS = """format = 1
read.power_kw = { register = 0, type = "int16" }
read.soc_pct = { register = 1, type = "uint16" }
write.setpoint_kw = { register = 10, type = "int16" }
"""
METER = """format = 1
read.frequency_hz = { register = 0, type = "uint16", scale = 0.001 }
read.power_kw = { register = 1, type = "int16", scale = 0.1 }
"""
_STEP_S = 0.02


class LossyBattery:
    """0.7 s dead, then two lags of 0.25 s. It loses 2.2 %, 21 kW, and 1.4 % of its size of output.

    Its meter refreshes every 0.6 s. Neither the delays nor the form of the losses are a preset's.
    """

    def __init__(self):
        self.hertz, self.is_deaf = 50.0, False
        self.metered = []
        """The time and the true power at the meter, at every step."""
        self.pcs, self.meter = Strict({0: 0, 1: 50, 10: 0}), Strict({0: 50_000, 1: 0})
        self._random = random.Random(1)

    async def _live(self, done):
        asked, first_kw, pcs_kw, refreshed_s = [(0.0, 0)], 0.0, 0.0, 0.0
        before_s = time.monotonic()
        while not done.is_set():
            await asyncio.sleep(_STEP_S)
            now_s = time.monotonic()
            share, before_s = min(1.0, (now_s - before_s) / 0.25), now_s
            if not self.is_deaf:
                asked.append((now_s + 0.7, self.pcs.registers[10]))
            while asked[1:] and asked[1][0] <= now_s:
                del asked[0]
            first_kw += share * (0.978 * asked[0][1] - first_kw)
            pcs_kw += share * (first_kw - pcs_kw)
            self.metered.append((now_s, metered_kw := pcs_kw - 21 - 0.014 * abs(pcs_kw)))
            self.pcs.registers[0] = round(pcs_kw)
            if now_s - refreshed_s >= 0.6:
                refreshed_s, noisy_kw = now_s, metered_kw + self._random.gauss(0, 1)
                self.meter.registers.update({0: round(1000 * self.hertz), 1: round(10 * noisy_kw)})

    @contextmanager
    def serving(self):
        ready, done = threading.Event(), threading.Event()

        async def serve():
            async with self.pcs.on_tcp(), self.meter.on_tcp():
                ready.set()
                await self._live(done)

        (thread := threading.Thread(target=asyncio.run, args=(serve(),))).start()
        try:
            assert ready.wait(10)
            yield self
        finally:
            done.set()
            thread.join()

    def settings(self, folder):
        """For `--set`, with its two profiles written into the folder."""
        for role, device, profile in (("pcs", self.pcs, PCS), ("meter", self.meter, METER)):
            (folder / f"{role}.toml").write_text(profile)
            yield f"--set=units.bess1.{role}.profile={folder / role}.toml"
            yield f"--set=units.bess1.{role}.address={device.address}"
        yield "--set=units.bess1.pcs.no_watchdog=true"
