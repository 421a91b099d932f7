"""The FCR and aFRR products, with the rules of Germany's auctions."""

from datetime import time

from gridring.markets.declaration import DayAhead, Product, Requirements, ReserveRules

FCR_RULES = ReserveRules(
    "fcr", block_h=4, energy_h=0.25, power_pct=125.0, title="FCR", gate=time(8)
)
AFRR_RULES = ReserveRules(
    "afrr", block_h=4, energy_h=1.0, title="aFRR", gate=time(9), is_paid_as_bid=True
)
DAY_AHEAD = DayAhead("Europe/Berlin", time(12), time(13), 1800.0, -500.0, 4000.0)

PRODUCTS = (
    Product("fcr", "FCR", reserve=FCR_RULES, requirements=Requirements(0.001, 1.0, (2.0, 30.0))),
    Product("afrr-up", "aFRR up", "up", reserve=AFRR_RULES),
    Product("afrr-down", "aFRR down", "down", reserve=AFRR_RULES),
)
