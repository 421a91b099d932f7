"""Deciding whether a command-line name means a planner site file or a control-system topology."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gridring.core.errors import InputError
from gridring.site.topology import toml_files
from gridring.site.topology.layers import Layers

_OF_SITES = re.compile(r"\s*(stores\.|converters\.|sources\.|grid\.\w+_(mw|fee)\b|\w*prices\b)")


def is_a_topology(name: str) -> bool:
    """Return whether `plan` takes `name` for a topology. Of shipped examples, a site file wins."""
    if not Path(name).is_file():
        shipped = toml_files.shipped
        return name in shipped(toml_files.TOPOLOGIES) and name not in shipped(toml_files.SITES)
    with suppress(InputError):  # It may extend a site file. That loader reports faults.
        return "units" in Layers(Path(name), ()).merged
    return False


def is_a_site(name: str, keys: Sequence[str], has_days: bool) -> bool:
    """Return whether `name` means a planner site file rather than a control-system topology. If
    bundled examples of both have that name, planner-only options select the site file."""
    if not Path(name).is_file():
        is_meant = has_days or any(map(_OF_SITES.match, keys))
        is_topology = name in toml_files.shipped(toml_files.TOPOLOGIES)
        return name in toml_files.shipped(toml_files.SITES) and (is_meant or not is_topology)
    with suppress(InputError):  # It may extend a topology. Its loader reports faults.
        merged = Layers(Path(name), (), toml_files.SITES).merged
        return "buses" in merged and not merged.keys() & {"units", "site", "plant", "nodes"}
    return False
