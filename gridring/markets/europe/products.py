"""The FCR and aFRR products, with the rules of Germany's auctions."""

from gridring.markets.declaration import Product, Requirements, ReserveRules

FCR_RULES = ReserveRules("fcr", block_h=4, energy_h=0.25, power_pct=125.0)
AFRR_RULES = ReserveRules("afrr", block_h=4, energy_h=1.0)

PRODUCTS = (
    Product("fcr", "FCR", reserve=FCR_RULES, requirements=Requirements(0.001, 1.0, (2.0, 30.0))),
    Product("afrr-up", "aFRR up", "up", reserve=AFRR_RULES),
    Product("afrr-down", "aFRR down", "down", reserve=AFRR_RULES),
)
