"""Turns the dotted keys of run summaries and configuration files into readable headings."""

from gridring.markets.catalogue import PRODUCT_NAMES

_UNITS = {
    "kw": "kW",
    "kwh": "kWh",
    "mw": "MW",
    "mwh": "MWh",
    "kvar": "kvar",
    "hz": "Hz",
    "pct": "%",
    "s": "s",
    "v": "V",
    "a": "A",
}
_EXTREMES = {"min": "lowest", "max": "highest", "mean": "mean"}
_SPELLINGS = {"soc": "SoC", "sbspm": "SBSPM", "sd": "spread"} | PRODUCT_NAMES
_OWNERS = ("units", "stores", "sites", "converters", "sources", "loads", "buses")
"""The top-level keys that are followed by a name, as in `units.bess1`."""
_SILENT = ("score", "service", "plant", "products")


def heading(key: str) -> str:
    """Return a key's heading, such as "bess1: lowest SoC, %" for units.bess1.soc_min_pct."""
    first, *others = parts = key.split(".")
    owner = ""
    if first in _OWNERS and others[1:]:
        owner, *parts = others
    *tables, last = parts
    words = last.split("_")
    unit = _UNITS[words.pop()] if words[1:] and words[-1] in _UNITS else ""
    if unit and words[-1] == "per":
        words[-1], unit = f"a {unit}", ""
    if words[1:] and words[-1] in _EXTREMES:
        words = [_EXTREMES[words[-1]], *words[:-1]]
    said = " ".join(_SPELLINGS.get(word, word) for word in words) + (f", {unit}" if unit else "")
    places = [owner, *(it.replace("_", " ") for it in tables if it not in _SILENT)]
    if place := " ".join(filter(None, places)):
        return f"{place}: {said}"
    return said if words[0] in PRODUCT_NAMES and said != last else said[:1].upper() + said[1:]
