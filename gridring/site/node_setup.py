"""Builds what one node of a real site needs from its topology, at start and on each reload."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import zmq

from gridring.core.awards import MOST_PERIODS, during
from gridring.core.daily_windows import DAY_S
from gridring.core.errors import InputError
from gridring.core.messages.history import TermsKind
from gridring.data.history.schema import FILE_NAME, packed
from gridring.data.history.seller_terms import texts_of
from gridring.hosts.access.keyring import CONSOLE, read_keyring, read_secret, secret_file
from gridring.hosts.live.node.reloader import NodeSetup, NodeTerms
from gridring.site.assembly import links_and_notifier
from gridring.site.assembly.blueprints import assemble
from gridring.site.award_input import AwardInput
from gridring.site.plan_input import own_plan
from gridring.site.price_input import grid_book
from gridring.site.topology.actor_layout import billing_meters
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.load import Config
from gridring.site.topology.schema import GRID, PORTFOLIO
from gridring.site.topology.sellers import sellers_of
from gridring.site.topology.stored_form import stored_site

if TYPE_CHECKING:
    from gridring.hosts.live.node.history_sender import SpoolInterface

_MOST_CHARACTERS = 500_000
"""The size limit of a serialised topology, so that it fits in one message to the historian."""


def set_up(config: Config, node: str, folder: Path) -> NodeSetup:
    """Check that a node can run, and return its setup. `folder` is its state folder."""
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
    plan = own_plan(config) if coordinates or config.topology.is_priced else None
    awards = AwardInput(config)
    # Read from the start of the day, so that a reload finds the same awards.
    books = awards.books(time.time() // DAY_S * DAY_S)
    if awards.input_file and any(len(book) > MOST_PERIODS for book in books.values()):
        raise awards.input_file.error(
            f"has over {MOST_PERIODS:,} periods to come. Give fewer days."
        )
    if any(
        it.name in billing_meters(config.topology) and it.node == node
        for it in config.layout.actors
    ):
        books[GRID] = during(grid_book(config, plan), time.time() // DAY_S * DAY_S - DAY_S)
    blueprints = assemble(config, plan.parts if plan else {}, books)
    if config.topology.console_node:
        from gridring.site.assembly.historian_and_console import (
            observers,  # Imported late: with SQLite it takes a megabyte.
        )

        blueprints += observers(config, folder / FILE_NAME)
    blueprints += [*links_and_notifier.links(config), *links_and_notifier.notifier(config, node)]
    buffer_s = config.topology.history.buffer_s
    return NodeSetup(
        config.directory(), blueprints, buffer_s, terms_on(config, node, plan.texts if plan else ())
    )


def terms_on(config: Config, node: str, plan_texts: Sequence[str] = ()) -> NodeTerms:
    """Return the contract terms, tariff, plan and topology that a node records in the history."""
    texts = texts_of(sellers_of(config.topology))
    own = [name for name, unit in config.topology.units.items() if unit.node == node]
    of_site: list[tuple[TermsKind, str]] = [("plan", it) for it in plan_texts]
    if node == config.topology.console_node:
        if len(text := packed(stored_site(config))) > _MOST_CHARACTERS:
            raise InputError(f"{config.path}: is too large for its history. Split the site.")
        billing = billing_terms(config.topology)
        of_site += ("site", text), ("tariff", packed(billing) if billing else "")
    return NodeTerms({name: texts.get(name, "") for name in (*own, PORTFOLIO)}, of_site)


def spool_of(config: Config, node: str, folder: Path) -> "SpoolInterface | None":
    if not config.topology.console_node:
        return None
    from gridring.data.history import spool  # Imported late: SQLite takes a megabyte.

    return spool.Spool(folder, node)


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
