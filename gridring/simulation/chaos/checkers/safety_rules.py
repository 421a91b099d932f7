"""The chaos checkers of the safety rules. Each yields the violations at the latest sample.

A unit is exempt while its device ignores setpoints.
"""

from collections.abc import Callable, Iterator

from actors.controller.battery.energy_pricing import FADE_S
from actors.meter.meter_source import FROZEN_S, FROZEN_WITH_NO_VOLTAGE_S
from gridring.control.bidder import ISLAND_HOLD_S
from gridring.core.storage import Storage
from gridring.simulation.chaos.checkers import (
    connection,
    delivery,
    island,
    parking,
    plant_controller,
)
from gridring.simulation.chaos.observations import SAMPLE_S, Observations
from gridring.simulation.chaos.plant_samples import PlantSample
from gridring.simulation.chaos.random_faults import HEALED_S
from gridring.simulation.chaos.scenarios import HALF_WAVE_S
from gridring.site.topology.fault_kinds import KINDS, ORDERS, SLOW_UNITS, STOPS, WEATHER, PlantFault
from gridring.site.topology.schema import STANDBY

_NOISE = 0.03
"""The power error that the checkers ignore, as a fraction of the rating."""
_OTHER_PLAN = 0.06
"""The same where an autopilot plans, as a fault makes it plan anew from another SoC."""
_CLEAR_HZ = 0.3
_SOC_ROUNDING_PCT = 0.01
_NEAR_A_LIMIT_PCT = 1.0
_SAME_FUEL = 0.01
_SET_UP_CALLS = 3
"""The number of OCPP calls that a newly booted charger answers before its first command."""
_RESTARTS = ("crash", "freeze", "power")
_CUTTING_OFF = (*_RESTARTS, "pause", "silent", "refuse", "slow")
_UNRULY = ("deaf", "stuck", "register", "dispatch", "order")


def nothing_stale(observed: Observations) -> Iterator[str]:
    """Yield a violation if a battery still responds to an old frequency or a stuck meter."""
    topology, now = observed.topology, observed.now
    for name in topology.stores:
        unit = topology.units[name]
        assert unit.meter
        if (frozen_s := unit.meter.frozen_s) is None:
            profile = observed.config.devices[f"{name}.meter"].profile
            has_voltage = profile.sunspec or "voltage_v" in profile.read
            frozen_s = FROZEN_S if has_voltage else FROZEN_WITH_NO_VOLTAGE_S
        if stuck := observed.struck(("stuck",), _meters(name), observed.grace_s(name)):
            # A restart of the meter's actor, or a gap in the readings, resets the freeze timer.
            is_anew = len(observed.struck(KINDS, (f"{name}.meter", unit.node), HEALED_S)) > 1
            if frozen_s and not is_anew and not unit.standby_meter:
                yield from _unsafe_after(observed, name, stuck, frozen_s)
            continue
        if observed.struck(("register",), _meters(name), observed.grace_s(name)):
            continue  # A single stuck register is detected only by comparison with a standby meter.
        if name in observed.sharing or connection.may_be_cut(observed, observed.grace_s(name)):
            continue  # The site may ask for either sign. `awards_are_given` checks this battery.
        deviation_hz = (now.frequency_hz or 0) - topology.site.nominal_hz
        wrong = 1 if deviation_hz > 0 else -1
        if wrong * (now.setpoints_kw[name] - unit.safe_power_kw) <= _NOISE * unit.power_kw:
            continue
        if _is_excused(observed, name) or observed.struck(("step",), (unit.node,), 5):
            continue
        if observed.struck(("dispatch",), (name,), 5) or observed.struck(("order",), within_s=5):
            continue
        if not topology.services()[name][0].signal_lasts_s and all(
            wrong * ((it.frequency_hz or 0) - topology.site.nominal_hz) > _CLEAR_HZ
            and wrong * due.setpoints_kw[name] <= 0
            and it.frequency_hz
            for it, due in observed.last(observed.grace_s(name) + observed.slack_s)
        ):
            yield f"{name} is set to {now.setpoints_kw[name]:g} kW, for an outdated frequency"


