"""Works out the measurements and pass or fail results of a battery's on-site test."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from actors.commissioner import step_response
from actors.commissioner.actor import CLOSED, MOVED, POLL_S, READING, CommissionerSettings
from actors.commissioner.recording import Recording, WatchdogTest
from actors.commissioner.step_response import Points, StepResponse
from gridring.markets.catalogue import REQUIREMENTS

_GAINS = 0.9, 1.1
_SLOWEST_REFRESH_S = 2.2
"""The longest plausible meter refresh period. Longer gaps are just the time between test steps."""
_MOST_SAMPLES = 700
_GAIN_ERROR = 0.0025
_LOSS_TEST_SHARE = 0.4
"""The least test power, as a fraction of the rating, at which transformer loss can be measured."""


class Findings(NamedTuple):
    figures: dict[str, Any]
    fitted: Points


def findings(record: Recording, settings: CommissionerSettings, meter: dict[str, Any]) -> Findings:
    """Evaluate a battery's recorded test. `meter` says whether its meter suits each service."""
    refresh_s = _refresh_s(record)
    samples = _independent(record, refresh_s)
    setpoints = [it for it in record.setpoints if it[0] < (record.stepped_until_s or 0)]
    fit = step_response.fit(setpoints, samples) if record.sign and len(samples) > 8 else None
    figures = _measures(fit, record, refresh_s)
    watchdogs = {
        mode: _watchdog_s(it, fit, refresh_s) for mode, it in record.watchdog_tests.items()
    }
    failures, remarks = [*record.failures], [*record.remarks]
    if fit and not failures:
        failures += _gain_failures(fit)
        failures += _watchdog_failures(record, watchdogs, settings)
        remarks += _remarks(fit, record)
        failures += _reactive_failures(record) if settings.pcs.most_kvar else ()
    if gains := list(record.reactive_gains.values()):
        figures |= {
            "reactive_sign": 1 if gains[0] > 0 else -1,
            "reactive_gain": round(abs(gains[0]), 3),
        }
    if not record.ended_safe:
        failures.append("its output was NOT measured safe at the end. Stop it at the device")
    figures |= {
        "watchdog_s": watchdogs.get(CLOSED),
        "watchdog_while_read_s": watchdogs.get(READING),
        "ended_safe": record.ended_safe,
        "passed": not failures,
        "failures": failures,
        "warnings": remarks,
        "services": {
            name: _verdict(name, fit, refresh_s, failures, meter) for name in REQUIREMENTS
        },
        "plant": _plant_keys(fit, figures, record, settings) if fit and fit.gain > 0 else {},
    }
    times_s = [at_s for at_s, _ in samples]
    return Findings(figures, list(zip(times_s, fit.fitted_kw, strict=True)) if fit else [])


def _refresh_s(record: Recording) -> float:
    changes_s = [at_s for (_, before), (at_s, kw) in pairwise(record.samples) if kw != before]
    for times_s in (changes_s, record.changes_s):
        if (found_s := step_response.refresh_s(times_s)) and found_s < _SLOWEST_REFRESH_S:
            return found_s if found_s > 1.5 * POLL_S else 0.0
    return 0.0


