"""The requirements of an FCR award, shared by the control law and the scorer."""

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.quantities import interpolate
from gridring.core.storage import Storage
from gridring.markets.europe.fcr.alert_state import GridState

OVER_FULFILMENT = 1.2


class FcrRequirements(Struct, frozen=True, kw_only=True):
    nominal_hz: float
    award_kw: float
    curve: tuple[tuple[float, float], ...]
    """The response curve, as points of deviation in Hz and output in % of the award."""
    storage: Storage
    tolerance_pct: float
    dead_band_hz: float = 0.0
    use_dead_band: bool = False
    over_fulfil: bool = False
    has_alerts: bool = False
    reserve_mode: bool = False
    full_activation_s: int = 1
    min_activation_s: float = 0.0
    manage_in_alert: bool = False

    def deviation_hz(self, frequency_hz: float) -> float:
        """Return the deviation from nominal, rounded so that 50.1 Hz does not exceed 100 mHz."""
        return round(frequency_hz - self.nominal_hz, 6)

    def allowed_kw(self, reaction_hz: float) -> tuple[float, float]:
        """Return the required response in kW, and the largest response that the settings allow."""
        line_kw = self.award_kw * interpolate(self.curve, reaction_hz) / 100
        if self.dead_band_hz and abs(reaction_hz) <= self.dead_band_hz:
            return 0.0, line_kw
        return line_kw, line_kw * OVER_FULFILMENT if self.over_fulfil else line_kw

    def reservoir(self) -> Storage:
        """Return the battery's storage model, with its SoC limits where reserve mode begins."""
        storage = self.storage
        kept_pct = self.full_activation_s * self.award_kw / 36 / storage.energy_kwh
        kept_pct *= self.reserve_mode
        return replace(
            storage, min_pct=storage.min_pct + kept_pct, max_pct=storage.max_pct - kept_pct
        )

    def window_pct(self) -> tuple[float, float]:
        """Return the SoC range from which full power, up or down, lasts `min_activation_s`."""
        reservoir, needed_s = self.reservoir(), self.min_activation_s
        return (
            reservoir.min_pct - reservoir.soc_change_pct(self.award_kw, needed_s),
            reservoir.max_pct - reservoir.soc_change_pct(-self.award_kw, needed_s),
        )

    def thresholds_pct(self) -> tuple[float, float] | None:
        """Return the low and high SoC at which reserve mode begins, or None if it is disabled."""
        reservoir = self.reservoir()
        return (reservoir.min_pct, reservoir.max_pct) if self.reserve_mode else None

    def state(self) -> GridState:
        return GridState(self.full_activation_s, self.thresholds_pct())
