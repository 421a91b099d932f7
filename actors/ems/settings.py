"""What an ems actor knows of its unit and of its links."""

from msgspec import Struct

from gridring.links.points import MODBUS


class EmsSettings(Struct, frozen=True, kw_only=True):
    controller: str
    block_s: int
    lead_s: float = 0.0
    range_kw: tuple[float, float] = (-1e9, 1e9)
    """That of an order."""
    signal_lasts_s: float = 0.0
    declares_share: bool = False
    rating_kw: float | None = None
    """That which the signal is a share of, if it takes aFRR's setpoint."""
    holds_s: dict[str, float] = {}
    """By the actor of each link but the Modbus map: how long its setpoints hold."""
    commanding: tuple[str, ...] = (MODBUS,)
    capping: tuple[str, ...] = ()
    """The links that may command the unit, and those that may cap it."""
    has_market: bool = True
    """If not, its links only watch or cap, and no score rests on what they carry."""