def _independent(record: Recording, refresh_s: float) -> Points:
    """Return one sample for each meter refresh, stamped with the time of that refresh."""
    found: list[tuple[float, float]] = []
    first_s = next((at_s for at_s, kw in record.setpoints if kw), 0.0) - 4
    for (before_s, before_kw), (at_s, power_kw) in pairwise(record.samples):
        if not first_s <= at_s <= (record.stepped_until_s or 0):
            continue
        if power_kw != before_kw:
            found.append(((before_s + at_s) / 2 if refresh_s else at_s, power_kw))
        elif not found or at_s - found[-1][0] >= max(2 * refresh_s, 0.1):
            found.append((at_s - refresh_s / 2, power_kw))
    return found[:: 1 + len(found) // _MOST_SAMPLES]


def _measures(fit: StepResponse | None, record: Recording, refresh_s: float) -> dict[str, Any]:
    rise_s = fit and fit.motion.time_to_s(0.9) - fit.motion.time_to_s(0.1)
    return {
        "sign": record.sign,
        "power_kw": round(record.amplitude_kw, 3),
        "dead_time_s": fit and round(fit.motion.dead_s, 3),
        "rise_time_s": rise_s and round(rise_s, 3),
        "gain": fit and round(abs(fit.gain), 4),
        "gain_error": fit and round(fit.gain_error, 4),
        "idle_loss_kw": fit and round(fit.fixed_loss_kw, 3),
        "load_loss_kw": fit and round(fit.square_loss_kw, 3),
        "meter_refresh_s": round(refresh_s, 2) if record.stepped_until_s else None,
        "meter_noise_kw": fit and round(fit.noise_kw, 3),
    }


def _watchdog_s(
    watchdog_test: WatchdogTest, fit: StepResponse | None, refresh_s: float
) -> float | None:
    """Return the seconds from the last setpoint write until the PCS's watchdog acted. The result is
    an upper bound if the meter could not be read meanwhile."""
    if not (watchdog_test.has_acted and fit):
        return None
    if watchdog_test.moved_at_s is None:
        return round(watchdog_test.waited_s, 1)
    late_s = fit.motion.dead_s + fit.motion.time_to_s(MOVED) + refresh_s / 2
    return round(max(0.0, watchdog_test.moved_at_s - watchdog_test.last_write_at_s - late_s), 1)


def _gain_failures(fit: StepResponse) -> Iterator[str]:
    if not _GAINS[0] <= fit.gain <= _GAINS[1]:
        yield f"its gain is {fit.gain:.3f}, too far off to trim. Check its scales and meter"


def _reactive_failures(record: Recording) -> Iterator[str]:
    if not record.reactive_gains:
        yield "neither the meter nor the PCS shows reactive power. Add reactive_kvar to a profile"
    for device, gain in record.reactive_gains.items():
        if gain < -0.5:
            yield (
                f"the {device}'s reactive power goes the opposite way to the setpoint. Positive is "
                "injected: negate the scale of whichever is wrong"
            )
        elif not _GAINS[0] <= gain <= _GAINS[1]:
            yield (
                f"the {device} shows {gain:z.2f} times the reactive setpoint. Check the scales, "
                "and that the PCS is in a mode that takes one"
            )


def _watchdog_failures(
    record: Recording, times_s: dict[str, float | None], settings: CommissionerSettings
) -> Iterator[str]:
    closed, due_s = record.watchdog_tests[CLOSED], settings.pcs.watchdog_s
    if (took_s := times_s[CLOSED]) is None:
        yield (
            f"it kept its setpoint for {closed.waited_s:.0f} s with the link closed, so it has no "
            "working watchdog. Set one on the device, and give its time as pcs.watchdog_s"
        )
        return
    if closed.moved_at_s and settings.has_watchdog and took_s > 1.25 * due_s + 1:
        yield f"its watchdog took {took_s:g} s, where {due_s:g} s are expected. Set pcs.watchdog_s"
    if times_s[READING] is None and settings.meter in settings.sharing:
        yield "any request resets its watchdog, so reading its meter keeps a stale setpoint alive"
    for it in record.watchdog_tests.values():
        if (
            it.has_acted
            and abs(it.ends_kw - settings.pcs.safe_power_kw) > 0.25 * record.amplitude_kw
        ):
            yield (
                f"its watchdog hands it over to its own mode, which delivered {it.ends_kw:.4g} kW. "
                "Set that mode to the safe output"
            )
            return


def _remarks(fit: StepResponse, record: Recording) -> Iterator[str]:
    if record.watchdog_tests[CLOSED].has_acted and not record.watchdog_tests[READING].has_acted:
        yield "any request resets its watchdog. Do not let another client poll it"
    if record.own_sign == -1:
        yield "the PCS's own power_kw has the wrong sign. Negate its scale in the profile"
    if fit.gain_error > _GAIN_ERROR:
        yield f"the gain is known only to {200 * fit.gain_error:.1f} %. Test with more power"


def _verdict(
    service: str,
    fit: StepResponse | None,
    refresh_s: float,
    failures: list[str],
    meter: dict[str, Any],
) -> dict[str, Any]:
    if failures or not fit:
        return {"good": False, "why": "the unit failed its test"}
    whys = [f"its meter: {why}"] if (why := meter.get(service, {}).get("why")) else []
    for share, most_s in zip((0.5, 0.95), REQUIREMENTS[service].response_s, strict=True):
        took_s = refresh_s / 2 + fit.motion.dead_s + fit.motion.time_to_s(share)
        if took_s > most_s:
            whys.append(
                f"{share:.0%} of a step takes {took_s:.1f} s, but the limit is {most_s:g} s"
            )
    return {"good": not whys, "why": "; ".join(whys) or None}


def _plant_keys(
    fit: StepResponse, figures: dict[str, Any], record: Recording, settings: CommissionerSettings
) -> dict[str, float]:
    rating_kw, size_kw = settings.pcs.range_kw[1], record.amplitude_kw

    def pct(power_kw: float) -> float:
        return round(min(50.0, max(0.0, 100 * power_kw / rating_kw)), 2)

    keys = {
        "dead_s": round(fit.motion.dead_s, 2),
        "lag_s": round(fit.motion.lag_s, 2),
        "gain": min(2.0, max(0.5, round(fit.gain, 3))),
        "auxiliary_pct": pct(fit.fixed_loss_kw),
        "meter_refresh_s": figures["meter_refresh_s"],
        "meter_noise_pct": pct(fit.noise_kw),
    }
    if size_kw >= _LOSS_TEST_SHARE * rating_kw:
        keys["transformer_loss_pct"] = pct(
            fit.square_loss_kw * (rating_kw / size_kw / fit.gain) ** 2
        )
    if fit.motion.ramp_s:
        keys["ramp_pct_per_s"] = float(f"{100 * size_kw / rating_kw / fit.motion.ramp_s:.3g}")
    return keys
