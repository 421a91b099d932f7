"""Reads and checks users' custom control laws without executing their code."""

import ast
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

from msgspec import structs

from gridring.core.errors import InputError, suggest
from gridring.data.text_file import read_text
from gridring.markets.catalogue import ALIASES, SERVICES
from gridring.markets.own_law.loader import LawCode
from gridring.markets.own_law.service import LoadedOwnLawService, OwnLawService
from gridring.site.topology.layers import Layers
from gridring.site.topology.schema import Topology

_MAX_BYTES = 300_000


def fill_in(merged: dict[str, Any]) -> None:
    """Expand each custom control law's `scored_as = "name"` into a service table, in place."""
    units = merged.get("units")
    owners = [merged.get("dispatch"), *(units.values() if isinstance(units, dict) else ())]
    for service in (it.get("service") for it in owners if isinstance(it, dict)):
        if not (isinstance(service, dict) and "scored_as" in service):
            continue
        if isinstance(market := service["scored_as"], str):
            alias = ALIASES.get(market)
            market = {**alias.keys} if alias and alias.keys else {"kind": market}
        if not (isinstance(market, dict) and "award_kw" in service):
            continue
        kind = SERVICES.get(str(market.get("kind")))
        if not kind or "award_kw" in kind.__struct_fields__:
            service["scored_as"] = {"award_kw": service["award_kw"], **market}


def with_code(topology: Topology, layers: Layers) -> Topology:
    return _recoded(topology, lambda key, it: read_code(layers, key, "law", it.law_name))


def read_code(layers: Layers, table: str, key: str, name: str) -> LawCode:
    """Read the source of the class that `key` of the topology's `table` names."""
    source = name.rpartition(":")[0]
    place = layers.problem(f"{table}.{key}", "").removesuffix(f".{key}: ")
    if not source.endswith(".py"):
        return LawCode(place=place)
    path = (layers.folder(f"{table}.{key}") / source).absolute()
    try:
        text = read_text(path, _MAX_BYTES)
    except InputError as error:
        return LawCode(place=place, fault=f"{place}.{key}: {error}")
    return LawCode(place=place, file=str(path), text=text)


def without_paths(topology: Topology) -> Topology:
    """Return the topology without its control laws' file paths, which may differ between nodes."""
    return _recoded(topology, lambda _, service: LawCode(text=service.code.text))


def own_laws(topology: Topology) -> dict[str, OwnLawService]:
    return {
        name: it for name, (it, _) in topology.services().items() if isinstance(it, OwnLawService)
    }


def faults(name: str, code: LawCode, key: str = "law") -> Iterator[str]:
    """Yield the errors in a user's own class that can be found without running it."""
    source, _, wanted = name.rpartition(":")
    if code.fault:
        yield code.fault
        return
    if code.text is None:
        package = source.partition(".")[0]
        if package not in sys.modules and not find_spec(package):
            cure = f'Install it, or name a file, as "{source}.py:{wanted}"'
            yield f'{code.place}.{key}: no module "{package}" is installed. {cure}.'
        return
    try:
        nodes = list(ast.walk(ast.parse(code.text, code.file)))
    except (SyntaxError, ValueError, RecursionError) as error:
        line, why = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        yield f"{code.file}: line {line}: is not valid Python: {why}. Correct that line."
        return
    classes = [it.name for it in nodes if isinstance(it, ast.ClassDef)]
    imported = [it.asname or it.name for it in nodes if isinstance(it, ast.alias)]
    names = [it.id for it in nodes if isinstance(it, ast.Name)]
    if not {wanted, "*"} & {*classes, *imported, *names}:
        yield f"{code.place}.{key}: {source} has no {key} {wanted}. {suggest(wanted, classes)}"


def _recoded(topology: Topology, code_of: Callable[[str, OwnLawService], LawCode]) -> Topology:
    def recoded(key: str, owner: Any) -> Any:
        if not (owner and isinstance(service := owner.service, OwnLawService)):
            return owner
        keys = structs.asdict(service)
        keys["code"] = code_of(f"{key}.service", service)
        return structs.replace(owner, service=LoadedOwnLawService(**keys))

    units = {name: recoded(f"units.{name}", unit) for name, unit in topology.units.items()}
    return structs.replace(topology, units=units, dispatch=recoded("dispatch", topology.dispatch))
