"""The settings of an ems actor."""

from msgspec import Struct

from gridring.links.points import MODBUS


class EmsSettings(Struct, frozen=True, kw_only=True):
    controller: str
    block_s: int
    lead_s: float = 0.0
    range_kw: tuple[float, float] = (-1e9, 1e9)
    """The lowest and highest power that an order may ask for."""
    signal_lasts_s: float = 0.0
    declares_share: bool = False
    rating_kw: float | None = None
    """The kW that a regulation signal of 1 stands for, if the unit takes aFRR setpoints."""
    holds_s: dict[str, float] = {}
    """How long a remote setpoint lasts, for each operator link other than Modbus."""
    commanding: tuple[str, ...] = (MODBUS,)
    capping: tuple[str, ...] = ()
    has_market: bool = True
    """Whether the unit serves a market. If not, operator links only monitor or limit its power."""
