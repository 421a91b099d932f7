"""A forecast that never ends."""

import gridring


class Endless(gridring.Forecaster):
    """Keeps the autopilot's own thread at the solver for good."""

    def forecast(self, name, times_utc_s, known):
        while True:
            gridring.plan("hub")
