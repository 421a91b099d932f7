"""Checks parsed TOML against a schema, and explains every mismatch to the user.

msgspec does the conversion, but it stops at the first mismatch and omits table keys from errors.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime
from functools import cache
from typing import Any

from msgspec import inspect as types

from gridring.core.errors import Fault, suggest
from gridring.site.topology.secret_keys import is_secret

UNKNOWN_KEY = "is not a known key."

_LARGEST = 1e12
_type_of = cache(types.type_info)
"""msgspec's `type_info`, cached because it is the slowest part of loading a topology."""


def mismatches(value: Any, schema: type) -> list[Fault]:
    return list(_check(value, _type_of(schema), ""))


def homes(name: str, value: Any, schema: type) -> Iterator[str]:
    """Yield each dotted path in `value` at which a key called `name` is allowed or present."""

    def within(value: Any, kind: types.Type, key: str) -> Iterator[str]:
        bare = _bare(kind)
        if not isinstance(value, dict):
            return
        if isinstance(bare, types.UnionType):
            for member in bare.types:
                if getattr(member, "tag", None) in (None, value.get("kind")):
                    yield from within(value, member, key)
        elif isinstance(bare, types.StructType):
            if any(field.encode_name == name for field in bare.fields):
                yield _below(key, name)
            for field in bare.fields:
                below = field.encode_name
                usual: Any = {} if isinstance(field.type, types.StructType) else None
                yield from within(value.get(below, usual), field.type, _below(key, below))
        elif isinstance(bare, types.DictType):
            for below, item in value.items():
                if below == name:
                    yield _below(key, name)
                yield from within(item, bare.value_type, _below(key, below))

    return within(value, _type_of(schema), "")


