from zoneinfo import ZoneInfo

from gridring.core.daily_windows import Window
from gridring.core.storage import Storage
from gridring.markets.law import Situation, Unit

MIDNIGHT = 1682524800  # In Taipei.
HOUR = 3600
REFERENCE_SHIFT = (Window("00:00", "04:00", -2500), Window("16:00", "20:00", 2500))


def unit(power_kw=5000, energy_kwh=12500, efficiency=0.95, zone="Asia/Taipei"):
    return Unit(60, ZoneInfo(zone), power_kw, Storage(energy_kwh, 5, 95, efficiency, efficiency))


def at(second, frequency_hz=60.0, soc_pct=50.0, ordered_kw=None):
    """The situation `second` seconds after midnight."""
    return Situation(second, MIDNIGHT + second, frequency_hz, soc_pct, ordered_kw)
