"""The SoC strategy of Tsai et al. (2024).

SoC selects the lower edge, middle or upper edge of dReg's allowed output band. The scheduled energy
shift is suspended when the battery is nearly full or empty.
"""

from msgspec import Struct

from gridring.core.quantities import Percent
from gridring.markets.law import Situation


class Bands(Struct, frozen=True, forbid_unknown_fields=True):
    lower_edge_to_pct: Percent = 82.5
    middle_to_pct: Percent = 87.5
    charge_stop_pct: Percent = 85.0
    charge_resume_pct: Percent = 80.0
    discharge_stop_pct: Percent = 10.0
    discharge_resume_pct: Percent = 15.0


class BandedStrategy:
    margin_pct = 0.0
    warning: str | None = None

    def __init__(self, bands: Bands) -> None:
        self._bands = bands

    def lean(self, situation: Situation) -> float:
        soc_pct = situation.soc_pct
        if soc_pct <= self._bands.lower_edge_to_pct:
            return -1.0
        return 0.0 if soc_pct <= self._bands.middle_to_pct else 1.0


class SocProtection:
    """Latches that suspend scheduled charging near full SoC, and discharging near empty."""

    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self.latches = (False, False)
        """Whether the energy shift is suspended for charging, and whether it is for discharging."""

    def observe(self, soc_pct: float) -> None:
        bands = self._bands
        full, empty = self.latches
        self.latches = (
            soc_pct >= (bands.charge_resume_pct if full else bands.charge_stop_pct),
            soc_pct <= (bands.discharge_resume_pct if empty else bands.discharge_stop_pct),
        )

    def cuts(self, shift_kw: float) -> bool:
        return self.latches[0] if shift_kw < 0 else self.latches[1]
