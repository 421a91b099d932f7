"""What a release offers to programs and to other nodes: commands, routes, registers, messages."""

import re

import click
import msgspec

from gridring.cli.main import main
from gridring.links import ems_map
from tests.support.data import ROOT


def commands():
    """The flags of each."""
    context = click.Context(main)
    return {
        name: [flag for it in main.get_command(context, name).params for flag in it.opts]
        for name in main.list_commands(context)
    }


def routes():
    manual = (ROOT / "docs" / "console.md").read_text()
    return [" ".join(it) for it in re.findall(r"`(GET|POST) (/[\w/]+)", manual)]


def registers():
    """Where each block of the EMS link begins, and its layout."""
    return {
        name: [it.address, it.layout.format]
        for name, it in vars(ems_map).items()
        if isinstance(it, ems_map.EmsBlock)
    }


def sample(kind):
    """A value of a message's field, with nothing in it left at its default."""
    types = msgspec.inspect
    match kind:
        case types.Metadata():
            return sample(kind.type)
        case types.UnionType():
            return sample(kind.types[0])
        case types.StructType():
            return kind.cls(**{field.name: sample(field.type) for field in kind.fields})
        case types.VarTupleType():
            return (sample(kind.item_type),)
        case types.TupleType():
            return tuple(map(sample, kind.item_types))
        case types.DictType():
            return {sample(kind.key_type): sample(kind.value_type)}
        case types.EnumType():
            return next(iter(kind.cls))
        case types.LiteralType():
            return kind.values[0]
    plain = {types.FloatType: 0.5, types.IntType: 1, types.BoolType: True, types.BytesType: b"b"}
    return plain.get(type(kind), "text")
