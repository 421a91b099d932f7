"""Declares the products and services of Taipower's market."""

from gridring.markets.declaration import Market, Product, Requirements, ScoreAlias
from gridring.markets.taipower.reserves import Spinning, SReg, Supplemental
from gridring.markets.taipower.services import DReg, EDReg

_DYNAMIC = Requirements(frequency_step_hz=0.01, poll_s=0.1, response_s=(1.0, 2.0))
_STATIC = _DYNAMIC._replace(response_s=(10.0, 10.0))

MARKET = Market(
    products=(
        Product("dreg", DReg.title, requirements=_DYNAMIC),
        Product("edreg", EDReg.title, requirements=_DYNAMIC),
        Product("shift", "energy shift", paid_for="energy"),
        Product("sreg", SReg.title, "up", requirements=_STATIC),
        Product("spinning", Spinning.title, "up"),
        Product("supplemental", Supplemental.title, "up"),
    ),
    services=(DReg, EDReg, SReg, Spinning, Supplemental),
    aliases={
        it: ScoreAlias("dreg", {"kind": "dreg", "curve": it}) for it in ("dreg0.25", "dreg0.5")
    },
)
