"""The dated awards of a run, and the setpoint of aFRR that calls on them."""

import math

from actors.config.load import Config
from actors.config.sellers import sellers_of
from actors.config.simulated import PlantSettings
from actors.laws.awards import Awards
from actors.plant.scenario import Scenario
from actors.site.awards import OwnAwards


def open_with(scenario: Scenario, config: Config, own: OwnAwards) -> bool:
    """Start the run with its awards, unless its topology says when. A dated input may move it."""
    has_own_start = config.topology.plant.start != PlantSettings().start
    if not own.read or has_own_start or scenario.length_s is not None:
        return False
    scenario.start_utc_s = math.ceil(own.read.span_s[0])
    return True


def award(scenario: Scenario, config: Config, own: OwnAwards, *, force: bool) -> None:
    """Call it once the run's start is settled."""
    topology, start_utc_s = config.topology, scenario.start_utc_s
    sellers, socs_pct = sellers_of(topology), {}
    for name, seller in sellers.items():
        shares = ((topology.units[n].simulated_soc_pct, it) for n, it in seller.members.items())
        socs_pct[name] = sum((soc_pct or 0.0) * share for soc_pct, share in shares)
    books = own.in_force(start_utc_s, socs_pct, force=force)
    scenario.awards = {name: Awards(books.get(name, ())) for name in sellers}
    if not (own.job and own.read):
        return
    first_s, end_s = own.read.span_s
    if end_s <= start_utc_s or first_s >= start_utc_s + (scenario.length_s or math.inf):
        own.job.note("has no award in the time of this run. Give --input awards=FILE for its days")
    scenario.sources.append(own.job.path.name)
    scenario.warnings += [f"{own.job.path.name}: {note}" for note in own.job.notes]
