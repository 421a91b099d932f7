"""Declares the products and services of Continental Europe's reserve markets."""

from gridring.markets.declaration import Market, ScoreAlias
from gridring.markets.europe.fcr.services import Droop, Fcr
from gridring.markets.europe.products import DAY_AHEAD, PRODUCTS
from gridring.markets.europe.stack.services import Afrr, Stack

MARKET = Market(
    PRODUCTS,
    (Fcr, Droop, Stack),
    {"afrr": ScoreAlias("stack", service=Afrr())},
    day_ahead=DAY_AHEAD,
)
