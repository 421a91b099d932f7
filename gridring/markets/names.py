"""Products and services, as their markets write them."""

PRODUCT_NAMES: dict[str, str] = {
    "dreg": "dReg",
    "edreg": "E-dReg",
    "shift": "energy shift",
    "sreg": "sReg",
    "spinning": "spinning reserve",
    "supplemental": "supplemental reserve",
    "fcr": "FCR",
    "afrr-up": "aFRR up",
    "afrr-down": "aFRR down",
    "regulation": "regulation",
    "energy": "energy",
}
_SERVICE_NAMES = {
    "pjm": "PJM regulation",
    "droop": "a frequency curve",
    "stack": "stacked services",
    "plan": "a plan",
    "python": "a law of its own",
}


def service_name(kind: str) -> str:
    return (PRODUCT_NAMES | _SERVICE_NAMES).get(kind, kind)