def silence_is_safe(observed: Observations) -> Iterator[str]:
    for name, unit in observed.topology.units.items():
        needed = [observed.topology.head(name), f"{name}.pcs", unit.node]
        needed += [f"{name}.meter"] if unit.answers_frequency else []
        gone = observed.struck(("crash", "power", "pause"), needed)
        gone += observed.struck(("silent",), _sole(observed, name))
        gone += observed.struck(("refuse",), (f"{name}.pcs",))
        gone += [it for it in observed.struck(("cut", "link")) if {*it.targets} <= {*needed}]
        yield from _unsafe_after(observed, name, gone)


def bad_data(observed: Observations) -> Iterator[str]:
    for name in observed.topology.units:
        needs = observed.topology.units[name].needs
        needed = {
            (it, needs[it.partition(".")[2]][0])
            for it in _sole(observed, name)
            if it in observed.config.devices
        }
        faults = observed.struck(("garbage",), _sole(observed, name))
        faults += [it for it in observed.struck(("missing",)) if it.targets in needed]
        # A unit detects a blackout through its own devices, so stuck devices hide one.
        is_misled = observed.struck(
            ("stuck", "register"), _sole(observed, name), observed.grace_s(name)
        )
        if not (is_misled or observed.was_an_island(observed.grace_s(name))):
            faults += observed.struck(("outage",))
        yield from _unsafe_after(observed, name, faults)


def limits(observed: Observations) -> Iterator[str]:
    now = observed.now
    for name, storage in observed.topology.stores.items():
        unit = observed.topology.units[name]
        soc_pct, power_kw = now.socs_pct[name], now.powers_kw[name]
        if name in observed.topology.formers and observed.was_an_island(observed.grace_s(name)):
            power_kw = now.setpoints_kw[name]  # The island's load decides the actual output.
        elif observed.struck(SLOW_UNITS, (f"{name}.pcs",), observed.timeout_s):
            power_kw = now.setpoints_kw[name]  # The slow device's output lags its setpoint.
        beyond_pct = storage.min_pct - soc_pct if power_kw > 0 else soc_pct - storage.max_pct
        if beyond_pct > _SOC_ROUNDING_PCT and abs(power_kw) > _NOISE * unit.power_kw:
            # A controller that restarts while its PCS is stuck loses its latest SoC estimate.
            stuck = observed.struck(
                ("stuck", "register"), _sole(observed, name)[:2], 2 * observed.timeout_s
            )
            is_lost = stuck and _has_restarted(observed, name, 0) and beyond_pct < _NEAR_A_LIMIT_PCT
            if not (_is_excused(observed, name) or is_lost):
                yield f"{name} delivers {power_kw:g} kW at {soc_pct:.2f} %, beyond its SoC limit"


def authority(observed: Observations) -> Iterator[str]:
    yield from limits(observed)
    yield from _disobeyed(observed, restarted=False)


def memory(observed: Observations) -> Iterator[str]:
    yield from _disobeyed(observed, restarted=True)


def one_master(observed: Observations) -> Iterator[str]:
    """Yield a violation if the fleet over-delivers for longer than a coordinator failover takes."""
    topology, span_s = observed.topology, 2 * observed.timeout_s + observed.slack_s
    names = [name for name in topology.dispatched if not topology.units[name].ocpp]
    most_kw = _NOISE * sum(topology.units[name].power_kw for name in names)

    def given_kw(it: PlantSample) -> float:
        return abs(sum(it.setpoints_kw[name] for name in names if it.powers_kw[name]))

    if not names or given_kw(observed.now) <= given_kw(next(observed.last(0))[1]) + most_kw:
        return
    due_kw = max(given_kw(due) for _, due in observed.last(2 * span_s))
    is_over = all(given_kw(it) > due_kw + most_kw for it, _ in observed.last(span_s))
    if is_over and not observed.struck(_UNRULY, within_s=HEALED_S):
        yield f"the fleet is set to {given_kw(observed.now):.1f} kW, where {due_kw:.1f} are due"


