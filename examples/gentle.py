"""A law of your own: a droop that eases into each change. `gentle.toml` runs it."""

import gridring


class Gentle(gridring.Law):
    builds_on_orders = True

    def __init__(self, unit, gain=5.0, lag_s=0.3):
        self.unit, self.gain, self.lag_s = unit, gain, lag_s
        self.power_kw, self.last_s = 0.0, None

    def decide(self, situation):
        share = self.gain * (self.unit.nominal_hz - situation.frequency_hz)
        wanted_kw = self.unit.award_kw * max(-1.0, min(share, 1.0))
        elapsed_s = situation.now_s - (self.last_s or situation.now_s)
        self.power_kw += (wanted_kw - self.power_kw) * min(1.0, elapsed_s / self.lag_s)
        self.last_s = situation.now_s
        return self.power_kw + (situation.ordered_kw or 0.0)
