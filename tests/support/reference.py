"""The page of every topology key, from the schema. To renew it: make docs"""

import json
from datetime import datetime

import msgspec
from msgspec import inspect

from gridring.site.topology.schema import Topology
from gridring.site.topology.type_check import wanted
from tests.support.data import ROOT

PAGE = ROOT / "docs" / "keys.md"
_HEAD = """# Every topology key

This page is made from the schema. It has the values that each key takes. For what they mean, see
[topologies](topologies.md) and the pages that it points to.

Any file may also have `extends`, and some tables a [`count`](topologies.md#many-like-units).
"""


def page():
    places, kinds, waiting = {}, {}, [(inspect.type_info(Topology), "")]
    while waiting:
        struct, place = waiting.pop(0)
        if struct.cls not in places:
            for field in struct.fields:
                waiting += _tables(field.type, f"{place}.{field.encode_name}".lstrip("."))
                if field.name == "plant" and struct.tag:
                    kinds.setdefault(field.type.cls, []).append(f"`{struct.tag}`")
        places.setdefault(struct.cls, (struct, {}))[1][place] = 0
    parts = [_HEAD]
    for struct, at in sorted(places.values(), key=lambda it: next(iter(it[1]))):
        title = ", ".join(f"`{it}`" if it else "The top of the file" for it in sorted(at))
        kind = f' with `{struct.tag_field} = "{struct.tag}"`' if struct.tag else ""
        kind += f" of a {' or '.join(kinds[struct.cls])}" if struct.cls in kinds else ""
        parts += [f"## {title}{kind}\n", "| key | takes | default |", "|---|---|---|"]
        parts += [
            f"| `{f.encode_name}` | {wanted(f.type)} | {_default(f)} |" for f in struct.fields
        ]
        parts.append("")
    return "\n".join(parts)


def _tables(kind, place):
    match kind:
        case inspect.StructType():
            return [(kind, place)]
        case inspect.Metadata():
            return _tables(kind.type, place)
        case inspect.DictType():
            return _tables(kind.value_type, f"{place}.NAME")
        case inspect.VarTupleType():
            return _tables(kind.item_type, f"{place}[]")
        case inspect.UnionType():
            return [it for member in kind.types for it in _tables(member, place)]
    return []


def _default(field):
    value = field.default
    if field.required:
        return "required"
    if value in (None, (), "", msgspec.NODEFAULT) or isinstance(value, msgspec.Struct):
        return ""
    return f"`{value.isoformat() if isinstance(value, datetime) else json.dumps(value)}`"


if __name__ == "__main__":
    PAGE.write_text(page())