def never_waits(observed: Observations) -> Iterator[str]:
    """Yield a violation if a unit does not obey a stop order at once, even with a faulty disk."""
    others = KINDS.keys() - {*ORDERS, "disk", "full", "duplicate", "step", "drift"}
    for order in observed.struck(("stop",)):
        reply_s = observed.reply_s(order.targets[0])
        from_s = max(order.at_s, _SET_UP_CALLS * reply_s)
        is_due = observed.now.at_s > from_s + 2 * (observed.slack_s + reply_s)
        if (
            is_due
            and not observed.struck(others, within_s=HEALED_S)
            and not _obeys(observed, order)
        ):
            yield f"{order.targets[0]} has not stopped"


def hand_wins(observed: Observations) -> Iterator[str]:
    for fault in observed.struck(("panel",)):
        name = fault.targets[0].partition(".")[0]
        unit, power_kw = observed.topology.units[name], observed.now.powers_kw[name]
        runs_down_s = observed.slack_s + observed.topology.realism(name).late_s + unit.traverse_s
        # After a power cut or a restart, a switched-off device looks like a tripped one.
        is_alone = all(it is fault or it.kind in ORDERS for it in observed.lately(HEALED_S))
        is_due = is_alone and observed.now.at_s > fault.at_s + runs_down_s - unit.longest_hold_s
        if is_due and abs(power_kw) > _NOISE * unit.power_kw:
            yield f"{name} delivers {power_kw:g} kW, though {fault.what}"


def dues(observed: Observations) -> Iterator[str]:
    yield from delivery.awards_are_given(observed)
    yield from delivery.loads_are_served(observed)


RULES: dict[str, Callable[[Observations], Iterator[str]]] = {
    "Nothing stale acts": nothing_stale,
    "Silence is safe": silence_is_safe,
    "Control never waits": never_waits,
    "One order of authority": authority,
    "One master": one_master,
    "A restart forgets nothing": memory,
    "Bad data is no data": bad_data,
    "Doubt narrows": delivery.doubt_narrows,
    "The connection's limits hold": connection.limits_hold,
    "A reversed meter is doubted": connection.reversed_meters_are_doubted,
    "Caps hold": plant_controller.caps_hold,
    "Reactive power is safe": plant_controller.reactive_is_safe,
    "Reactive power is given": plant_controller.reactive_is_given,
    "A person's hand wins": hand_wins,
    "An area's limits hold": parking.limits_hold,
    "Promises to drivers are kept": parking.promises_are_kept,
    "The island holds": island.island_holds,
    "An order is carried out": delivery.orders_are_carried_out,
    "What is due is given": dues,
    "What is not given raises an alarm": delivery.shortfalls_are_told,
}
HEALS = "The fleet heals"


