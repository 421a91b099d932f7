"""All that one node of a real site takes from its topology, at its start and at each reload."""

import time
from collections.abc import Mapping
from pathlib import Path

import zmq

from actors.access.keyring import CONSOLE, read_keyring, read_secret, secret_file
from actors.config.load import Config
from actors.config.schema import PORTFOLIO
from actors.config.sellers import sellers_of
from actors.errors import InputError
from actors.history.schema import FILE_NAME
from actors.history.terms import texts_of
from actors.laws.awards import MOST_PERIODS
from actors.laws.windows import DAY_S
from actors.runtime.live.reloader import Setup
from actors.site import outside
from actors.site.assembly import assemble
from actors.site.awards import OwnAwards
from actors.site.schedules import own_plan


def set_up(config: Config, node: str, folder: Path) -> Setup:
    """`folder` is that of its state."""
    if node not in config.layout.nodes:
        raise InputError(f"{config.path}: has no node {node} any more. Stop that node.")
    config.check_safety()
    config.check_watchdogs(node)
    config.check_certificates(node)
    config.check_links(node)
    config.check_keys()
    config.check_laws(node)
    _check_own_keys(config, node)
    coordinates = any((it.kind, it.node) == ("coordinator", node) for it in config.layout.actors)
    plan, awards = own_plan(config) if coordinates else None, OwnAwards(config)
    # From the start of the day, so that a reload finds the same awards unchanged.
    books = awards.books(time.time() // DAY_S * DAY_S)
    if awards.job and any(len(book) > MOST_PERIODS for book in books.values()):
        raise awards.job.error(f"has over {MOST_PERIODS:,} periods to come. Give fewer days.")
    blueprints = assemble(config, plan.parts if plan else {}, books)
    if config.topology.console_node:
        from actors.site.observers import observers  # With SQLite, it takes a megabyte.

        blueprints += observers(config, folder / FILE_NAME)
    blueprints += [*outside.links(config), *outside.notifier(config, node)]
    buffer_s = config.topology.history.buffer_s
    return Setup(config.directory(), blueprints, buffer_s, terms_on(config, node))


def terms_on(config: Config, node: str) -> Mapping[str, str]:
    """For the history. A unit that sells nothing has empty ones, which end any that it had."""
    texts = texts_of(sellers_of(config.topology))
    own = [name for name, unit in config.topology.units.items() if unit.node == node]
    return {name: texts.get(name, "") for name in (*own, PORTFOLIO)}


def _check_own_keys(config: Config, node: str) -> None:
    if not (keys := config.keys_in_use):
        return
    keyring = read_keyring(keys)
    for holder in [node, CONSOLE] if node == config.topology.console_node else [node]:
        public = zmq.curve_public(read_secret(keys, holder).encode()).decode()
        if public != (keyring.nodes | keyring.operators).get(holder):
            why = "was revoked" if public in keyring.revoked else f"is not that of {holder}"
            raise InputError(
                f"{secret_file(keys, holder)}: {why}. Run gridring keys, and copy it here."
            )