def shown(value: Any) -> str:
    """Return a value as it would be typed in TOML, shortened for an error message."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else f"a list of {len(value)}"
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _shown_at(key: str, value: Any) -> str:
    may_be_secret = is_secret(key) or (isinstance(value, str) and "://" in value)
    return "this value" if may_be_secret and not isinstance(value, dict | list) else shown(value)


def _check(value: Any, kind: types.Type, key: str) -> Iterator[Fault]:
    bare = _bare(kind)
    if isinstance(bare, types.UnionType):
        yield from _check_union(value, bare, key)
    elif not _has_shape(value, bare) or not _in_range(value, bare):
        cure = f"Write {wanted(kind)}."
        if isinstance(bare, types.LiteralType) and isinstance(value, str):
            cure = suggest(value, map(str, bare.values))
        yield key, f"{_shown_at(key, value)} is not allowed here. {cure}"
    elif isinstance(bare, types.StructType):
        yield from _check_struct(value, bare, key)
    elif isinstance(bare, types.DictType):
        for name, item in value.items():
            yield from _check(name, bare.key_type, _below(key, name))
            yield from _check(item, bare.value_type, _below(key, name))
    elif isinstance(bare, types.VarTupleType | types.TupleType):
        for index, item in enumerate(value):
            each = bare.item_types[index] if isinstance(bare, types.TupleType) else bare.item_type
            yield from _check(item, each, f"{key}[{index}]")


def _check_struct(table: dict[str, Any], struct: types.StructType, key: str) -> Iterator[Fault]:
    fields = {field.encode_name: field for field in struct.fields}
    offered = set()
    for name, item in table.items():
        if name in fields:
            yield from _check(item, fields[name].type, _below(key, name))
        elif name != struct.tag_field:
            cure = suggest(name, fields)
            offered.add(cure)
            yield _below(key, name), f"{UNKNOWN_KEY} {cure}"
    for name, field in fields.items():
        # A misspelt key is one mistake, not two.
        if field.required and name not in table and suggest(name, fields) not in offered:
            yield _below(key, name), f"is missing. Add it, as {wanted(field.type)}."


def _check_union(value: Any, union: types.UnionType, key: str) -> Iterator[Fault]:
    tagged = {str(t.tag): t for t in union.types if isinstance(t, types.StructType) and t.tag}
    if tagged and isinstance(value, dict):
        field = str(next(iter(tagged.values())).tag_field)
        tag, what = (
            value.get(field),
            "service" if key.endswith((".service", ".scored_as")) else f"known {field}",
        )
        if isinstance(tag, str) and tag in tagged:
            yield from _check(value, tagged[tag], key)
        else:
            problem = "is missing" if tag is None else f"{shown(tag)} is not a {what}"
            yield _below(key, field), f"{problem}. {suggest(str(tag or ''), tagged)}"
    elif fitting := [member for member in union.types if _has_shape(value, _bare(member))]:
        yield from _check(value, fitting[0], key)
    else:
        yield key, f"{_shown_at(key, value)} is not allowed here. Write {wanted(union)}."


def _below(key: str, name: str) -> str:
    name = "(a URL)" if "://" in name else name if name.isprintable() else shown(name)
    return f"{key}.{name}" if key else name


def _bare(kind: types.Type) -> types.Type:
    return kind.type if isinstance(kind, types.Metadata) else kind


def _has_shape(value: Any, kind: types.Type) -> bool:
    match kind:
        case types.StructType() | types.DictType():
            return isinstance(value, dict)
        case types.VarTupleType() | types.TupleType():
            return isinstance(value, list)
        case types.FloatType():
            return type(value) in (int, float)
        case types.IntType():
            return type(value) is int
        case types.LiteralType():
            return type(value) is type(kind.values[0])
        case types.StrType():
            return isinstance(value, str) and "\0" not in value
        case types.BoolType():
            return isinstance(value, bool)
        case types.DateTimeType():
            return isinstance(value, datetime)
        case types.AnyType() if isinstance(value, list | dict):
            items = value.values() if isinstance(value, dict) else value
            return all(_has_shape(item, kind) for item in items)
        case types.AnyType():  # Only these types reach live and simulated actors alike.
            return isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 2**63)
    return False


def _in_range(value: Any, kind: types.Type) -> bool:
    match kind:
        case types.FloatType() | types.IntType():
            return bool(
                abs(value) <= _LARGEST
                and (kind.gt is None or value > kind.gt)
                and (kind.ge is None or value >= kind.ge)
                and (kind.le is None or value <= kind.le)
            )
        case types.StrType() if kind.pattern:
            return re.search(kind.pattern, value) is not None
        case types.StrType() | types.DictType() | types.VarTupleType():
            return (kind.min_length or 0) <= len(value) <= (kind.max_length or math.inf)
        case types.TupleType():
            return len(value) == len(kind.item_types)
        case types.LiteralType():
            return value in kind.values
        case types.DateTimeType():
            return bool(date(1971, 1, 1) <= value.date() < date(2200, 1, 1))
    return True


def wanted(kind: types.Type) -> str:
    """Describe in words the values that a type accepts."""
    match kind:
        case types.Metadata():
            return str((kind.extra_json_schema or {}).get("description") or wanted(kind.type))
        case types.UnionType():
            members = (wanted(t) for t in kind.types if not isinstance(t, types.NoneType))
            return ", or ".join(dict.fromkeys(members))
        case types.FloatType() | types.IntType():
            noun = "a number" if isinstance(kind, types.FloatType) else "a whole number"
            if kind.le is not None:
                return f"{noun} from {kind.ge:,} to {kind.le:,.15g}"
            if kind.gt is not None:
                return f"{noun} above {kind.gt}"
            return noun if kind.ge is None else f"{noun} of {kind.ge} or more"
        case types.LiteralType():
            return " or ".join(map(shown, kind.values))
        case types.VarTupleType() if kind.min_length:
            most = f" to {kind.max_length}" if kind.max_length else " or more"
            return f"a list of {kind.min_length}{most * (kind.max_length != kind.min_length)}"
        case types.VarTupleType():
            return "a list"
        case types.TupleType():
            return f"a list of {len(kind.item_types)} numbers"
        case types.StrType():
            return (
                f"text of up to {kind.max_length} characters"
                if kind.max_length
                else "text in quotes"
            )
        case types.BoolType():
            return "true or false"
        case types.DateTimeType():
            return "a date and time after 1970, with no quotes, such as 2025-01-01T00:00:00"
        case types.AnyType():
            return "a number, text in quotes, true or false, or a list or table of those"
        case types.DictType() if kind.min_length:
            return "a table with at least one entry"
    return "a table"


def unknown(
    key: str, names: Iterable[str | None], known: Collection[str], what: str
) -> Iterator[Fault]:
    for name, times in Counter(iter(names)).items():
        if name is not None and name not in known:
            yield key, f'"{name}" is not {what}. {suggest(name, known)}'
        elif times > 1:
            yield key, f'names "{name}" twice. Remove one.'