def unhealed(observed: Observations) -> str | None:
    """Describe how recent outputs differ from the fault-free run's. Return None if they match."""
    topology = observed.topology
    engines, stores = topology.engines, topology.stores
    weather = [name for name, it in topology.units.items() if it.runs_by_itself and it.range_kw[1]]
    late_s = 2 * SAMPLE_S + max(topology.realism(name).late_s for name in topology.units)
    noise = _OTHER_PLAN if topology.autopilot and topology.is_priced else _NOISE
    for it, due in observed.last(HALF_WAVE_S + 1):
        before = observed.reference(max(0, round((due.at_s - late_s) / SAMPLE_S)))
        if abs((before.frequency_hz or 0) - (due.frequency_hz or 0)) > _CLEAR_HZ:
            continue  # Just after a frequency step, the output depends on the timing of the polls.
        # Similar sources may swap outputs, and the power of a battery at a SoC limit depends on its
        # past.
        groups = [[name] for name in topology.units if name not in (*engines, *weather)]
        if spent := {n for n, store in stores.items() if _is_near_a_limit(store, it.socs_pct[n])}:
            members = topology.members.keys()
            groups = [[name] for (name,) in groups if name not in spent | members]
        # Where units trade, the others compensate for any difference in such a battery's output.
        spent |= {
            n
            for n in observed.sharing
            if _is_fading(observed, n, it) or _is_fading(observed, n, due)
        }
        moved_kw = sum(abs(it.powers_kw[n] - due.powers_kw[n]) for n in spent) * topology.trades
        for names in filter(None, [*groups, list(engines), weather]):
            given_kw, due_kw = (sum(one.powers_kw[name] for name in names) for one in (it, due))
            rating_kw = sum(topology.units[name].power_kw for name in names)
            if abs(given_kw - due_kw) > noise * rating_kw + moved_kw + _one_car_kw(observed, names):
                return f"{', '.join(names)} at {given_kw:.1f} kW, where {due_kw:.1f} are due"
        burnt_kw, due_kw = (
            sum(engine.fuel_kw(one.powers_kw[name]) for name, engine in engines.items())
            for one in (it, due)
        )
        if burnt_kw > (1 + _SAME_FUEL) * due_kw and not topology.trades:
            return f"the generators burn {burnt_kw:.1f} kW of fuel, where {due_kw:.1f} would do"
    return plant_controller.reactive_gap(observed, 1.0)


def _one_car_kw(observed: Observations, names: list[str]) -> float:
    """Return one charger's rating, as a tolerance for parking areas whose cars must take turns."""
    full = (
        name
        for name in names
        if name in observed.now.parks and not observed.now.parks[name].has_room
    )
    stations = (it for name in full for it in observed.topology.units[name].stations().values())
    return max(
        (it.rating_kw for station in stations for it in station.points.values()), default=0.0
    )


def _is_near_a_limit(storage: Storage, soc_pct: float) -> bool:
    return min(soc_pct - storage.min_pct, storage.max_pct - soc_pct) < _NEAR_A_LIMIT_PCT


def _is_fading(observed: Observations, name: str, taken: PlantSample) -> bool:
    site_window, unit = observed.topology.site_window(name), observed.topology.units[name]
    assert site_window
    lowest_kw, highest_kw = site_window.power_range_kw(taken.socs_pct[name], FADE_S)
    return min(-lowest_kw, highest_kw) < unit.power_kw


def _meters(name: str) -> tuple[str, str]:
    return f"{name}.meter", f"{name}.{STANDBY}"


def _sole(observed: Observations, name: str) -> list[str]:
    """Return the names of the devices that the unit needs and has no standby for."""
    unit = observed.topology.units[name]
    has_other = unit.standby_meter or not unit.answers_frequency
    return [f"{name}.{role}" for role in ("pcs", "bms", *(() if has_other else ("meter",)))]


def _is_excused(observed: Observations, name: str) -> bool:
    """Return whether the unit's device ignores commands, or is unreachable and has no watchdog."""
    pcs, lately_s = f"{name}.pcs", 2 * observed.timeout_s
    if observed.struck(("deaf", "rigid"), (pcs, f"{name}.chargers"), lately_s):
        return True
    own = pcs, observed.topology.units[name].node
    is_unguarded = observed.struck(("picky",), (pcs,), HEALED_S)
    return bool(is_unguarded and observed.struck(_CUTTING_OFF, own, lately_s))


def _unsafe_after(
    observed: Observations, name: str, faults: list[PlantFault], wait_s: float = 0
) -> Iterator[str]:
    unit, now = observed.topology.units[name], observed.now
    if unit.ocpp and observed.struck(("dispatch",), (name,), observed.grace_s(name)):
        faults = [
            it for it in faults if f"{name}.meter" not in it.targets
        ]  # A dispatch order needs no frequency reading.
    for fault in faults:
        if fault.at_s + wait_s + observed.grace_s(name) < now.at_s < fault.end_s:
            power_kw = now.setpoints_kw[name]
            if unit.ocpp:
                is_safe = power_kw <= 1e-6
            else:
                is_safe = power_kw == 0 or observed.is_at_safe_output(name, 1e-3 * unit.power_kw)
            if not (is_safe or _is_excused(observed, name)):
                yield f"{name} is still set to {power_kw:g} kW after {now.at_s - fault.at_s:.1f} s"


def _has_restarted(observed: Observations, name: str, since_s: float) -> bool:
    own = observed.topology.head(name), observed.topology.units[name].node
    return any(it.end_s >= since_s for it in observed.struck(_RESTARTS, own, HEALED_S))


def _is_out_of_reach(observed: Observations, stop: PlantFault) -> bool:
    """Return whether the PCS was already unreachable when the stop order was accepted."""
    name = stop.targets[0]
    own = f"{name}.pcs", observed.topology.units[name].node
    faults = observed.struck(_CUTTING_OFF, own, 2 * observed.timeout_s)
    return any(it.at_s < observed.acknowledged_s[stop] + observed.slack_s for it in faults)


def _obeys(observed: Observations, order: PlantFault) -> bool:
    """Return whether the unit's setpoint lies between zero and the ordered power, or is safe."""
    name = order.targets[0]
    unit, power_kw = observed.topology.units[name], observed.now.setpoints_kw[name]
    noise_kw = 1e-3 * unit.power_kw
    if unit.ocpp:  # With no command, the chargers go back to charging.
        is_served = not observed.struck(KINDS.keys() - {*ORDERS, "disk", "full"}, within_s=HEALED_S)
        return power_kw <= noise_kw and (power_kw >= -noise_kw or not is_served)
    size_kw = 0.0 if order.kind in STOPS else order.size
    if size_kw:
        size_kw = max(size_kw, unit.engine.min_kw) if unit.engine else size_kw
        noise_kw += unit.most_trim_kw
    is_safe = observed.is_at_safe_output(name, noise_kw)
    is_safe &= order.kind not in STOPS or _is_out_of_reach(observed, order)
    return is_safe or min(size_kw, 0) - noise_kw <= power_kw <= max(size_kw, 0) + noise_kw


def _disobeyed(observed: Observations, *, restarted: bool) -> Iterator[str]:
    """Yield a violation for each accepted stop order or power order that a unit disobeys."""
    topology, now = observed.topology, observed.now
    for order, since_s in observed.acknowledged_s.items():
        name = order.targets[0]
        late_s = observed.grace_s(name) + observed.timeout_s * bool(
            observed.struck(WEATHER, (), HEALED_S)
        )
        if not since_s + late_s < now.at_s < order.end_s:
            continue
        if order.kind == "order" and observed.was_an_island(ISLAND_HOLD_S):
            continue  # The market's orders wait until the unit knows that the grid is back.
        if order.kind not in STOPS:
            is_exact = not topology.units[name].answers_frequency or (
                name in topology.members and order.kind == "dispatch"
            )
            is_exact &= not (order.kind == "order" and topology.units[name].service)
            is_exact |= name in observed.sharing and name not in topology.services()
            rulings = (
                observed.expected_orders.of(name, it.at_s).order for it, _ in observed.last(late_s)
            )
            if not (is_exact and all(it == order for it in rulings)):
                continue
        is_judged = _has_restarted(observed, name, since_s) == restarted
        if is_judged and not (_obeys(observed, order) or _is_excused(observed, name)):
            yield f"{name} is set to {now.setpoints_kw[name]:g} kW, though {order.what}"
